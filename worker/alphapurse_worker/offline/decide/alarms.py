"""The watch on the assumptions, over one file: one warning for each kind of alarm."""

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.assumptions import SERIAL, Finding, Watch

# Short enough that an alarm which comes and goes is still seen.
_ROWS_BETWEEN_LOOKS = 4096


class Alarms:
    def __init__(self) -> None:
        self._watch = Watch()
        self._first: dict[str, Finding] = {}
        self._keys: dict[str, set[str]] = {}

    def observe(self, keys: list[str], slots: Ints, p: Floats, level: Floats) -> list[str]:
        """The messages for the kinds of alarm that these tests are the first to raise."""
        known = set(self._first)
        for start in range(0, len(slots), _ROWS_BETWEEN_LOOKS):
            rows = slice(start, start + _ROWS_BETWEEN_LOOKS)
            present, places = np.unique(slots[rows], return_inverse=True)
            for finding in self._watch.observe(
                [keys[i] for i in present.tolist()], places, p[rows], level[rows]
            ):
                self._first.setdefault(finding.kind, finding)
                self._keys.setdefault(finding.kind, set()).add(finding.key)
        return [finding.message for kind, finding in self._first.items() if kind not in known]

    @property
    def is_correlated(self) -> bool:
        return SERIAL in self._first

    def messages(self, is_sorted: bool) -> list[str]:
        """Sorted rows are correlated too, but their own warning says more."""
        messages = []
        for kind, finding in self._first.items():
            count = len(self._keys[kind])
            if not (is_sorted and kind == SERIAL):
                messages.append(
                    finding.message + (f". In all, {count:,} keys show this" if count > 1 else "")
                )
        return messages
