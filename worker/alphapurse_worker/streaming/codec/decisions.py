"""Writes a batch's decisions as JSON, a column at a time. Id and context pass through as they came."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from alphapurse.arrays import Ints
from alphapurse.engine import Outcome
from alphapurse.rules import Rule
from alphapurse_worker.streaming.codec.batches import Template
from alphapurse_worker.streaming.codec.event_columns import Events
from alphapurse_worker.streaming.codec.spans import NULL, Spans

_ENCODER = msgspec.json.Encoder()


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
) -> Template:
    """One decision for each event, tested or not: the caller leaves out those with index 0."""
    return [
        (b'{"key":', _json(keys)[slots]),
        *_optional(b',"id":', events.id),
        (b',"index":', _json(outcome.index.tolist())),
        (b',"p":', _json(outcome.p.tolist())),
        (b',"level":', _json(outcome.level.tolist())),
        (b',"discovery":', _json([False, True])[outcome.discovery.astype(np.int64)]),
        (b',"weight":', _json(outcome.weight.tolist())),
        (b',"wealth":', _json(outcome.wealth.tolist())),
        (b",", Spans.of([_rule_fields(rule) for rule in rules])[rule_of_key[slots]]),
        (b',"model":', _json([0, model])[outcome.modelled.astype(np.int64)]),
        (b',"partition":%d,"offset":' % partition, _json(offsets.tolist())),
        *_optional(b',"context":', events.context_json),
        (b"}", Spans.repeat(b"", len(slots))),
    ]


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


def _optional(label: bytes, column: Spans) -> Template:
    """JSON's null where the column has none."""
    absent = column.start == NULL
    return [(label, Spans(b"null", np.zeros(len(column), np.int64), 4 * absent)), (b"", column)]
