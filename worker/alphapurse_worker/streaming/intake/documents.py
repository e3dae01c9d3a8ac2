"""A document is a decoded key or value: dicts, lists and scalars, whatever the format was."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import Any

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
    """A dotted path. A number picks an array's item, and a field's own name may contain dots."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._names = text.split(".")

    def find(self, document: Document) -> Any:
        """The field's value, or MISSING. A null on the way counts as a null field."""
        value = document
        try:
            for name in self._names:
                value = value[name]
        except (KeyError, TypeError):
            return _search(document, self._names)
        return value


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
    """Each scalar in the value, with its path."""
    value = plain(value)
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from scalars(item, f"{path}.{name}" if path else str(name))
    else:
        yield path, value


def list_fields(document: Document) -> str:
    """For a message about a field that is missing."""
    paths = [excerpt(path) for path, _ in islice(scalars(document), _LISTED_FIELDS + 1)]
    return ", ".join(paths[:_LISTED_FIELDS] + ["..."] * (len(paths) > _LISTED_FIELDS)) or "no fields"


def excerpt(text: str) -> str:
    return text if len(text) <= _EXCERPT_LENGTH else f"{text[:_EXCERPT_LENGTH]}..."
