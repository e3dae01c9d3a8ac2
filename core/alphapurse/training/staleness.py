"""Whether the network needs another fit. While the stream stays as it was, fits can be far apart.

The sign of a change is a score test on the tests since the last fit: where an input of the network, or
a product of two, is high, do signals come more often or less often than the network expects?
"""

from dataclasses import dataclass, field

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.weights.encoding import Inputs

# With no sign of change, the next fit comes when this share of the window is new,
_NEW_SHARE = 0.25
# though not before the window has this many tests: until then every batch teaches much.
SETTLED = 10_000
_CLEAR_CHANGE = 4.0  # Standard errors.
# Added to each variance, so that an input with only a few signals can't show a change.
_LEAST_VARIANCE = 2.0


@dataclass(eq=False)
class Staleness:
    """`sums` and `squares` have an entry for each number, each product of two numbers, and each token."""

    tests: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros(1))
    squares: Floats = field(default_factory=lambda: np.zeros(1))

    def add(self, inputs: Inputs, surprises: Floats, token_count: int) -> None:
        """`surprises` is how much more each test looked like a signal than expected."""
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
    def shows_a_change(self) -> bool:
        return bool((self.sums**2 > _CLEAR_CHANGE**2 * (self.squares + _LEAST_VARIANCE)).any())

    def calls_for_a_fit(self, window: int) -> bool:
        return self.shows_a_change or window < SETTLED or self.tests >= _NEW_SHARE * window
