"""Checked columns of the values that go into events. None stands for one that is absent or refused."""

import math
import sys
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec

from alphapurse.errors import InputError
from alphapurse_worker.streaming.intake.chunk import Chunk
from alphapurse_worker.streaming.intake.documents import (
    MISSING,
    Document,
    FieldPath,
    ZeroOrUnset,
    excerpt,
    list_fields,
    plain,
)

# By name: the lowest and highest value, and what a message says was expected.
_RANGES = {
    "p": (0.0, 1.0, "a number from 0 to 1"),
    "neglog10": (0.0, sys.float_info.max, "-log10 p, which is 0 or more"),
    "e": (0.0, sys.float_info.max, "a finite number, 0 or more"),
    "weight": (math.ulp(0.0), sys.float_info.max, "a finite number above 0"),
}
_ACTIONS = ("start", "cancel")  # The worker knows others, but those are for operators alone.


def numbers(chunk: Chunk, path: FieldPath, kind: str) -> list[float | None]:
    column = path.column(chunk.documents)
    lowest, highest, _ = _RANGES[kind]
    # NaN slips through min and max, but not through a sum.
    if (
        set(map(type, column)) == {float}
        and lowest <= min(column) <= max(column) <= highest
        and sum(column) >= 0
    ):
        return column
    return chunk.apply(partial(_as_number, path, kind), column)


def labels(chunk: Chunk, path: FieldPath, reason: str) -> list[str | int | None]:
    column = path.column(chunk.documents)
    if {str, int}.issuperset(map(type, column)) and "" not in column:
        return column
    return chunk.apply(partial(as_label, path, reason), column)


def actions(chunk: Chunk, path: FieldPath) -> list[str | None]:
    return chunk.apply(partial(_as_action, path), path.column(chunk.documents))


def _as_number(path: FieldPath, kind: str, found: Any) -> float | None:
    lowest, highest, expected = _RANGES[kind]
    if type(found) is float and lowest <= found <= highest:
        return found
    if _is_absent(found):
        return None
    number = value = plain(found)
    if isinstance(value, str) and value.isascii() and "_" not in value:
        with suppress(ValueError):
            number = float(value)
    if type(number) not in (int, float) or not lowest <= number <= highest:
        raise _bad(value, path, expected, "bad_p" if kind == "neglog10" else f"bad_{kind}")
    return float(number)


def as_label(path: FieldPath, reason: str, found: Any) -> str | int | None:
    """An id, a batch's label or a part of a key."""
    if found is None or found is MISSING:
        return None
    value = found if type(found) is str else plain(found)
    if type(value) is str or type(value) is int:
        return None if value == "" else value
    if type(value) is float and value.is_integer() and abs(value) < 2**53:
        return int(value)  # JavaScript and Protobuf's Struct have no integers.
    raise _bad(value, path, "a string or an integer", reason)


def _as_action(path: FieldPath, found: Any) -> str | None:
    if _is_absent(found) or (value := plain(found)) == "":
        return None
    if isinstance(value, str) and value.lower() in _ACTIONS:
        return value.lower()
    raise _bad(value, path, "start, cancel or null", "bad_action")


def absent(document: Document, path: FieldPath, reason: str, holder: str = "the record") -> InputError:
    """The error for a field that is needed and has no value."""
    found = path.find(document)
    if isinstance(found, ZeroOrUnset):
        problem = "is zero or was never set, and proto3 can't tell which; declare the field `optional`"
    else:
        state = "missing" if found is MISSING else "null" if found is None else "empty"
        problem = f"is {state}; {holder} has: {list_fields(document)}"
    return InputError(f"{path.text} {problem}", reason)


def as_json(value: Any) -> str:
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    return repr(value) if isinstance(value, float) else excerpt(msgspec.json.encode(value).decode())


def _is_absent(found: Any) -> bool:
    return found is None or found is MISSING or isinstance(found, ZeroOrUnset)


def _bad(value: Any, path: FieldPath, expected: str, reason: str) -> InputError:
    return InputError(f"{path.text}: expected {expected}, got {as_json(value)}", reason)
