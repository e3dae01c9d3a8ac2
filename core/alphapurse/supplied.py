"""A context-free rule tests p/ω, which keeps its guarantee only if the weights average at most 1."""

import math

import msgspec

from alphapurse.arrays import Floats

# Weights scaled to a mean of 1 and then written with a few digits.
_ROUNDING = 1e-4
# Squares stay finite.
LARGEST = 1e100


class SuppliedWeights(msgspec.Struct):
    """The running mean of the weights given to context-free rules."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, weights: Floats) -> None:
        weights = weights.clip(max=LARGEST)
        self.count += len(weights)
        self.total += float(weights.sum())
        self.squares += float((weights * weights).sum())

    @property
    def mean(self) -> float:
        return self.total / self.count

    def is_heavy(self, *, complete: bool) -> bool:
        """Until the stream is `complete`, a mean that chance could explain is let pass."""
        if self.count < (1 if complete else 10):
            return False
        error = math.sqrt(max(self.squares / self.count - self.mean**2, 0.0) / self.count)
        return self.mean > 1 + _ROUNDING + (0 if complete else 4 * error)
