"""The paper's feedback check: weights are informative if signals get more of them than nulls do."""

from dataclasses import dataclass, field

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.training.rows import Rows
from alphapurse.weights.model import Model

# A verdict needs this many labelled signals, and as many labelled nulls that were not discoveries.
ENOUGH = 50

_USED, _NEWEST, _LAST_GOOD = range(3)


@dataclass(frozen=True)
class FeedbackReport:
    """The mean weights are those used for the latest labelled tests; NaN until a kind has been seen."""

    labels: int
    null_weight: float
    signal_weight: float
    fdp: float  # Among all the labelled discoveries.
    informative: bool | None  # The latest verdict on the newest model.
    fallbacks: int


def _tally() -> Floats:
    """By whose weights, then discovery, then label."""
    return np.zeros((3, 2, 2))


@dataclass(eq=False)
class FeedbackCheck:
    counts: Floats = field(default_factory=lambda: np.zeros((2, 2)))  # Since the last verdict.
    sums: Floats = field(default_factory=_tally)
    totals: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    discovery_share: float = 0.0
    judged_means: Floats = field(default_factory=lambda: np.full(2, np.nan))
    last_good: Model | None = None
    informative: bool | None = None
    last_good_holds: bool = False
    fallbacks: int = 0

    def watch(self, batch: Rows) -> None:
        """Follow the share of discoveries among all tests, labelled or not."""
        pull = min(len(batch) / 2000, 1.0) if self.discovery_share else 1.0
        self.discovery_share += pull * (float(batch.discovery.mean()) - self.discovery_share)

    def take(self, rows: Rows, newest: Model | None) -> None:
        """Count labelled rows, and give a verdict on the newest model if there are now enough."""
        self.totals += _by_kind(rows)
        self.counts += _by_kind(rows)
        self.sums[_USED] += _by_kind(rows, rows.weight)
        for whose, model in ((_NEWEST, newest), (_LAST_GOOD, self.last_good)):
            self.sums[whose] += _by_kind(rows, None if model is None else model.weights(rows.context))
        if min(self.counts[0, 0], self.counts[:, 1].sum()) < ENOUGH:
            return
        means = self._means(self.counts, self.sums)
        self.judged_means = means[_USED]
        if newest is not None and not np.allclose(means[_NEWEST], 1, rtol=1e-12):
            informative = means[:, 1] > means[:, 0] * (1 + 1e-9)
            self.fallbacks += self.informative is not False and not informative[_NEWEST]
            self.informative = bool(informative[_NEWEST])
            self.last_good_holds = bool(informative[_LAST_GOOD])
            if self.informative:
                self.last_good = newest
        self.counts, self.sums = np.zeros((2, 2)), _tally()

    def choose(self, newest: Model | None) -> Model | None:
        """The newest model; or, while it fails, the last good one if that still passes; or unit weights."""
        if newest is None or self.informative is not False:
            return newest
        return self.last_good if self.last_good_holds else None

    def report(self, waiting: Rows) -> FeedbackReport:
        totals = self.totals + _by_kind(waiting)
        means = self.judged_means
        if np.isnan(means).any():
            sums = self.sums[_USED] + _by_kind(waiting, waiting.weight)
            means = self._means(self.counts + _by_kind(waiting), sums)
        fdp = float(totals[1, 0] / max(totals[1].sum(), 1))
        return FeedbackReport(int(totals.sum()), *means.tolist(), fdp, self.informative, self.fallbacks)

    def _means(self, counts: Floats, sums: Floats) -> Floats:
        """The mean weights of nulls and of signals.

        People mostly label discoveries, and a null is likelier to be discovered the more weight it had. So
        labelled discoveries and the rest are each scaled to their share of all the tests.
        """
        share = np.clip(self.discovery_share, 1e-4, 1 - 1e-4)
        scale = np.array([[1 - share], [share]]) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        with np.errstate(invalid="ignore"):
            means: Floats = (sums * scale).sum(axis=-2) / (counts * scale).sum(axis=0)
        return means


def _by_kind(rows: Rows, weights: Floats | None = None) -> Floats:
    kinds = 2 * rows.discovery + (rows.label == 1)
    return np.bincount(kinds, weights, minlength=4).reshape(2, 2).astype(np.float64)
