"""The default objective: fit the distribution of p given the context, which needs no labels."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.training import mixture
from alphapurse.training.features import fit_encoding
from alphapurse.training.gate import Gate, temper
from alphapurse.training.parameters import AVERAGE, CURRENT, Layout, Parameters
from alphapurse.training.rows import Rows
from alphapurse.weights.encoding import Singles
from alphapurse.weights.model import Model
from alphapurse.weights.network import Network

if TYPE_CHECKING:
    from torch import Tensor

LAYOUT = Layout(width=32, layers=1, outputs=3, extras=mixture.COMPONENTS)
BATCH = 512
STEPS = (16, 40)
RATE = 0.01
AVERAGING = 0.04
RECENCY = 30_000
ARD_H, ARD_L, EPS_H, EPS_L, INNER, OUTP, CAT = 3.0, 1.0, 0.02, 0.02, 3.0, 1e-4, 0.1


@dataclass(eq=False)
class Likelihood:
    window: Rows = field(default_factory=Rows.empty)
    parameters: Parameters | None = None
    gate: Gate = field(default_factory=Gate)

    def learn(self, batch: Rows, alpha: float, rng: np.random.Generator) -> Model | None:
        """Score the network on the batch, then fit it. The model, if the gate lets it through."""
        if self.parameters is not None:
            network, base = self.parameters.averaged()
            outputs = network.outputs(self.parameters.encoding.encode(batch.context))
            if not self.gate.score(base.astype(np.float64), outputs, batch.p):
                self.window, self.parameters, self.gate = Rows.empty(), None, Gate()
        self.window = Rows.concat([self.window, batch])
        encoding = fit_encoding(self.window.context)
        if not (encoding.numeric_names or encoding.vocabularies):
            self.parameters, self.gate = None, Gate()
            return None
        if self.parameters is None:
            self.parameters = Parameters.fresh(LAYOUT, encoding, rng)
            for row in (CURRENT, AVERAGE):
                self.parameters.table[row, -LAYOUT.extras :] = mixture.fit_base(
                    mixture.bins_of(self.window.p)
                )
        self.parameters.recode(encoding)
        _fit(self.parameters, self.window, int(np.clip(len(batch) // 25, *STEPS)), rng)
        return _export(self.parameters, self.window, self.gate.strength, alpha) if self.gate.is_open else None

    def scores(self) -> dict[str, float]:
        return self.gate.scores()


def _fit(parameters: Parameters, window: Rows, steps: int, rng: np.random.Generator) -> None:
    from alphapurse.training.descent import descend

    recency = np.exp(np.arange(1 - len(window), 1) / RECENCY)
    rows, importance = _sample(window.p, recency, steps * BATCH, rng)
    data = np.vstack(
        [mixture.LIKELIHOODS.T[:, mixture.bins_of(window.p[rows])], importance], dtype=np.float32
    )
    descend(
        parameters,
        parameters.encoding.encode(window.context[rows]),
        data,
        _loss,
        steps=steps,
        rate=RATE,
        shrinkage=_prior_precision(parameters) / np.float32(recency.sum()),
        averaging=AVERAGING,
    )


def _sample(p: Floats, recency: Floats, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Rows to fit, and the importance of each. Rare small p-values hold most of the news, so come more often."""
    small = p < 0.01
    boost = np.where(small, np.clip(0.5 * len(p) / (small.sum() + 1), 1, 20), 1.0)
    reach = np.cumsum(recency * boost)
    rows = rng.permutation(np.searchsorted(reach, (np.arange(size) + rng.random()) * (reach[-1] / size)))
    rows = np.minimum(rows, len(p) - 1)
    return rows, reach[-1] / recency.sum() / boost[rows]


def _loss(outputs: "Tensor", base: "Tensor", data: "Tensor") -> "Tensor":
    likelihoods, importance = data[:-1], data[-1]
    shares = base[:, None].addmm(outputs.new_tensor(mixture.TILTS), outputs).softmax(0)
    fit = (shares * likelihoods).sum(0).log().dot(importance)
    return (OUTP * outputs.square().sum() - fit) / len(importance)


def _prior_precision(parameters: Parameters) -> Singles:
    """A normal prior on each parameter. A field that has proved useful gets a wide one, and noise a narrow one."""
    precision = np.full_like(parameters.table[AVERAGE], INNER)
    first, first_bias, _, hidden_bias, _, base = parameters.split(precision)
    first_bias[:] = hidden_bias[:] = base[:] = 0.1
    squares = parameters.split(parameters.table[AVERAGE])[0] ** 2
    encoding, width = parameters.encoding, LAYOUT.width
    single = len(encoding.input_keys) - sum(map(len, encoding.vocabularies.values()))
    ends = np.cumsum([single, *map(len, encoding.vocabularies.values())])
    for start, end in pairwise(ends):
        squares[start:end] = squares[start:end].mean(axis=0) + CAT * (np.arange(squares.shape[1]) >= width)
    first[:, :width] = ARD_H / (squares[:, :width].mean(axis=1, keepdims=True) + EPS_H / width) / width
    first[:, width:] = ARD_L / (squares[:, width:] + EPS_L)
    return precision


def _export(parameters: Parameters, window: Rows, strength: float, alpha: float) -> Model:
    network, base = parameters.averaged()
    recent = window[-8000:]
    outputs = network.outputs(parameters.encoding.encode(recent.context[:: 1 + len(recent) // 3000]))
    ladder = mixture.build_ladder(*temper(base.astype(np.float64), outputs, strength), alpha)
    return Model(parameters.encoding, _scaled(network, strength), ladder, mixture.FLOOR, mixture.CAP)


def _scaled(network: Network, strength: float) -> Network:
    linear = np.where(np.arange(len(network.first_bias)) >= LAYOUT.width, strength, 1).astype(np.float32)
    last = network.last * np.float32(strength)
    return replace(network, first=network.first * linear, first_bias=network.first_bias * linear, last=last)


from itertools import pairwise
