"""Supplied weights that average over 1, under one key or over the whole stream."""

from collections.abc import Iterator, Sequence

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.assumptions import findings
from alphapurse.assumptions.findings import Finding
from alphapurse.supplied import LARGEST, SuppliedWeights

_KEYS_WATCHED = 10_000
_KEYS_NAMED = 20


class HeavyWeights:
    """`pooled` is what a saved Decider keeps."""

    def __init__(self) -> None:
        self.pooled = SuppliedWeights()
        self._by_key: dict[str, SuppliedWeights] = {}
        self._named: set[str] = set()

    def observe(self, keys: Sequence[str], slots: Ints, weights: Floats) -> Iterator[Finding]:
        """Take the tests of context-free rules, with weight 1 where none was supplied."""
        weights = weights.clip(max=LARGEST)
        self.pooled.add(weights)
        if len(self._named) >= _KEYS_NAMED:
            return
        counts, totals, squares = (np.bincount(slots, weights**power).tolist() for power in range(3))
        for slot in np.flatnonzero(counts).tolist():
            key = keys[slot]
            if len(self._by_key) >= _KEYS_WATCHED and key not in self._by_key:
                self._by_key.clear()
            own = self._by_key.setdefault(key, SuppliedWeights())
            own.count += int(counts[slot])
            own.total += totals[slot]
            own.squares += squares[slot]
            if key not in self._named and len(self._named) < _KEYS_NAMED and own.is_heavy(complete=False):
                self._named.add(key)
                yield Finding(findings.HEAVY_WEIGHTS, key, own.mean)

    def overall(self, complete: bool) -> Iterator[Finding]:
        if not self._named and self.pooled.is_heavy(complete=complete):
            yield Finding(findings.HEAVY_WEIGHTS, size=self.pooled.mean)
