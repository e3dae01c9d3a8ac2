"""p-values that take only a few values, so that a window chosen from the past can fall between them."""

from collections.abc import Iterator

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.assumptions import findings
from alphapurse.assumptions.findings import Finding

_FIRST_LOOK, _BLOCK = 50, 2000
_FEWEST_PAIRS = 10
_HARMLESS_CHANCE = 1 / 500


class Ties:
    def __init__(self) -> None:
        self._waiting, self._next_look = np.empty(0), _FIRST_LOOK

    def observe(self, p: Floats) -> Iterator[Finding]:
        """Take the p-values of keys that have `window=auto`."""
        self._waiting = np.concatenate([self._waiting, p[(p > 0.05) & (p < 1)][:_BLOCK]])
        if len(self._waiting) >= self._next_look:
            yield from self.judge()
            self._next_look = min(2 * self._next_look, _BLOCK)
        if len(self._waiting) >= _BLOCK:
            self._waiting = np.empty(0)

    def judge(self) -> Iterator[Finding]:
        size, counts = len(self._waiting), np.unique(self._waiting, return_counts=True)[1]
        equal_pairs = int((counts * (counts - 1)).sum()) // 2
        if equal_pairs >= max(_FEWEST_PAIRS, _HARMLESS_CHANCE * size * (size - 1) / 2):
            yield Finding(findings.DISCRETE, size=size, count=len(counts))
