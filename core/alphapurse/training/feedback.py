"""The paper's feedback check: weights are informative if signals get more of them than nulls do.

Labelled tests are weighed by the newest model and by the last good one. Once there are enough of them the
newest gets a verdict, and the count starts again.
"""

from dataclasses import dataclass, field

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.training.rows import WINDOW, DecidedTests
from alphapurse.weights import Checkpoint

# A verdict needs this many labelled signals, and as many labelled nulls that were not discoveries.
ENOUGH = 50
_CLEARLY = 2.5  # Standard errors.
_AS_GOOD_AS_EQUAL = 0.02


@dataclass(frozen=True)
class FeedbackReport:
    """The mean weights are those used for the latest labelled tests; NaN until a kind has been seen."""

    labels: int
    null_weight: float
    signal_weight: float
    fdp: float  # Among all the labelled discoveries.
    informative: bool | None  # Whether signals got more weight than nulls at the latest verdict.
    fallbacks: int


@dataclass(eq=False)
class WeightMoments:
    """The count, sum and sum of squares of weights, by discovery and then by label."""

    moments: Floats = field(default_factory=lambda: np.zeros((3, 2, 2)))

    def plus(self, rows: DecidedTests, weights: Floats) -> "WeightMoments":
        kinds = 2 * rows.discovery + (rows.label == 1)
        added = np.array([np.bincount(kinds, weights**power, minlength=4) for power in range(3)])
        return WeightMoments(self.moments + added.reshape(3, 2, 2))

    @property
    def is_enough(self) -> bool:
        return bool(min(self.moments[0, 0, 0], self.moments[0, :, 1].sum()) >= ENOUGH)

    def compare(self, discovery_share: float) -> tuple[float, float, float]:
        """The mean weights of nulls and of signals, and the standard error of their difference.

        People mostly label discoveries, and a null is likelier to be discovered the more weight it had. So
        the labelled discoveries, and the labelled rest, are each scaled to their share of all the tests.
        """
        share = min(max(discovery_share, 1e-4), 1 - 1e-4)
        counts = self.moments[0]
        scale = np.array([[1 - share], [share]]) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        mass, sums, squares = (self.moments * scale).sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            null, signal = sums / mass
            variance = max(squares.sum() / mass.sum() - (sums.sum() / mass.sum()) ** 2, 0.0)
            error = np.sqrt(variance * ((counts * scale**2).sum(axis=0) / mass**2).sum())
        return float(null), float(signal), float(error)


@dataclass(eq=False)
class FeedbackCheck:
    used: WeightMoments = field(default_factory=WeightMoments)
    by_newest: WeightMoments = field(default_factory=WeightMoments)
    by_last_good: WeightMoments = field(default_factory=WeightMoments)
    judged: WeightMoments | None = None  # `used`, as it was at the latest verdict.
    ever: WeightMoments = field(default_factory=WeightMoments)
    discovery_share: float = 0.0
    since_verdict: int = 0
    informative: bool | None = None
    failing: bool = False
    last_good: Checkpoint | None = None
    last_good_holds: bool = False
    fallbacks: int = 0

    def watch(self, batch: DecidedTests) -> None:
        """Follow all the tests, labelled or not."""
        pull = min(len(batch) / 2000, 1.0) if self.discovery_share else 1.0
        self.discovery_share += pull * (float(batch.discovery.mean()) - self.discovery_share)
        self.since_verdict += len(batch)
        # If the labels dry up, a bad verdict must not outlive all the tests that the model knew.
        self.failing &= self.since_verdict <= WINDOW

    def take(self, rows: DecidedTests, newest: Checkpoint | None) -> None:
        self.ever, self.used = self.ever.plus(rows, rows.weight), self.used.plus(rows, rows.weight)
        if newest is not None:
            self.by_newest = self.by_newest.plus(rows, newest.weights(rows.context))
            if self.last_good is not None:
                self.by_last_good = self.by_last_good.plus(rows, self.last_good.weights(rows.context))
            if self.by_newest.is_enough:
                self._judge(newest)
        if self.used.is_enough:
            self.judged, self.used = self.used, WeightMoments()

    def choose(self, newest: Checkpoint | None) -> Checkpoint | None:
        """The newest model; or, while it fails, the last good one if that still passes; or unit weights."""
        if newest is None or not self.failing:
            return newest
        return self.last_good if self.last_good_holds else None

    def report(self, waiting: DecidedTests) -> FeedbackReport:
        null, signal, _ = (self.judged or self.used.plus(waiting, waiting.weight)).compare(
            self.discovery_share
        )
        counts = self.ever.plus(waiting, waiting.weight).moments[0]
        fdp = float(counts[1, 0] / max(counts[1].sum(), 1))
        return FeedbackReport(int(counts.sum()), null, signal, fdp, self.informative, self.fallbacks)

    def _judge(self, newest: Checkpoint) -> None:
        null, signal, error = self.by_newest.compare(self.discovery_share)
        # Weights that follow the size of effects, and not their chance, help while the two means are equal.
        # So a model that the gate has vouched for fails only if signals clearly get less.
        allowance = _CLEARLY * error if newest.gate and not self.failing else _AS_GOOD_AS_EQUAL * null
        failing = signal < null - allowance
        self.fallbacks += failing and not self.failing
        self.informative, self.failing, self.since_verdict = signal > null, failing, 0
        null, signal, _ = self.by_last_good.compare(self.discovery_share)
        self.last_good_holds = signal > null
        if self.informative:
            self.last_good = newest
        self.by_newest, self.by_last_good = WeightMoments(), WeightMoments()


Tally = WeightMoments  # Its name in release 0.1.0.
