"""The engine with its keys' states in memory and a learner beside it.

No look-ahead: the learner is shown a test only after it is decided, and fits at row counts that don't
depend on how the stream is cut into calls.
"""

import os
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from alphapurse import snapshot
from alphapurse.arrays import Floats, Ints, Objects
from alphapurse.assumptions import Checker, warn_of
from alphapurse.context import Context, Record
from alphapurse.decisions import Decision, Decisions
from alphapurse.engine import Batch, Outcome, check_batch, decide_batch
from alphapurse.errors import UsageError
from alphapurse.frames import aligned
from alphapurse.inputs import as_context, as_floats, as_p_values, as_slots
from alphapurse.learner_settings import LearnerSettings
from alphapurse.policy import Policy
from alphapurse.rules import Rule, make_rule
from alphapurse.saving import replace_file
from alphapurse.state import Standing, initial_state, read_rule, read_standing
from alphapurse.training import Learner
from alphapurse.weights import Checkpoint

DEFAULT_KEY = "default"
_LEARNING = LearnerSettings()
# Small enough for a batch's arrays to stay in the processor's cache.
_BATCH_ROWS = 32_768


class Decider:
    """Decides tests as they come, one at a time or by the array. Not for use from two threads at once.

    `rule` is a name (with `alpha` and the rule's parameters), a Rule or a Policy. Given context, it learns
    weights unless `learning` is None or a frozen `model` is given.

    >>> decider = Decider("paced", alpha=0.1)
    >>> decider.test(0.0004, key="checkout").discovery
    True
    >>> decider.test_many([0.3, 0.002], keys="checkout").index.tolist()
    [2, 3]
    """

    def __init__(
        self,
        rule: str | Rule | Policy = "paced",
        alpha: float | None = None,
        *,
        learning: LearnerSettings | None = _LEARNING,
        model: Checkpoint | None = None,
        **parameters: float,
    ) -> None:
        if isinstance(rule, str):
            rule = make_rule(rule, 0.05 if alpha is None else alpha, **parameters)
        elif alpha is not None or parameters:
            raise UsageError("a Rule or a Policy has its own alpha and parameters; set them there")
        self.policy = rule if isinstance(rule, Policy) else Policy(rule)
        self.learning = learning
        self.model = model
        self.learner: Learner | None = None
        self._states: dict[str, bytes] = {}
        self.checker = Checker()

    @property
    def checkpoint(self) -> Checkpoint | None:
        """The model that the next test would be weighed by."""
        return self.learner.checkpoint if self.model is None and self.learner else self.model

    def keys(self) -> list[str]:
        return list(self._states)

    def rule_of(self, key: str = DEFAULT_KEY) -> Rule:
        """A key keeps the rule of its first test."""
        return read_rule(self._state_of(key))

    def standing(self, *keys: str) -> Standing:
        """The wealth, counts and next level of the keys named, or else of all in `keys()`."""
        return read_standing([self._state_of(key) for key in keys or self._states])

    def test(
        self,
        p: float | None = None,
        context: Record = None,
        key: str = DEFAULT_KEY,
        *,
        weight: float | None = None,
        e: float | None = None,
        label: bool | None = None,
    ) -> Decision:
        """Decide one test. `context` is a mapping of names to values, or a sequence of numbers."""
        return self.test_many(
            None if p is None and e is not None else [p],
            None if context is None else Context.from_records([context]),
            keys=key if isinstance(key, str) else [key],
            weights=None if weight is None else [weight],
            e=None if e is None else [e],
            labels=None if label is None else [label],
        )[0]

    def test_many(
        self,
        p: Any = None,
        context: Any = None,
        *,
        keys: Any = None,
        weights: Any = None,
        e: Any = None,
        labels: Any = None,
        categorical: Collection[str] = (),
    ) -> Decisions:
        """Decide tests in order. A NaN p spends nothing, and neither does a call with bad input."""
        if p is None and e is None:
            raise UsageError("expected p-values, or e-values as e=")
        context, keys, weights, e, labels = aligned(e if p is None else p, context, keys, weights, e, labels)
        e = None if e is None else as_floats("e", e)
        evidence = np.full(len(e), np.nan) if p is None else as_p_values(p)
        size = len(evidence)
        names, slots = as_slots(DEFAULT_KEY if keys is None else keys, size)
        batch = Batch(slots, evidence, e, None if weights is None else as_floats("weight", weights))
        check_batch(batch, len(names))
        rules = [self.rule_of(name) for name in names]
        if p is None or e is None:
            _check_evidence(names, rules, given_e=p is None)
        context = Context(size) if context is None else as_context(context, size, categorical)
        labels = None if labels is None else _as_labels(labels, size)
        decisions = Decisions._blank(_spread(names, slots), _spread([rule.name for rule in rules], slots))
        for rows in self._batches(context):
            keys, part = _part_of(batch, names, rows)
            checkpoint = self.checkpoint
            outcome = self._decide(keys, part, context[rows], checkpoint)
            decisions._fill(rows, outcome, checkpoint.version if checkpoint else 0)
            warn_of(self.checker.observe(keys, part.slots, outcome, context[rows], checkpoint))
            self._review(part, outcome, context[rows], None if labels is None else labels[rows])
        return decisions

    def check_weights(self, *, complete: bool = True) -> None:
        """Warn of all that the tests so far show, such as weights that average over 1. Call it at the end."""
        warn_of(self.checker.finish(complete))

    def to_bytes(self) -> bytes:
        """Everything: the settings, each key's state and the whole learner."""
        learner = self.learner.to_bytes() if self.learner else None
        model = self.model.to_bytes() if self.model else None
        policy = snapshot.describe(self.policy)
        return snapshot.encode(
            snapshot.Snapshot(
                policy, self.learning, model, learner, self._states, self.checker.weights.pooled
            )
        )

    @classmethod
    def from_bytes(cls, data: bytes, policy: Policy | None = None) -> Self:
        """Go on where `to_bytes` left off. A `policy` applies to new keys only."""
        saved = snapshot.decode(data)
        model = Checkpoint.from_bytes(saved.model) if saved.model else None
        decider = cls(policy or snapshot.rebuild(saved.policy), learning=saved.learning, model=model)
        decider.learner = Learner.from_bytes(saved.learner) if saved.learner else None
        decider._states, decider.checker.weights.pooled = saved.states, saved.supplied
        return decider

    def save(self, path: str | os.PathLike[str]) -> None:
        """Replace the file whole or not at all."""
        replace_file(Path(path), [self.to_bytes()])

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        return cls.from_bytes(Path(path).read_bytes())

    def _state_of(self, key: str) -> bytes:
        return self._states.get(key) or initial_state(self.policy.rule_for(key))

    def _batches(self, context: Context) -> Iterator[slice]:
        """Slices that end where a fit is due. Learning starts at the first row that has any context."""
        start, learns_from = 0, len(context)
        rule = next((rule for rule in self.policy.rules if rule.takes_context), None)
        if self.learner is None and self.learning and self.model is None and rule:
            learns_from = context.first_filled_row()
        while start < len(context):
            if start == learns_from and self.learning and rule:
                self.learner, learns_from = Learner(self.learning, rule), len(context)
            if self.learner and self.model is None and self.learner.is_due:
                self.learner.fit()
                warn_of(self.checker.note_left_out(self.learner.report.left_out))
            stop = min(
                start + min(self.learner.room if self.learner else _BATCH_ROWS, _BATCH_ROWS), learns_from
            )
            yield slice(start, stop)
            start = stop

    def _decide(
        self, keys: list[str], batch: Batch, context: Context, checkpoint: Checkpoint | None
    ) -> Outcome:
        if checkpoint is not None and not checkpoint.is_unit:
            batch = replace(batch, learned=checkpoint.weights(context))
        outcome = decide_batch(self.policy, keys, [self._states.get(key) for key in keys], batch)
        self._states.update((key, state) for key, state in zip(keys, outcome.states, strict=True) if state)
        return outcome

    def _review(self, batch: Batch, outcome: Outcome, context: Context, labels: Floats | None) -> None:
        """Pass the decided tests that a model could weigh to the learner."""
        if self.learner is None:
            return
        tested = outcome.index > 0
        rows = tested & np.array([rule.takes_context for rule in outcome.rules])[batch.slots]
        if batch.supplied is not None:
            rows &= np.isnan(batch.supplied)
        if self.learner and self.model is None and rows.any():
            p, level, weight = outcome.p[rows], outcome.level[rows], outcome.weight[rows]
            known = None if labels is None else labels[rows]
            self.learner.observe(context[rows], p, level, weight, outcome.discovery[rows], known)


