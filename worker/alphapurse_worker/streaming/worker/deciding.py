"""One partition's records in; decisions, dead letters and changes of state out.

Each record yields one decision or one dead letter, and a dead letter changes no state. Nothing that a
decision depends on is kept here, so a caller whose commit fails just drops the result.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.context import Context
from alphapurse.engine import Outcome
from alphapurse.errors import InputError, UsageError
from alphapurse.matching import Read
from alphapurse.policy import Policy
from alphapurse.weights.checkpoint import Checkpoint
from alphapurse_worker.streaming.codec.batches import PackedBatch, pack, pack_spans
from alphapurse_worker.streaming.codec.dead_letters import pack_dead_letters
from alphapurse_worker.streaming.codec.decisions import distinct_rules, write_decisions
from alphapurse_worker.streaming.codec.event_columns import Events, read_events
from alphapurse_worker.streaming.codec.foreign_formats import with_hints
from alphapurse_worker.streaming.codec.header_filter import drop_headers
from alphapurse_worker.streaming.codec.limits import MAX_REPEAT_WINDOW, Limits
from alphapurse_worker.streaming.codec.records import Records, unpack
from alphapurse_worker.streaming.worker.notices import Notices
from alphapurse_worker.streaming.worker.ruling import EventBatch, decide_events


@dataclass(frozen=True)
class Processed:
    decisions: list[PackedBatch]
    dead_letters: list[PackedBatch]
    #: The table's new values, with None for one to delete; and those among them that are not states.
    changes: dict[bytes, bytes | None]
    records: Mapping[bytes, bytes | None]
    keys: list[str]
    #: `slots`, `outcome` and `timestamps` have a row for each well-formed event; index 0 is a dead letter.
    slots: Ints
    outcome: Outcome
    timestamps: Ints
    reasons: Counter[str]
    #: The model in force, and the fields that it reads.
    checkpoint: Checkpoint
    context: Context


class Processor:
    def __init__(
        self,
        policy: Policy,
        limits: Limits | None = None,
        repeat_window: int = 0,
        dropped_headers: Sequence[str] = (),
        batch_field: str | None = None,
    ) -> None:
        if not 0 <= repeat_window <= MAX_REPEAT_WINDOW:
            raise UsageError(f"the repeat window must be from 0 to {MAX_REPEAT_WINDOW}, got {repeat_window}")
        self._policy = policy
        self._limits = limits or Limits()
        self._repeat_window = repeat_window
        self._dropped_headers = dropped_headers
        self._batch_field = batch_field
        self._notices = Notices(policy)

    def warm_up(self) -> None:
        """Load or compile the machine code now, and not in the middle of a transaction."""
        values = [b'{"p":0.5,"e":2}', b'{"id":1,"action":"start"}']
        records = unpack(pack([b"a", b"b"], values, 0)[0].seal(-1, -1, -1, transactional=False), 0)
        for rule in self._policy.rules:
            Processor(Policy(rule), batch_field=self._batch_field).process(
                0, records, lambda keys: [None] * len(keys), None, 0
            )

    def process(
        self,
        partition: int,
        records: Records,
        read_states: Read,
        checkpoint: Checkpoint | None,
        now_ms: int,
    ) -> Processed:
        checkpoint = checkpoint or Checkpoint(version=0)
        names = checkpoint.numeric_names, checkpoint.category_names
        events = read_events(
            records, *names, self._limits.event_bytes, self._batch_field, self._limits.start_bytes
        )
        errors = dict(events.invalid)
        valid = records.take(events.rows) if errors else records

        distinct, slots = valid.key.distinct()
        table_keys = cast(list[bytes], distinct.tolist())
        keys = list(map(bytes.decode, table_keys))
        states = read_states(table_keys)

        learned = _learned_weights(checkpoint, partition, valid.offsets, events)
        spare = self._limits.event_bytes - valid.sizes
        given = EventBatch(
            table_keys, keys, slots, events, learned, checkpoint.version, spare, checkpoint.scale_for
        )
        ruling = decide_events(self._policy, given, states, read_states, self._repeat_window, now_ms)
        outcome, changes = ruling.verdicts.outcome, dict(ruling.records)
        errors |= {int(events.rows[row]): error for row, error in ruling.refused.items()}

        rules, rule_of_key, examples = distinct_rules(outcome.rules)
        self._notices.check_rules(keys, outcome.rules, examples)

        template = write_decisions(
            keys, slots, events, ruling.verdicts, rules, rule_of_key, partition, valid.offsets
        )
        tested: slice | Ints = slice(None)
        if outcome.index.all():
            changes.update(zip(table_keys, cast(list[bytes], outcome.states), strict=True))
        else:
            tested = np.flatnonzero(outcome.index)
            template = [(label, column[tested]) for label, column in template]
            for slot in np.unique(slots[tested]).tolist():
                changes[table_keys[slot]] = cast(bytes, outcome.states[slot])
            for row in np.flatnonzero(outcome.index == 0).tolist():
                errors.setdefault(int(events.rows[row]), _lacking(outcome, int(slots[row])))
        room = self._limits.decision_batch_bytes
        headers = drop_headers(valid.headers[tested], self._dropped_headers)
        return Processed(
            decisions=pack_spans(valid.key[tested], template, headers, now_ms, room),
            dead_letters=pack_dead_letters(
                partition, records, with_hints(records, errors), now_ms, self._limits
            ),
            changes=changes,
            records=ruling.records,
            keys=keys,
            slots=slots,
            outcome=outcome,
            timestamps=valid.timestamps,
            reasons=Counter(error.reason for error in errors.values()),
            checkpoint=checkpoint,
            context=events.context,
        )


def _learned_weights(checkpoint: Checkpoint, partition: int, offsets: Ints, events: Events) -> Floats | None:
    """NaN for the events that training may have seen: weighing those would be look-ahead."""
    if checkpoint.is_unit:
        return None
    return np.where(
        offsets >= checkpoint.offsets.get(partition, 0), checkpoint.weights(events.context), np.nan
    )


def _lacking(outcome: Outcome, slot: int) -> InputError:
    rule = outcome.rules[slot]
    name = "e" if rule.takes_e else "p"
    return InputError(f"the event has no {name}, which its key's rule, {rule.name}, needs", f"no_{name}")
