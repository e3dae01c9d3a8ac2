"""Oddities that don't stop a file: each kind is counted, and gets one warning at the end."""

import warnings

MISSING = "rows with no value to test: {count:,}, the first at {where}; they are not tested and spend nothing"
BOUNDED = "values given as a bound: {count:,}, the first at {where}; each is tested at its cautious end"
SKIPPED = "invalid rows skipped: {count:,}; they are not tested and spend nothing. The first is at {where}"
MIXED = (
    "a context column holds both numbers and text, as at {where}; the text is read as categories. "
    "If its numbers are codes too, name it in --categorical"
)


class Oddities:
    def __init__(self, name: str) -> None:
        self._name = name
        self._seen: dict[str, tuple[int, str]] = {}

    def add(self, message: str, count: int, where: str) -> None:
        so_far, first = self._seen.get(message, (0, where))
        self._seen[message] = so_far + count, first

    def warn(self) -> None:
        for message, (count, where) in self._seen.items():
            warnings.warn(f"{self._name}: {message.format(count=count, where=where)}", stacklevel=2)
