"""When a new checkpoint is worth publishing. The models topic is kept for ever, so most fits are not.

After a change of model, checkpoints come often and then ever more seldom, down to a fixed number of bytes a
day. Weights that have fallen behind the newest fit are replaced whenever that shows.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.context import Context
from alphapurse.training.rows import WINDOW
from alphapurse.weights import Checkpoint

_STEADY_BYTES_A_SECOND = 2_000_000 / 86_400
# The published weights have fallen behind once the newest would have made this many more discoveries,
# over and above this share of them. In a steady stream the two seldom differ by as much.
_MISSED_DISCOVERIES = 12
_TOLERATED_SHARE = 0.02
# Or once their means differ by this factor, over about this many tests.
_SPENDING_FACTOR, _RECENT_TESTS = 1.5, 2000


class Cadence:
    """`latest` is the topic's last checkpoint. `least_seconds` holds back all but a withdrawal."""

    def __init__(
        self, latest: Checkpoint | None, least_seconds: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.latest = latest or Checkpoint(0)
        self._least_seconds, self._clock = least_seconds, clock
        self._newest: Checkpoint | None = None
        self._published_at, self._steady_seconds = -math.inf, 0.0
        self._tests = self._tests_when_published = 0  # both since the last change
        self._missed, self._mean_weights = 0.0, np.ones(2)
        self._has_changed = self._has_fallen_behind = False
        self._fitted_rows = 0

    def offer(self, fitted: Checkpoint) -> None:
        """The learner's newest checkpoint, which takes the place of any that is waiting."""
        # Labels can send the learner back to an older model.
        has_gone_back, self._fitted_rows = fitted.rows < self._fitted_rows, fitted.rows
        self._newest = fitted
        self._has_changed |= has_gone_back or _fields(fitted) != _fields(self.latest)

    def observe(self, context: Context, p: Floats, level_at_weight_1: Floats) -> None:
        """Score the published weights and the newest on tests that neither was fitted to."""
        self._tests += len(p)
        if self._newest is None or self._has_changed or self._has_fallen_behind:
            return
        old, new = self.latest.weights(context), self._newest.weights(context)
        share = len(p) / (len(p) + _RECENT_TESTS)
        self._mean_weights += share * (np.array([old.mean(), new.mean()]) - self._mean_weights)
        # Scaled to spend the same, since larger weights all round find more only by using up wealth.
        scale = float(self._mean_weights[0] / self._mean_weights[1])
        found, could_find = (int((p <= level_at_weight_1 * weights).sum()) for weights in (old, scale * new))
        self._missed = max(self._missed + could_find - (1 + _TOLERATED_SHARE) * found, 0)
        spends_otherwise = max(scale, 1 / scale) > _SPENDING_FACTOR
        self._has_fallen_behind = self._missed > _MISSED_DISCOVERIES or spends_otherwise

    @property
    def due(self) -> Checkpoint | None:
        """What to publish now, if anything."""
        if self._newest is None:
            return None
        if self._newest.is_unit:  # a withdrawal never waits: the weights in force are costing discoveries
            return None if self.latest.is_unit else self._newest
        waited = self._clock() - self._published_at
        # Fits get better until the learner's window holds only tests from after the last change.
        has_grown = self._tests_when_published < WINDOW and self._tests >= 2 * self._tests_when_published
        is_worth_it = (
            self._has_changed or self._has_fallen_behind or has_grown or waited >= self._steady_seconds
        )
        return self._newest if is_worth_it and waited >= self._least_seconds else None

    def published(self, checkpoint: Checkpoint) -> None:
        if self._has_changed:
            self._tests = 0
        self.latest, self._newest, self._missed = checkpoint, None, 0.0
        self._has_changed = self._has_fallen_behind = False
        self._mean_weights = np.ones(2)
        self._published_at, self._tests_when_published = self._clock(), self._tests
        self._steady_seconds = len(checkpoint.to_bytes()) / _STEADY_BYTES_A_SECOND


def _fields(checkpoint: Checkpoint) -> tuple[bool, set[str]]:
    return checkpoint.is_unit, {*checkpoint.numeric_names, *checkpoint.category_names}
