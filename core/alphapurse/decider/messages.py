"""Events as dicts. Each is written as JSON and read as the worker reads a record."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np

from alphapurse.arrays import Ints
from alphapurse.decider.arguments import DEFAULT_KEY, require_text
from alphapurse.engine.fields import FIELDS
from alphapurse.engine.parsing import Event, read_event, read_key
from alphapurse.engine.step import Step
from alphapurse.errors import InputError
from alphapurse.inputs.frames import plain
from alphapurse.inputs.values import as_key, is_absent

#: The field that holds an event's batch label.
BATCH_FIELD = "batch"
_NUMBERS = [name for name, field in FIELDS.items() if field.kind in ("number", "effect")]


class Messages:
    """Reads many, and keeps an answer for each in its place. `keys` and `events` are of the readable ones."""

    def __init__(self, messages: Iterable[Mapping[str, Any]], key: str | None) -> None:
        self._given = list(messages)
        self.answers: list[dict[str, Any]] = [{}] * len(self._given)
        readable: dict[int, tuple[str, Event]] = {}
        for place, message in enumerate(self._given):
            name = key_for(message, key)
            try:
                readable[place] = read_message(message, name)
            except InputError as error:
                self.answers[place] = _refusal_message(message, name, error)
        self._places = np.array(list(readable), np.int64)
        self.keys = [name for name, _ in readable.values()]
        self.events = [event for _, event in readable.values()]

    def take(self, rows: slice | Ints, done: Step) -> None:
        """Keep the answers that a step gave to those rows of `events`."""
        told = done.answers.messages(done.events, range(len(done.events)))
        for row, (place, answer) in enumerate(zip(self._places[rows].tolist(), told, strict=True)):
            error, message = done.errors.get(row), self._given[place]
            self.answers[place] = _refusal_message(message, answer["key"], error) if error else answer


def key_for(message: object, key: str | None) -> object:
    """The key that is given, or else the message's own, or else the default."""
    if key is None and isinstance(message, Mapping):
        key = message.get("key")
    return DEFAULT_KEY if key is None else key


def read_message(message: Mapping[str, Any], key: object) -> tuple[str, Event]:
    """The key and the event. Raises InputError, with the reason that a dead letter would have."""
    name = as_key(key)
    require_text("key", [name], "bad_key")
    read_key(name.encode())
    if not isinstance(message, Mapping):
        raise InputError(f'expected an event such as {{"p": 0.01}}, got {message!r:.60}', "not_object")
    # JSON would write these as null, which means absent.
    for field in message.keys() & _NUMBERS:
        value, is_read = (
            message[field],
            not FIELDS[field].types or message.get("p") is message.get("e") is None,
        )
        is_float = isinstance(value, float | np.floating)
        if is_float and is_read and (math.isinf(value) or (field == "score" and math.isnan(value))):
            raise InputError(f"{field}: expected {FIELDS[field].expected}, got {value}", FIELDS[field].reason)
    try:
        text = _ENCODER.encode(message)
    except (TypeError, ValueError, RecursionError, msgspec.EncodeError) as error:
        raise InputError(f"the event can't be written as JSON: {error!s:.200}", "not_json") from None
    return name, read_event(text, BATCH_FIELD)


def _refusal_message(message: object, key: object, error: InputError) -> dict[str, Any]:
    """What stands in the place of a refused event's answer."""
    identity = message.get("id") if isinstance(message, Mapping) else None
    told = {"state": "refused", "reason": error.reason, "message": str(error)}
    return {"key": key, "id": identity, "index": 0, "p": None, "discovery": None, **told}


def _as_json(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(column := plain(value), np.ndarray | np.generic):
        return column.tolist()
    if isinstance(value, str | float):
        return "".join(value) if isinstance(value, str) else float(value)
    if is_absent(value):
        return None
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise TypeError(f"it holds a {type(value).__name__}")


_ENCODER = msgspec.json.Encoder(enc_hook=_as_json, decimal_format="number")
