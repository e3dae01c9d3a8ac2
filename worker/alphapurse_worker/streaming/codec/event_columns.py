"""A batch of records as columns of events: the scanner first, then `read_event` for what it declined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from alphapurse.arrays import Bools, Floats, Ints, Objects
from alphapurse.context import Context
from alphapurse.errors import InputError
from alphapurse_worker.streaming.codec.event_parser import (
    TEST_ACTIONS,
    Event,
    KeyChange,
    read_batch_label,
    read_event,
)
from alphapurse_worker.streaming.codec.limits import MAX_EVENT_BYTES
from alphapurse_worker.streaming.codec.records import Records
from alphapurse_worker.streaming.codec.scanner import FIRST_FEATURE, ID, WEIGHT, E, P, scan
from alphapurse_worker.streaming.codec.spans import Spans


@dataclass(frozen=True)
class Events:
    """The valid events of a batch. Numbers are NaN where absent."""

    rows: Ints  # Each event's row among the records.
    p: Floats
    e: Floats
    weight: Floats
    id: Spans  # As JSON, null where absent.
    context_json: Spans
    context: Context  # Only the fields that were asked for.
    invalid: dict[int, InputError]  # The other rows.
    actions: dict[int, str]  # Starts and cancels, by place among the events.
    changes: dict[int, KeyChange]  # Likewise.
    batches: dict[int, bytes]  # Labels as JSON, likewise.


def read_events(
    records: Records,
    numeric_names: Sequence[str] = (),
    category_names: Sequence[str] = (),
    max_bytes: int = MAX_EVENT_BYTES,
    batch_field: str | None = None,
    max_start_bytes: float = math.inf,
) -> Events:
    names = list(dict.fromkeys([*category_names, *numeric_names]))
    found = scan(records.key, records.value, names)
    sizes = records.sizes
    # An event with no result may have an action, which the scanner doesn't read.
    valid = found.accepted & (sizes <= max_bytes) & ~(np.isnan(found.numbers[P]) & np.isnan(found.numbers[E]))

    declined: dict[int, Event] = {}
    invalid: dict[int, InputError] = {}
    for row in np.flatnonzero(~valid).tolist():
        try:
            _check_size(sizes[row], max_bytes)
            event = read_event(records.key.at(row), records.value.at(row))
            _check_size(sizes[row], max_start_bytes if event.action == "start" else max_bytes)
            declined[row] = event
        except InputError as error:
            invalid[row] = InputError(str(error), error.reason)  # Without its traceback's frames.

    fields = {name: field for field, name in enumerate(names, FIRST_FEATURE)}
    numbers = {name: found.numbers[fields[name]] for name in numeric_names}
    # A numeric field's text is kept too, where it has any: a model may read "2.5" as a number.
    texts = {name: found.texts[field - ID] for name, field in fields.items()}
    textual = [name for name in names if declined or name in category_names or texts[name].lengths.any()]
    categories = {name: np.full(len(records), None, dtype=object) for name in textual}
    for name, column in categories.items():
        column[valid] = _categories(texts[name][valid])
    ids, contexts = found.texts[:2]
    if declined:
        late, events = list(declined), list(declined.values())
        valid[late] = True
        found.numbers[: WEIGHT + 1, late] = np.array([(event.p, event.e, event.weight) for event in events]).T
        ids = ids.replaced(late, [event.id for event in events])
        contexts = contexts.replaced(late, [event.context for event in events])
        context = Context.from_json_records([event.fields for event in events] if names else [], names)
        for name in numbers:
            numbers[name][late] = context.number(name)
        for name in categories:
            categories[name][late] = context.category(name)

    changing = {row: event.change for row, event in declined.items() if event.change}
    valid[list(changing)] = False  # A change to a key is in no batch.
    labels = {} if batch_field is None else _batch_labels(records, valid, batch_field, invalid)
    valid[list(changing)] = True
    rows = np.flatnonzero(valid)
    places = np.cumsum(valid) - 1 if declined or labels else rows
    actions = {
        int(places[row]): e.action for row, e in declined.items() if e.action in TEST_ACTIONS and valid[row]
    }
    changes = dict(zip(places[list(changing)].tolist(), changing.values(), strict=True))
    batches = dict(zip(places[list(labels)].tolist(), labels.values(), strict=True))
    kept = rows if invalid else slice(None)
    p, e, weight = (found.numbers[field][kept] for field in (P, E, WEIGHT))
    context = Context(len(records), numbers, categories)[kept]
    return Events(rows, p, e, weight, ids[kept], contexts[kept], context, invalid, actions, changes, batches)


def _check_size(size: int, limit: float) -> None:
    if size > limit:
        raise InputError(f"the record has {size} bytes, and the limit is {limit}", "too_large")


def _batch_labels(
    records: Records, valid: Bools, field: str, invalid: dict[int, InputError]
) -> dict[int, bytes]:
    """By row. An event with a bad label moves from `valid` to `invalid`."""
    labels, rows = {}, np.flatnonzero(valid)
    for row, value in zip(rows.tolist(), records.value[rows].tolist(), strict=True):
        try:
            if label := read_batch_label(value or b"", field):
                labels[row] = label
        except InputError as error:
            valid[row], invalid[row] = False, InputError(str(error), error.reason)
    return labels


def _categories(texts: Spans) -> Objects:
    distinct, slots = texts.distinct()
    return np.array([_category(text) for text in distinct.tolist()], dtype=object)[slots]


def _category(text: bytes | None) -> str | None:
    if text is None:
        return None
    return msgspec.json.decode(text, type=str) if text.startswith(b'"') else text.decode()
