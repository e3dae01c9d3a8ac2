"""A document is a decoded key or value: dicts, lists and scalars, whatever the format was."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from operator import itemgetter
from typing import Any

log = logging.getLogger(__name__)

Document = Any

MISSING: Any = object()  # No such field, which is not the same as a field that holds null.

_LISTED_FIELDS = 40
_EXCERPT_LENGTH = 80
_DECIMAL_PARTS = {"value", "scale", "precision"}
_INTEGER_DIGITS = 100


@dataclass(frozen=True, slots=True)
class ZeroOrUnset:
    """A proto3 field without `optional` that reads as 0, "" or false. It may never have been set."""

    value: Any


class Wrapper(dict[str, Any]):
    """One of Protobuf's wrappers, such as DoubleValue. Both `p` and `p.value` name its value."""


class FieldPath:
    """A dotted path. A number picks an array's item, and a field's own name may contain dots.

    `warns` is for a field that a record may lack: a misspelt path must still not pass in silence.
    """

    def __init__(self, text: str, *, warns: bool = False) -> None:
        self.text = text
        self._names = text.split(".")
        self._warns = warns

    def find(self, document: Document) -> Any:
        """The field's value, or MISSING. A null on the way counts as a null field."""
        value = document
        try:
            for name in self._names:
                value = value[name]
        except (KeyError, TypeError):
            return _search(document, self._names) if len(self._names) > 1 else MISSING
        return value

    def column(self, documents: Sequence[Document]) -> list[Any]:
        """`find` for each document."""
        values: Iterable[Any] = documents
        for name in self._names:
            values = map(itemgetter(name), values)
        try:
            return list(values)
        except (KeyError, TypeError):
            column = list(map(self.find, documents))
        if self._warns and MISSING in column:
            self._warns = False
            fields = {"path": self.text, "record_has": list_fields(documents[column.index(MISSING)])}
            log.warning("A record lacks a field that was named. This is said once a field.", extra=fields)
        return column


def _search(value: Any, names: list[str]) -> Any:
    if not names or value is None:
        return value
    if isinstance(value, list) and names[0].isdecimal() and int(names[0]) < len(value):
        return _search(value[int(names[0])], names[1:])
    if isinstance(value, dict):
        for count in range(1, len(names) + 1):
            name = ".".join(names[:count])
            if name in value and (found := _search(value[name], names[count:])) is not MISSING:
                return found
    return MISSING


def plain(value: Any) -> Any:
    """The value as JSON would hold it, if it is a scalar in any format. Other values pass unchanged."""
    if isinstance(value, ZeroOrUnset):
        value = value.value
    elif isinstance(value, Wrapper):
        value = value["value"]
    elif _is_decimal_record(value):
        value = decimal_of(value["value"], plain(value["scale"]))
    if isinstance(value, Decimal):
        is_integer = value.adjusted() < _INTEGER_DIGITS and value == value.to_integral_value()
        return int(value) if is_integer else float(value)
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    return value


def _is_decimal_record(value: Any) -> bool:
    """Debezium's VariableScaleDecimal in Avro or Protobuf, or Confluent's Protobuf Decimal."""
    return (
        isinstance(value, dict)
        and value.keys() <= _DECIMAL_PARTS
        and isinstance(value.get("value"), bytes)
        and 0 < len(value["value"]) < 1000
        and type(scale := plain(value.get("scale"))) is int
        and abs(scale) < 2**31
    )


def decimal_of(unscaled: bytes, scale: int) -> Decimal:
    """From the bytes of Java's BigDecimal."""
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def scalars(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each scalar in the value, with its path. There is no recursion, since a record may be very deep."""
    unfinished: list[tuple[str, Iterator[tuple[Any, Any]]]] = [("", iter([(path, value)]))]
    while unfinished:
        parent, items = unfinished[-1]
        for name, item in items:
            path, value = f"{parent}.{name}" if parent else str(name), plain(item)
            if isinstance(value, dict | list):
                unfinished.append(
                    (path, iter(value.items()) if isinstance(value, dict) else enumerate(value))
                )
                break
            yield path, value
        else:
            unfinished.pop()


def list_fields(document: Document) -> str:
    """For a message about a field that is missing."""
    paths = [excerpt(path) for path, _ in islice(scalars(document), _LISTED_FIELDS + 1)]
    return ", ".join(paths[:_LISTED_FIELDS] + ["..."] * (len(paths) > _LISTED_FIELDS)) or "no fields"


def excerpt(text: str) -> str:
    return text if len(text) <= _EXCERPT_LENGTH else f"{text[:_EXCERPT_LENGTH]}..."
