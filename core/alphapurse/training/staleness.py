"""Whether the network needs another fit. While the stream stays as it was, fits can be far apart.

The sign of a change is a score test on the tests since the last fit: where an input of the network, or
a product of two, is high, do signals come more often or less often than the network expects?
"""

from dataclasses import dataclass, field

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.training import mixture
from alphapurse.training.parameters import Parameters
from alphapurse.training.rows import DecidedTests

# With no sign of change, the next fit comes when this share of the window is new,
_NEW_SHARE = 0.25
# though not before the window has this many tests: until then every batch teaches much.
SETTLED = 10_000
# In standard errors. A needless fit costs only time, but a change that isn't one costs tests to learn from.
_CLEAR_MISFIT, _CLEAR_CHANGE = 4.0, 5.0
# Added to each variance, so that an input with only a few signals can't show a misfit.
_LEAST_VARIANCE = 2.0


@dataclass(eq=False)
class Staleness:
    """`sums` and `squares` have an entry for each number, each product of two numbers, and each token."""

    tests: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(1))
    squares: Floats = field(default_factory=lambda: np.zeros(1))

    def add(self, parameters: Parameters, tests: DecidedTests) -> None:
        (network, base), encoding = parameters.averaged(), parameters.encoding
        inputs = encoding.encode(tests.context)
        token_count = len(encoding.input_keys) - len(inputs.scores)
        surprises = mixture.surprises(base.astype(np.float64), network.outputs(inputs), tests.p)
        # A change in the overall rate of signals is for the rule to follow. It leaves the weights as good.
        surprises = surprises - surprises.mean()
        scores = np.vstack([np.ones(len(surprises)), inputs.scores])
        tokens, by_token = inputs.tokens.ravel(), np.tile(surprises, len(inputs.tokens))
        sums, squares = (
            np.r_[
                ((scores * surprises) ** power @ scores.T**power)[np.triu_indices(len(scores))],
                np.bincount(tokens, by_token**power, token_count),
            ]
            for power in (1, 2)
        )
        self.tests += len(surprises)
        self.sums, self.squares = self.sums + sums, self.squares + squares

    @property
    def shows_a_misfit(self) -> bool:
        return _largest_score(self.sums, self.squares) > _CLEAR_MISFIT

    def differs_from(self, older: "Staleness") -> bool:
        """Whether the network errs in another way than on older tests. If so the stream has changed."""
        scale = self.tests / older.tests
        sums, squares = self.sums - scale * older.sums, self.squares + scale**2 * older.squares
        return _largest_score(sums, squares) > _CLEAR_CHANGE

    def calls_for_a_fit(self, window: int) -> bool:
        return self.shows_a_misfit or window < SETTLED or self.tests >= _NEW_SHARE * window


def _largest_score(sums: Floats, squares: Floats) -> float:
    return float((np.abs(sums) / np.sqrt(squares + _LEAST_VARIANCE)).max())
