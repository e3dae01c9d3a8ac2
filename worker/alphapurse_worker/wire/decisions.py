"""Writes a batch's decisions as JSON, a column at a time. Id and context pass through as they came."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from alphapurse.arrays import Ints
from alphapurse.engine import Outcome
from alphapurse.rules import Rule
from alphapurse_worker.wire.events import Events
from alphapurse_worker.wire.kernels import kernel
from alphapurse_worker.wire.spans import NULL, Bytes, Spans, copy_bytes

_ENCODER = msgspec.json.Encoder()
_NULL = np.frombuffer(b"null", np.uint8)


def write_decisions(
    keys: Sequence[str],
    slots: Ints,
    events: Events,
    outcome: Outcome,
    rules: Sequence[Rule],
    rule_of_key: Ints,
    model: int,
    partition: int,
    offsets: Ints,
) -> Spans:
    """One decision for each event, tested or not: the caller leaves out those with index 0."""
    return _join(
        (b'{"key":', _json(keys)[slots]),
        (b',"id":', events.id),
        (b',"index":', _json(outcome.index.tolist())),
        (b',"p":', _json(outcome.p.tolist())),
        (b',"level":', _json(outcome.level.tolist())),
        (b',"discovery":', _json([False, True])[outcome.discovery.astype(np.int64)]),
        (b',"weight":', _json(outcome.weight.tolist())),
        (b',"wealth":', _json(outcome.wealth.tolist())),
        (b",", Spans.of([_rule_fields(rule) for rule in rules])[rule_of_key[slots]]),
        (b',"model":', _json([0, model])[outcome.modelled.astype(np.int64)]),
        (b',"partition":%d,"offset":' % partition, _json(offsets.tolist())),
        (b',"context":', events.context_json),
        (b"}", Spans.repeat(b"", len(slots))),
    )


def distinct_rules(rules: Sequence[Rule]) -> tuple[list[Rule], Ints, Ints]:
    """The different rules, each key's place among them, and the first key of each.

    Keys share a few rule objects, and telling them apart by identity runs no Python code per key.
    """
    identities = np.fromiter(map(id, rules), np.int64, len(rules))
    _, firsts, places = np.unique(identities, return_index=True, return_inverse=True)
    return [rules[first] for first in firsts.tolist()], places, firsts


@lru_cache(maxsize=256)
def _rule_fields(rule: Rule) -> bytes:
    fields: dict[str, Any] = {"rule": rule.name, "alpha": rule.alpha}
    if rule.parameters:
        fields["parameters"] = dict(rule.parameters)
    return _ENCODER.encode(fields)[1:-1]


def _json(values: Sequence[object]) -> Spans:
    return Spans.lines(_ENCODER.encode_lines(values))


def _join(*columns: tuple[bytes, Spans]) -> Spans:
    """Row by row, each label followed by its column's value."""
    lengths = np.zeros(len(columns[0][1]), np.int64)
    for label, column in columns:
        lengths += np.where(column.start == NULL, len(_NULL), column.lengths) + len(label)
    end = np.cumsum(lengths)
    out, cursors = np.empty(int(lengths.sum()), np.uint8), end - lengths
    for label, column in columns:
        _append(np.frombuffer(label, np.uint8), column.array, column.start, column.end, out, cursors)
    return Spans(out.tobytes(), end - lengths, end)


@kernel
def _append(label: Bytes, data: Bytes, start: Ints, end: Ints, out: Bytes, cursors: Ints) -> None:
    for row in range(len(cursors)):
        at = copy_bytes(label, 0, len(label), out, cursors[row])
        if start[row] == NULL:
            cursors[row] = copy_bytes(_NULL, 0, len(_NULL), out, at)
        else:
            cursors[row] = copy_bytes(data, start[row], end[row], out, at)
