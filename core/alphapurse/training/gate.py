"""Whether context beats unit weights, judged only on tests that the network had not yet been fitted to.

Each batch is scored before it is learned from, in two ways, and older batches count for less and less.

The gain is the log-likelihood that the network adds to the same mixture without context. It is taken at
several strengths, with the outputs scaled from near nothing to a little over whole. The best strength is
the one published, which undoes overfitting. A clear and steady gain opens the gate: one lucky run of
neighbouring tests is not enough, as neighbours are often alike.

The count sets the weights' discoveries against those of unit weights that spend the same. It is too noisy
to open the gate early, but a clear loss shuts it.
"""

from dataclasses import dataclass, field

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.training.economy import CostModel
from alphapurse.training.mixture import LIKELIHOODS, bins_of, shares_of, temper
from alphapurse.training.rows import DecidedTests
from alphapurse.weights.encoding import Singles

STRENGTHS = np.array([0.15, 0.3, 0.5, 0.75, 1.0, 1.25])

# In nats. Useless context reaches a gain of g with a chance of about exp(-g).
_CLEAR_GAIN = 3.0
_UNDERFIT_GAIN = 2.0
_MEMORY = 0.85
# In standard errors.
_CLEAR_LOSS = 3.0
_STEADY = 1.5
_BLOCKS = 8


@dataclass(eq=False)
class Gate:
    gains: Floats = field(default_factory=lambda: np.zeros(len(STRENGTHS)))
    squares: Floats = field(default_factory=lambda: np.zeros(len(STRENGTHS)))  # Of the gains of blocks.
    tests: float = 0.0
    won: float = 0.0  # Discoveries made only with the weights,
    lost: float = 0.0  # and only without them.
    convinced: bool = False

    @classmethod
    def trusting(cls) -> "Gate":
        """For a network that passed the gate before a restart."""
        return cls(gains=np.where(STRENGTHS == 1, 2 * _CLEAR_GAIN, 0.0), convinced=True)

    @property
    def is_open(self) -> bool:
        return self.convinced and self.lost - self.won <= _CLEAR_LOSS * ((self.won + self.lost) / 2) ** 0.5

    @property
    def strength(self) -> float:
        return float(STRENGTHS[self.gains.argmax()])

    @property
    def is_underfitted(self) -> bool:
        """Whether new tests want stronger outputs than the network gives, so that it has more to learn."""
        return bool(self.gains[-1] - self.gains[:-1].max() > _UNDERFIT_GAIN)

    @property
    def steadiness(self) -> float:
        """The gain in standard errors, which are taken from blocks of neighbouring tests."""
        best = self.gains.argmax()
        return float(self.gains[best] / (np.sqrt(self.squares[best]) + 1e-9))

    def score_fit(self, base: Floats, outputs: Singles, p: Floats) -> bool:
        """False if the batch did so much worse than with no context that the stream must have changed."""
        likelihoods = LIKELIHOODS[bins_of(p)].T
        overall = shares_of(base, outputs).mean(axis=1)
        mixtures = (shares_of(*temper(base, outputs, strength, overall)) for strength in STRENGTHS)
        fits = np.array([(shares * likelihoods).sum(axis=0) for shares in mixtures])
        gains = np.log(fits / (overall @ likelihoods))
        in_use = gains[self.gains.argmax()]
        if self.convinced and in_use.sum() < -_CLEAR_LOSS * max(np.sqrt((in_use**2).sum()), 2):
            return False
        self.gains = _MEMORY * self.gains + gains.sum(axis=1)
        self.tests = _MEMORY * self.tests + len(p)
        blocks = np.array([block.sum(axis=1) for block in np.array_split(gains, _BLOCKS, axis=1)])
        self.squares = _MEMORY**2 * self.squares + (blocks**2).sum(axis=0)
        # A lower bar to stay open than to open, so that the gate doesn't flap.
        bar = 1 / 3 if self.convinced else 1
        self.convinced = bool(self.gains.max() > bar * _CLEAR_GAIN and self.steadiness > bar * _STEADY)
        return True

    def score_discoveries(self, batch: DecidedTests, weights: Floats, cost_model: CostModel) -> None:
        level = cost_model.unweighted_levels(batch)
        scale = np.average(weights, weights=cost_model.costs(level, batch.p) + 1e-300)
        with_weights, without = batch.p <= level * weights, batch.p <= level * scale
        self.won = _MEMORY * self.won + int((with_weights & ~without).sum())
        self.lost = _MEMORY * self.lost + int((without & ~with_weights).sum())

    def scores(self) -> dict[str, float]:
        gain = float(self.gains.max())
        strength = self.strength if gain > 0 else 0.0
        return {"gain": gain, "strength": strength, "tests": self.tests, "won": self.won, "lost": self.lost}
