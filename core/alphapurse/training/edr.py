"""Algorithm 1 of Chen and Kasiviswanathan: climb a smoothed count of each batch's discoveries.

The count is the mean of sigmoid(λ·(level·ω − p)). On its own it rewards ever larger weights, until one test
takes all the wealth. So the weight is capped, and spending has a price that rises whenever the keys spend
faster than they earn.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from alphapurse.training.features import fit_encoding
from alphapurse.training.parameters import Layout, Parameters
from alphapurse.training.rows import Rows
from alphapurse.weights.model import Model

if TYPE_CHECKING:
    from torch import Tensor

LAYOUT = Layout(width=10, layers=9, outputs=1, extras=0)
FLOOR, CAP = 0.1, 7.5
STEPS, RATE, SHARP = 4, 0.005, 2.0


@dataclass(eq=False)
class DiscoveryRate:
    parameters: Parameters | None = None

    def learn(self, batch: Rows, alpha: float, rng: np.random.Generator) -> Model | None:
        from alphapurse.training.descent import descend

        encoding = fit_encoding(batch.context)
        if not (encoding.numeric_names or encoding.vocabularies):
            return None
        if self.parameters is None:
            self.parameters = Parameters.fresh(LAYOUT, encoding, rng)
        self.parameters.recode(encoding)
        rows = batch[np.tile(np.arange(len(batch)), STEPS)]
        sharpness = SHARP / max(batch.level.mean(), 1e-12)
        data = np.vstack([rows.unweighted_level * sharpness, rows.p * sharpness], dtype=np.float32)
        none = np.zeros_like(self.parameters.table[0])
        descend(
            self.parameters,
            encoding.encode(rows.context),
            data,
            _loss,
            steps=STEPS,
            rate=RATE,
            shrinkage=none,
            averaging=1.0,
        )
        return Model(encoding, self.parameters.averaged()[0], None, FLOOR, CAP)

    def scores(self) -> dict[str, float]:
        return {}


def _loss(outputs: "Tensor", _: "Tensor", data: "Tensor") -> "Tensor":
    level, p = data
    bounded = outputs[0].clamp(math.log(FLOOR), math.log(CAP))
    return 1e-2 * (outputs[0] - bounded).square().mean() - (level * bounded.exp() - p).sigmoid().mean()
