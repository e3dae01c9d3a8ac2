"""Writes a batch's decisions as JSON, a column at a time. Id and context pass through as they came."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Verdicts:
    """What the answers to a batch of events say. A finish or a cancel has its start's model and context."""

    outcome: Outcome
    model: Ints
    context_json: Spans
    #: By row: "open" or "cancelled"; and when the test that the row closes was started.
    states: Mapping[int, str]
    started: Mapping[int, int]


def write_decisions(
    keys: Sequence[str],
    slots: Ints,
    events: Events,
    verdicts: Verdicts,
    rules: Sequence[Rule],
    rule_of_key: Ints,
    partition: int,
    offsets: Ints,
) -> Template:
    """One decision for each event, tested or not: the caller leaves out those with index 0."""
    outcome = verdicts.outcome
    discovery = outcome.discovery.astype(np.int64)
    discovery[list(verdicts.states)] = 2
    return [
        (b'{"key":', _json(keys)[slots]),
        *_optional(b',"id":', events.id),
        (b',"index":', _json(outcome.index.tolist())),
        (b',"p":', _json(outcome.p.tolist())),
        (b',"level":', _json(outcome.level.tolist())),
        (b',"discovery":', _json([False, True, None])[discovery]),
        (b',"weight":', _json(outcome.weight.tolist())),
        (b',"wealth":', _json(outcome.wealth.tolist())),
        (b",", Spans.of([_rule_fields(rule) for rule in rules])[rule_of_key[slots]]),
        (b',"model":', _counts(verdicts.model)),
        (b',"partition":%d,"offset":' % partition, _json(offsets.tolist())),
        *_optional(b',"context":', verdicts.context_json),
        (b',"lag":', _endings(events, verdicts)),
    ]


def _endings(events: Events, verdicts: Verdicts) -> Spans:
    """The lag, the fields that only some decisions have, and the closing brace."""
    outcome, plain = verdicts.outcome, Spans.repeat(b"0}", len(verdicts.model))
    held = np.flatnonzero((outcome.released != outcome.index) | (outcome.lag > 0))
    pairs = zip(outcome.lag[held].tolist(), outcome.released[held].tolist(), strict=True)
    endings = dict(zip(held.tolist(), map(b'%d,"released":%d'.__mod__, pairs), strict=True))
    states = {row: state.encode() for row, state in verdicts.states.items()}
    for field, by_row in (
        (b',"batch":%b', events.batches),
        (b',"state":"%b"', states),
        (b',"started":%d', verdicts.started),
    ):
        for row, value in by_row.items():
            endings[row] = endings.get(row, b"0") + field % value
    return plain.replaced(list(endings), [ending + b"}" for ending in endings.values()])


def _counts(values: Ints) -> Spans:
    """Nearly always they are all one number."""
    is_constant = len(values) and values.min() == values.max()
    return Spans.repeat(b"%d" % values[0], len(values)) if is_constant else _json(values.tolist())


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
