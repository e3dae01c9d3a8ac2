"""Reads one event. This is the definition of a valid event; the scanner only gets there sooner."""

import functools
import math
import re
import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import numpy as np

from alphapurse.errors import InputError, UsageError
from alphapurse_worker.streaming.codec.limits import (
    MAX_BATCH_LABEL_BYTES,
    MAX_CONTEXT_FIELDS,
    MAX_DEPTH,
    MAX_KEY_BYTES,
)
from alphapurse_worker.streaming.codec.messages import Fields

TEST_ACTIONS, KEY_ACTIONS = ("start", "cancel"), ("retire", "import")
ACTIONS = TEST_ACTIONS + KEY_ACTIONS

_ABSENT = msgspec.Raw(b"null")
_NUMERIC_TEXT = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_SMALLEST, _LARGEST = math.ulp(0.0), sys.float_info.max


class _Envelope(msgspec.Struct, gc=False):
    id: msgspec.Raw = _ABSENT
    p: msgspec.Raw = _ABSENT
    e: msgspec.Raw = _ABSENT
    weight: msgspec.Raw = _ABSENT
    context: msgspec.Raw = _ABSENT
    action: msgspec.Raw = _ABSENT
    data: msgspec.Raw = _ABSENT


_ENVELOPE = msgspec.json.Decoder(_Envelope)
_ANY = msgspec.json.Decoder()


class KeyChange(NamedTuple):
    """An import, with its data, or with none a retirement."""

    data: bytes | None


@dataclass(slots=True)
class Event:
    """Numbers are NaN when absent. The id and the context keep the sender's spelling, on one line."""

    id: bytes | None
    p: float
    e: float
    weight: float
    context: bytes | None
    fields: Fields
    #: Only an event with no p and no e has one, so a sender's own field of that name does no harm.
    action: str | None = None
    change: KeyChange | None = None


def read_event(key: bytes | None, value: bytes | None) -> Event:
    """Raises InputError, with the dead letter's reason, on any bytes that are not an event."""
    _check_key(key)
    envelope = _open(value)
    identity = _decode(envelope.id, "id")
    if identity is not None and type(identity) not in (str, int):
        raise _bad(envelope.id, "id", "a string or an integer")
    p = _number(envelope.p, "p", 0.0, 1.0, "a number from 0 to 1")
    e = _number(envelope.e, "e", 0.0, _LARGEST, "a finite number, 0 or more")
    weight = _number(envelope.weight, "weight", _SMALLEST, _LARGEST, "a finite number above 0")
    fields = _decode(envelope.context, "context")
    if not isinstance(fields, dict | list | None):
        raise _bad(envelope.context, "context", "an object or an array")
    if fields and len(fields) > MAX_CONTEXT_FIELDS:
        raise InputError(
            f"context has {len(fields)} fields, and the limit is {MAX_CONTEXT_FIELDS}", "too_many_fields"
        )
    action = _decode(envelope.action, "action") if math.isnan(p) and math.isnan(e) else None
    if action is not None and action not in ACTIONS:
        raise _bad(envelope.action, "action", "one of " + ", ".join(ACTIONS))
    context = None if fields is None else bytes(envelope.context).translate(None, b"\n\r\t")
    change = (
        KeyChange(_data(envelope.data) if action == "import" else None) if action in KEY_ACTIONS else None
    )
    named = None if identity is None else bytes(envelope.id)
    return Event(named, p, e, weight, context, fields, action, change)


def read_batch_label(value: bytes, field: str) -> bytes | None:
    """The JSON of a valid event's field of that name, if it has one. Raises InputError if it is no label."""
    raw = _label_decoder(field).decode(value).label
    if len(raw) > MAX_BATCH_LABEL_BYTES or bytes(raw)[:1] in b"{[":
        raise _bad(raw, "batch", f"a string or a number of at most {MAX_BATCH_LABEL_BYTES} bytes")
    return None if _decode(raw, "batch") is None else bytes(raw)


@functools.cache
def _label_decoder(field: str) -> "msgspec.json.Decoder[Any]":
    try:
        kind = msgspec.defstruct("Labelled", [("label", msgspec.Raw, _ABSENT)], rename={"label": field})
    except ValueError:
        raise UsageError(
            f"--batch-field: {field!r} can't name a field; use one with no quote or backslash"
        ) from None
    return msgspec.json.Decoder(kind)


def _check_key(key: bytes | None) -> None:
    if not key:
        raise InputError("the record has no key; give it the name of its stream", "no_key")
    if len(key) > MAX_KEY_BYTES:
        raise InputError(f"the key has {len(key)} bytes, and the limit is {MAX_KEY_BYTES}", "bad_key")
    try:
        key.decode()
    except UnicodeDecodeError as error:
        raise InputError(f"the key is not UTF-8 at byte {error.start}", "bad_key") from None


def _open(value: bytes | None) -> _Envelope:
    if value is None:
        raise InputError('the record has no value; expected JSON such as {"p": 0.01}', "no_value")
    try:
        value.decode()
    except UnicodeDecodeError as error:
        raise InputError(f"the value is not UTF-8 at byte {error.start}", "not_utf8") from None
    if value.count(b"{") + value.count(b"[") > MAX_DEPTH and _depth(value) > MAX_DEPTH:
        raise InputError(f"the value is nested more than {MAX_DEPTH} deep", "too_deep")
    try:
        if value.lstrip().startswith(b"{"):
            return _ENVELOPE.decode(value)
        msgspec.json.decode(value, type=msgspec.Raw)
    except msgspec.DecodeError as error:
        hint = (
            "; JSON has no NaN or Infinity, so send null" if b"NaN" in value or b"Infinity" in value else ""
        )
        raise InputError(f"the value is not JSON: {error}{hint}", "not_json") from None
    raise InputError(f'expected an object such as {{"p": 0.01}}, got {_excerpt(value)}', "not_object")


def _depth(value: bytes) -> int:
    unescaped = value.replace(b"\\\\", b"").replace(b'\\"', b"")
    outside_strings = np.frombuffer(b"".join(unescaped.split(b'"')[::2]), np.uint8)
    steps = np.isin(outside_strings, list(b"{[")).astype(np.int32) - np.isin(outside_strings, list(b"}]"))
    return int(np.cumsum(steps).max(initial=0))


def _decode(raw: msgspec.Raw, name: str) -> Any:
    try:
        return None if raw is _ABSENT else _ANY.decode(raw)
    except msgspec.DecodeError:
        raise _bad(raw, name, "numbers that fit a 64-bit float") from None


def _data(raw: msgspec.Raw) -> bytes:
    try:
        return msgspec.json.decode(raw, type=bytes)
    except msgspec.DecodeError:
        raise _bad(raw, "import", "`data` in base64, as `alphapurse keys import` sends it") from None


def _number(raw: msgspec.Raw, name: str, lowest: float, highest: float, expected: str) -> float:
    value = _decode(raw, name)
    if value is None:
        return math.nan
    if isinstance(value, str) and _NUMERIC_TEXT.fullmatch(value.strip()):
        value = float(value.strip())
    if type(value) not in (int, float) or not lowest <= value <= highest:
        raise _bad(raw, name, expected)
    return abs(float(value))  # -0.0 is 0.


def _bad(raw: msgspec.Raw, name: str, expected: str) -> InputError:
    return InputError(f"{name}: expected {expected}, got {_excerpt(bytes(raw))}", f"bad_{name}")


def _excerpt(text: bytes) -> str:
    return " ".join(text[:60].decode(errors="ignore").split()) + ("..." if len(text) > 60 else "")