def _check_evidence(keys: list[str], rules: list[Rule], given_e: bool) -> None:
    for key, rule in zip(keys, rules, strict=True):
        if rule.takes_e != given_e:
            wanted = "e-values, not p-values" if rule.takes_e else "p-values; for e-values use e-lond"
            raise UsageError(f"key {key!r} has the rule {rule.name}, which takes {wanted}")


def _as_labels(given: Any, size: int) -> Floats:
    labels = as_floats("label", given)
    if len(labels) != size or not np.isin(labels[~np.isnan(labels)], (0, 1)).all():
        raise UsageError(f"expected a label of true, false or NaN for each of {size} tests")
    return labels


def _spread(by_key: list[str], slots: Ints) -> Objects:
    values = np.array(by_key, object)
    # A read-only view, for one key, takes no memory a row.
    return np.broadcast_to(values, len(slots)) if len(values) == 1 < len(slots) else values[slots]


def _part_of(batch: Batch, keys: list[str], rows: slice) -> tuple[list[str], Batch]:
    slots = batch.slots[rows]
    if len(keys) > 1:
        present, slots = np.unique(slots, return_inverse=True)
        keys = [keys[slot] for slot in present.tolist()]
    e, supplied = (None if values is None else values[rows] for values in (batch.e, batch.supplied))
    return keys, Batch(slots, batch.p[rows], e, supplied)
