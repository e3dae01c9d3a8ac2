"""Reads ordinary events straight into arrays, compiled.

It never rejects an event. What it does not fully understand it declines, and `read_event` decides; what it
accepts, it reads exactly as `read_event` does. No byte is read without checking it against the event's end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alphapurse.arrays import Bools, Floats, Ints
from alphapurse.compiling import kernel
from alphapurse_worker.streaming.codec.decimals import DECLINED
from alphapurse_worker.streaming.codec.limits import MAX_CONTEXT_FIELDS, MAX_KEY_BYTES
from alphapurse_worker.streaming.codec.spans import NULL, Bytes, Spans, same_bytes
from alphapurse_worker.streaming.codec.tokens import (
    BOOLEAN,
    INTEGER,
    NOTHING,
    TEXT,
    after,
    is_utf8,
    read_name,
    read_scalar,
    skip_spaces,
)

# One numbering covers the event's own fields and then the context's.
_OWN_FIELDS = ("p", "e", "weight", "id", "context")
P, E, WEIGHT, ID, CONTEXT, FIRST_FEATURE = range(len(_OWN_FIELDS) + 1)
_UNWANTED = -1
_OPEN, _CLOSE, _OPEN_ARRAY, _CLOSE_ARRAY, _COMMA, _NEWLINE = b"{}[],\n"


class _Names(NamedTuple):
    data: Bytes
    start: Ints
    end: Ints
    by_position: Ints  # The field that each item of an array context fills.
    last_seen: Ints  # The field last found at each position of an object: senders keep their order.


@dataclass(frozen=True)
class Scan:
    """Only the accepted rows mean anything."""

    accepted: Bools
    numbers: Floats  # By field, then row.
    texts: list[Spans]  # The JSON of each field from ID on, where it is not a number; an id's always.


def scan(keys: Spans, values: Spans, features: Sequence[str]) -> Scan:
    """Every named context field is read as a number or as text, whichever it holds."""
    spelled = Spans.of([name.encode() for name in (*_OWN_FIELDS, *features)])
    by_position = np.full(MAX_CONTEXT_FIELDS, _UNWANTED)
    for field, name in enumerate(features, FIRST_FEATURE):
        if name.isdecimal() and len(name) < 9 and str(int(name)) == name and int(name) < MAX_CONTEXT_FIELDS:
            by_position[int(name)] = field
    names = _Names(
        spelled.array, spelled.start, spelled.end, by_position, np.full_like(by_position, _UNWANTED)
    )
    accepted = (keys.lengths > 0) & (keys.lengths <= MAX_KEY_BYTES)
    numbers = np.full((len(spelled), len(values)), np.nan)
    texts = np.full((len(spelled) - ID, 2, len(values)), NULL)
    _check_keys(keys.array, keys.start, keys.end, accepted)
    _scan_events(values.array, values.start, values.end, names, numbers, texts, accepted)
    return Scan(accepted, numbers, [Spans(values.data, start, end) for start, end in texts])


@kernel
def _check_keys(data: Bytes, start: Ints, end: Ints, accepted: Bools) -> None:
    for row in range(len(start)):
        accepted[row] = accepted[row] and is_utf8(data, start[row], end[row])


@kernel
def _scan_events(
    data: Bytes, start: Ints, end: Ints, names: _Names, numbers: Floats, texts: Ints, accepted: Bools
) -> None:
    for row in range(len(start)):
        accepted[row] = accepted[row] and _scan_event(data, start[row], end[row], names, numbers, texts, row)


@kernel
def _scan_event(
    data: Bytes, at: int, end: int, names: _Names, numbers: Floats, texts: Ints, row: int
) -> bool:
    if at < end and data[end - 1] == _NEWLINE:
        end -= 1
    seen, closed = 0, DECLINED
    at = after(data, at, end, _OPEN)
    while at != DECLINED:
        start, name_end = read_name(data, at, end)
        if start == DECLINED:
            return False
        field = _find(data, at + 1, name_end, names, 0, FIRST_FEATURE)
        if field != _UNWANTED:
            if seen >> field & 1:
                return False
            seen |= 1 << field
        if field in (CONTEXT, _UNWANTED) and start < end and data[start] in (_OPEN, _OPEN_ARRAY):
            at = _scan_flat(data, start, end, names, numbers, texts, row, field == CONTEXT)
            kind, number = TEXT, 0.0
        else:
            at, kind, number = read_scalar(data, start, end)
            if kind != NOTHING and not _suits(field, kind, number):
                return False
        if kind != NOTHING and field >= ID:
            texts[field - ID, 0, row], texts[field - ID, 1, row] = start, at
        elif kind != NOTHING and field != _UNWANTED:
            numbers[field, row] = abs(number)
        closed, at = at, after(data, at, end, _COMMA)
    return closed != DECLINED and after(data, closed, end, _CLOSE) == end


@kernel
def _suits(field: int, kind: int, number: float) -> bool:
    """`number` is NaN for what is not a number, and so fails each comparison."""
    if field == P:
        return 0 <= number <= 1
    if field == E:
        return number >= 0
    if field == WEIGHT:
        return number > 0
    return field == _UNWANTED or (field == ID and kind in (TEXT, INTEGER))


@kernel
def _scan_flat(
    data: Bytes, at: int, end: int, names: _Names, numbers: Floats, texts: Ints, row: int, is_context: bool
) -> int:
    """Past an object or an array of scalars. The context's are kept."""
    named = data[at] == _OPEN
    closer = _CLOSE if named else _CLOSE_ARRAY
    at = skip_spaces(data, at + 1, end)
    if at < end and data[at] == closer:
        return at + 1
    for position in range(MAX_CONTEXT_FIELDS):
        start, field = at, names.by_position[position]
        if named:
            start, name_end = read_name(data, at, end)
            if start == DECLINED:
                break
            field = names.last_seen[position]
            if field == _UNWANTED or _find(data, at + 1, name_end, names, field, field + 1) == _UNWANTED:
                field = _find(data, at + 1, name_end, names, FIRST_FEATURE, len(names.start))
                names.last_seen[position] = field
        at, kind, number = read_scalar(data, start, end)
        if at == DECLINED:
            break
        if is_context and field != _UNWANTED:
            numbers[field, row] = number
            is_text = kind in (TEXT, BOOLEAN)
            texts[field - ID, 0, row] = start if is_text else NULL
            texts[field - ID, 1, row] = at if is_text else NULL
        at = skip_spaces(data, at, end)
        if at < end and data[at] == closer:
            return at + 1
        at = after(data, at, end, _COMMA)
    return DECLINED


@kernel
def _find(data: Bytes, start: int, end: int, names: _Names, first: int, last: int) -> int:
    for field in range(first, last):
        if same_bytes(data, start, end, names.data, names.start[field], names.end[field]):
            return field
    return _UNWANTED
