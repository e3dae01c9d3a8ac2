"""Checks on the values that go into an event. None stands for a value that is absent."""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec

from alphapurse.errors import InputError
from alphapurse_worker.streaming.codec.limits import MAX_KEY_BYTES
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


def as_number(found: Any, path: FieldPath, kind: str) -> float | None:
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


def as_label(found: Any, path: FieldPath, reason: str) -> str | int | None:
    """An id, a batch's label or a part of a key."""
    value = found if type(found) is str else plain(found)
    if value is None or value is MISSING or value == "":
        return None
    if type(value) is str or type(value) is int:
        return value
    if type(value) is float and value.is_integer() and abs(value) < 2**53:
        return int(value)  # JavaScript and Protobuf's Struct have no integers.
    raise _bad(value, path, "a string or an integer", reason)


def as_action(found: Any, path: FieldPath) -> str | None:
    if _is_absent(found):
        return None
    value = plain(found)
    if value == "":
        return None
    if isinstance(value, str) and value.lower() in _ACTIONS:
        return value.lower()
    raise _bad(value, path, "start, cancel or null", "bad_action")


def key_from(document: Document, paths: Sequence[FieldPath], holder: str = "the record") -> bytes:
    """The fields' values, joined by slashes."""
    parts = []
    for path in paths:
        if (part := as_label(path.find(document), path, "bad_key")) is None:
            raise absent(document, path, "no_key", holder)
        parts.append(str(part))
    return checked_key("/".join(parts).encode())


def checked_key(key: bytes) -> bytes:
    if len(key) > MAX_KEY_BYTES:
        raise InputError(f"the key has {len(key)} bytes, and the limit is {MAX_KEY_BYTES}", "bad_key")
    return key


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
    return repr(value) if isinstance(value, float) else msgspec.json.encode(value).decode()


def _is_absent(found: Any) -> bool:
    return found is None or found is MISSING or isinstance(found, ZeroOrUnset)


def _bad(value: Any, path: FieldPath, expected: str, reason: str) -> InputError:
    return InputError(f"{path.text}: expected {expected}, got {excerpt(as_json(value))}", reason)
