"""Algorithm 1 of Chen and Kasiviswanathan: climb a smoothed count of each batch's discoveries.

The count is the mean of sigmoid(λ·(level·ω − p)). On its own it rewards ever larger weights, until one test
takes all the wealth. Two things make it stable: a cap on each weight, and a budget for their mean, to which
they are scaled down before the count is taken.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.training.budget import RECENT, Budget
from alphapurse.training.economy import CostModel
from alphapurse.training.features import fit_encoding
from alphapurse.training.parameters import NetworkSize, Parameters
from alphapurse.training.rows import DecidedTests
from alphapurse.weights import Checkpoint
from alphapurse.weights.model import Model

if TYPE_CHECKING:
    from torch import Tensor

SIZE = NetworkSize(width=10, layers=9, outputs=1, extras=0)
FLOOR, CAP = 0.1, 10.0

_STEPS, _RATE = 4, 0.005
_SHARPNESS = 2.0  # λ, over the batch's mean level.


@dataclass(eq=False)
class DiscoveryRate:
    # For the encoding and the budget; steps use one batch.
    window: DecidedTests = field(default_factory=DecidedTests.empty)
    parameters: Parameters | None = None
    budget: Budget = field(default_factory=Budget)

    def resume(self, checkpoint: Checkpoint) -> None:
        model = checkpoint.model
        if model is not None and model.ladder is None:
            self.parameters = Parameters.of_network(SIZE, model.encoding, model.network, np.empty(0))

    def learn(self, batch: DecidedTests, cost_model: CostModel, rng: np.random.Generator) -> Model | None:
        self.window = window = DecidedTests.concat([self.window, batch])[-max(RECENT, len(batch)) :]
        encoding = fit_encoding(window.context)
        if encoding.is_empty:
            self.parameters = None
            return None
        if self.parameters is None:
            self.parameters = Parameters.fresh(SIZE, encoding, rng)
        self.parameters.recode(encoding)

        costs = cost_model.costs(cost_model.unweighted_levels(window), window.p) + 1e-12
        self.budget.update(batch, window, cost_model)
        budget = self.budget.mean_weight
        _climb(self.parameters, batch, costs[-len(batch) :], budget, cost_model)

        model = Model(encoding, self.parameters.averaged()[0], None, FLOOR, CAP)
        model = _scaled(model, min(budget / np.average(model.weights(window.context), weights=costs), 1.0))
        return self.budget.with_mean(model, window, cost_model)

    def scores(self) -> dict[str, float]:
        return {}


def _climb(
    parameters: Parameters, batch: DecidedTests, costs: Floats, budget: float, cost_model: CostModel
) -> None:
    from alphapurse.training.descent import descend

    sharpness = _SHARPNESS / max(float(batch.level.mean()), 1e-12)
    levels = np.minimum(cost_model.unweighted_levels(batch) * sharpness, 1e12)
    data = np.vstack([levels, batch.p * sharpness, costs / costs.sum() / budget], dtype=np.float32)
    rows = np.tile(np.arange(len(batch)), _STEPS)
    inputs = parameters.encoding.encode(batch.context[rows])
    loss = partial(_loss, highest=cost_model.highest_level * sharpness)
    descend(parameters, inputs, data[:, rows], loss, steps=_STEPS, rate=_RATE)


def _loss(outputs: "Tensor", _: "Tensor", data: "Tensor", highest: float) -> "Tensor":
    level, p, share_of_budget = data.unbind()
    bounded = outputs[0].clamp(math.log(FLOOR), math.log(CAP))
    weights = bounded.exp()
    weights = weights / weights.dot(share_of_budget).clamp(min=1)
    # Past a bound an output gets no gradient from the count, so it is drawn back.
    return (
        0.01 * (outputs[0] - bounded).square().mean()
        - ((level * weights).clamp(max=highest) - p).sigmoid().mean()
    )


def _scaled(model: Model, scale: float) -> Model:
    bias = model.network.first_bias.copy()
    bias[-1] += math.log(scale)
    network = replace(model.network, first_bias=bias)
    return replace(model, network=network, floor=float(FLOOR * scale), cap=float(CAP * scale))
