"""Records that are no tests, and are skipped: tombstones, Debezium's deletes, and what --where leaves out."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import msgspec

from alphapurse_worker.streaming.intake.documents import MISSING, FieldPath, plain

_REMOVALS = ("d", "t")  # Debezium's delete and truncate.


def is_delete(document: dict[str, Any]) -> bool:
    """In Debezium's envelope, in its flattened form, or in its CloudEvents."""
    return (
        (document.get("op") in _REMOVALS and ("before" in document or "source" in document))
        or document.get("__deleted") in ("true", True)
        or document.get("iodebeziumop") in _REMOVALS
    )


class Condition:
    """A field must have one of some values. Each matches the same text, or the number, boolean or null."""

    def __init__(self, path: str, texts: Iterable[str]) -> None:
        self.path = FieldPath(path)
        self._allowed = {_typed(value) for text in texts for value in (text, _literal(text))}

    def allows(self, found: Any) -> bool:
        value = None if found is MISSING else plain(found)
        return not isinstance(value, dict | list) and _typed(value) in self._allowed


def conditions_of(where: Iterable[tuple[str, str]]) -> list[Condition]:
    """One for each path, so that values given for the same path are alternatives."""
    texts = defaultdict(list)
    for path, text in where:
        texts[path].append(text)
    return [Condition(*each) for each in texts.items()]


def _literal(text: str) -> object:
    try:
        return msgspec.json.decode(text, type=int | float | bool | None)
    except (msgspec.DecodeError, UnicodeError):
        return text


def _typed(value: object) -> tuple[object, bool]:
    return value, isinstance(value, bool)  # To Python, true equals 1.
