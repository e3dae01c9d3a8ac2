"""Runs each entry over a file's rows, with the same Decider as `decide`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alphapurse import measures
from alphapurse.arrays import Bools, Floats, Ints
from alphapurse.assumptions import Checker
from alphapurse.decider import Decider
from alphapurse.learner_settings import LearnerSettings
from alphapurse.weights import Checkpoint
from alphapurse_worker.offline.compare.entries import OFFLINE, Entry, Weights
from alphapurse_worker.offline.decide.summary import context_use
from alphapurse_worker.offline.progress import progress_bar
from alphapurse_worker.offline.reading.rows import FileRows

_ROWS_A_STEP = 10_000
_TRACE_POINTS = 1500


@dataclass(frozen=True)
class RuleRun:
    """`wealth` is that of the busiest key, at the rows that `Comparison.traced` gives."""

    entry: Entry
    discovery: Bools
    wealth: Floats | None = None

    @property
    def count(self) -> int:
        return int(self.discovery.sum())


class Comparison:
    """`level`, `weight` and `modelled` are those of the first entry, one a row."""

    def __init__(
        self,
        rows: FileRows,
        entries: Sequence[Entry],
        learning: LearnerSettings,
        model: Checkpoint | None = None,
        checker: Checker | None = None,
    ) -> None:
        self.rows, self.p, self.checker = rows, rows.evidence, checker or Checker(waits_for_end=True)
        self._learning, self._model = learning, model
        self.keys, self.slots = rows.slots
        self.tested = ~np.isnan(self.p)
        self.busiest = int(np.bincount(self.slots[self.tested], minlength=1).argmax())
        self.own_rows = np.flatnonzero(self.tested & (self.slots == self.busiest))
        self.traced = spread(len(self.own_rows), _TRACE_POINTS)
        self.level, self.weight = np.full((2, len(rows)), np.nan)
        self.modelled = np.zeros(len(rows), bool)
        self.context_use = ""
        self.results: list[RuleRun] = []
        with progress_bar("Comparing") as self._report:
            self._entry_count = len(entries)
            for entry in entries:
                self.results.append(self._offline(entry) if entry.is_offline else self._online(entry))

    @property
    def first(self) -> RuleRun:
        return self.results[0]

    @property
    def labelled(self) -> Ints:
        """The tested rows whose truth is known."""
        labels = self.rows.labels
        return np.empty(0, np.int64) if labels is None else np.flatnonzero(self.tested & ~np.isnan(labels))

    @property
    def truth(self) -> Bools:
        """Whether each labelled row is a real effect."""
        return np.empty(0, bool) if self.rows.labels is None else self.rows.labels[self.labelled] == 1

    @property
    def mean_weight(self) -> float:
        used = self.weight[~np.isnan(self.weight)]
        return float((used / len(used)).sum()) if len(used) else 1.0

    def find(self, name: str, weights: Weights = Weights.NONE) -> RuleRun | None:
        return next((r for r in self.results if (r.entry.name, r.entry.weights) == (name, weights)), None)

    def power(self, result: RuleRun) -> float:
        return measures.power(result.discovery[self.labelled], self.truth)

    def fdp(self, result: RuleRun) -> float:
        return measures.fdp(result.discovery[self.labelled], self.truth)

    def fdp_per_key(self, result: RuleRun) -> float:
        """The mean over the keys that have labels, since the guarantee is for each key."""
        slots, found = self.slots[self.labelled], result.discovery[self.labelled]
        each = np.bincount(slots, found & ~self.truth) / np.maximum(np.bincount(slots, found), 1)
        return float(each[np.unique(slots)].mean())

    def _online(self, entry: Entry) -> RuleRun:
        rows, is_first = self._rows_for(entry), not self.results
        model = None if rows.context is None else self._model
        decider = Decider(entry.policy, learning=self._learning, model=model)
        if is_first:
            decider.checker = self.checker
        discovery, wealth = np.zeros(len(rows), bool), np.empty(len(rows))
        with warnings.catch_warnings():
            if not is_first:
                warnings.simplefilter("ignore")
            for start in range(0, len(rows), _ROWS_A_STEP):
                step = slice(start, start + _ROWS_A_STEP)
                part = rows[step]
                keys = self.keys[0] if len(self.keys) == 1 else part.keys
                decided = decider.test_many(
                    self.p[step], part.context, keys=keys, weights=part.weights, e=part.e, labels=part.labels
                )
                discovery[step], wealth[step] = decided.discovery, decided.wealth
                if is_first:
                    self.level[step], self.weight[step] = decided.level, decided.weight
                    self.modelled[step] = decided.model > 0
                self._report((len(self.results) + start / len(rows)) / self._entry_count, start)
            decider.check_weights()
        if is_first:
            self.context_use = context_use(decider, int(self.modelled.sum()), int(self.tested.sum()))
        return RuleRun(entry, discovery, wealth[self.own_rows[self.traced]])

    def _rows_for(self, entry: Entry) -> FileRows:
        rows = self.rows
        if entry.weights is Weights.NONE:
            return replace(rows, context=None, weights=None)
        if entry.weights is Weights.CONSTANT:
            return replace(rows, context=None, weights=np.full(len(rows), self.mean_weight))
        if entry.weights is Weights.SHUFFLED:
            order = np.random.default_rng(self._learning.seed).permutation(len(rows))
            return replace(
                rows,
                context=None if rows.context is None else rows.context[order],
                weights=None if rows.weights is None else rows.weights[order],
            )
        return rows

    def _offline(self, entry: Entry) -> RuleRun:
        discovery = np.zeros(len(self.p), bool)
        by_key = np.split(np.argsort(self.slots, kind="stable"), np.cumsum(np.bincount(self.slots))[:-1])
        for key, rows in zip(self.keys, by_key, strict=False):
            discovery[rows] = OFFLINE[entry.name](self.p[rows], entry.policy.rule_for(key).alpha)
        return RuleRun(entry, discovery)


def spread(size: int, most: int) -> Ints:
    """Up to `most` positions, evenly from the first to the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.int64)
