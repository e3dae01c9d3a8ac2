"""Runs `step` on a table in memory, with a learner and a checker beside it."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.assumptions import Checker, Finding, warn_of
from alphapurse.decider.arguments import Call
from alphapurse.decider.delayed_labels import DelayedLabels, with_ids
from alphapurse.decider.learning import LearnerFeed, context_at_start
from alphapurse.decider.schedule import check_order
from alphapurse.decisions import Decision, Decisions
from alphapurse.engine.deferred import check_deferred
from alphapurse.engine.events import Events
from alphapurse.engine.parsing import Event
from alphapurse.engine.step import Step, step
from alphapurse.errors import AssumptionWarning, InputError, RowError, UsageError
from alphapurse.learner_settings import LearnerSettings
from alphapurse.policy import Policy
from alphapurse.rules import Guarantee, Rule
from alphapurse.state.key import accounts_of, counts_of, initial_state, read_rule, unpack
from alphapurse.state.records import OpenRecord
from alphapurse.state.series import MOST_SERIES
from alphapurse.state.table import MemoryTable
from alphapurse.training import Learner
from alphapurse.training.learner import require_torch
from alphapurse.weights import Checkpoint

# Small enough for a batch's arrays to stay in the processor's cache.
_BATCH_ROWS = 32_768
_FEWEST_ROWS_BETWEEN_LABELS = 64

#: Which refusals raise an error before anything is spent. Arrays may hold repeats, and list open tests again.
Raises = Literal["all", "of arrays", "none"]
#: Is given some rows of a call, and their step.
Take = Callable[[slice | Ints, Step], None]


class RevisionWarning(UserWarning):
    """A call has turned tests of earlier calls into discoveries."""


class Runner:
    """What a `Decider` holds. The command line calls its public methods too."""

    def __init__(
        self,
        policy: Policy,
        learning: LearnerSettings | None,
        model: Checkpoint | None,
        repeat_window: int = 0,
    ) -> None:
        self.policy, self.learning, self.model, self.repeat_window = policy, learning, model, repeat_window
        self.checker = Checker()
        #: The tests of earlier calls that the latest call turned into discoveries, as `toad` may.
        self.revised: list[Decision] = []
        #: The rows so far, tested or not.
        self.rows = 0
        self.table = MemoryTable()
        self._feed, self._labels = LearnerFeed(), DelayedLabels()
        self._left_out: tuple[str, ...] = ()
        self._findings: list[Finding] = []
        self._refusals: list[InputError] = []

    @property
    def checkpoint(self) -> Checkpoint | None:
        """The model that the next test would be weighed by."""
        learner = self._feed.learner
        return learner.checkpoint if self.model is None and learner else self.model

    def run_call(self, call: Call, raises: Raises = "of arrays") -> Decisions:
        """Decide arrays, or what `call_of_events` gives."""
        decisions = Decisions._blank(call.events, call.rules)
        self._run(call, raises, decisions._fill)
        return decisions

    def call_of_events(self, keys: Sequence[str], events: Sequence[Event]) -> Call:
        """Of events as the parser gives them, each with its key."""
        batch = Events.of(keys, events)
        rules = list(map(self._rule_of, batch.keys))
        for rule in (rule for rule in rules if rule.waits_for):
            raise UsageError(f"{rule.name} waits for {rule.waits_for}, so it takes no events; use test_many")
        return Call(batch, rules, are_events=True)

    def _state_of(self, key: str) -> bytes:
        return self.table.states.get(key.encode(errors="surrogatepass")) or initial_state(
            self.policy.rule_for(key)
        )

    def _rule_of(self, key: str) -> Rule:
        return read_rule(self._state_of(key))

    def _accounts_of(self, keys: Sequence[str]) -> Floats:
        return accounts_of(list(unpack([self._state_of(key) for key in keys])))

    def _step(self, events: Events) -> Step:
        if (checkpoint := self.checkpoint) is not None and not checkpoint.is_unit:
            events = events.weighed(
                checkpoint.weights(events.context), checkpoint.version, checkpoint.scale_for
            )
        return step(self.policy, events, self.table, repeat_window=self.repeat_window)

    def _run(self, call: Call, raises: Raises, take: Take) -> None:
        trial = self._try(call, raises)
        is_learning = self.model is None and (self._feed.learner or self._learns_from(call) < len(call))
        if is_learning:
            require_torch()  # Now, while nothing is spent.
        self.revised, self._findings, self._refusals = [], [], []
        if trial and not is_learning and not self._is_steered(call):
            self._commit(call, trial)
            take(slice(None), trial)
        elif any(rule.waits_for for rule in call.rules):
            # A deferred rule's rows come last, and uncut.
            is_deferred = call.rule_has(lambda rule: rule.waits_for)
            others, deferred = np.flatnonzero(~is_deferred), np.flatnonzero(is_deferred)
            for rows, done in self._steps(call[others]):
                take(others[rows], done)
            self._commit(part := call[deferred], done := self._step(part.events))
            take(deferred, done)
        else:
            for rows, done in self._steps(call):
                take(rows, done)
        # Only now, as a warning may be raised as an error, and all that was spent must have been answered.
        self._warn()

    def _try(self, call: Call, raises: Raises) -> Step | None:
        """Raise whatever the call will raise. Returns the step that it took to find out, if it took one."""
        events, timing = call.events, call.events.timing
        rules = (*self.policy.rules, *call.rules)
        if timing and not np.isnan(timing.deadline).all() and all(r.waits_for != "deadlines" for r in rules):
            raise UsageError(f"{self.policy.default.name} takes no deadlines; only toad does")
        if any(rule.waits_for for rule in call.rules):
            _require_holding(call)
            for group in unpack([self._state_of(key) for key in events.keys]):
                check_deferred(group, events.slots, call.has_evidence, events.batch().supplied, timing)
        has_order = timing is not None and not (np.isnan(timing.start).all() and np.isnan(timing.lag).all())
        ids_matter = "id" in events.columns and bool(self.table.records or self.repeat_window)
        may_fill = raises != "none" and "series" in events.columns and self._may_run_out_of_series(events)
        needs_trial = raises == "all" or call.needs_trial or may_fill or (has_order and ids_matter)
        trial = self._step(events) if needs_trial else None
        if trial and raises != "none":
            _raise_for_refusals(call, trial, raises)
        if timing and has_order:
            is_new = call.has_evidence if trial is None else trial.outcome.index > 0
            is_new[list(trial.origins if trial else ())] = False
            tests = np.array([counts_of(self._state_of(key))[0] for key in events.keys], np.int64)
            check_order(timing, events.slots, is_new, tests, self._accounts_of(events.keys))
        return trial

    def _may_run_out_of_series(self, events: Events) -> bool:
        room = MOST_SERIES - len(self.table.records)
        return len(events) >= room and len(set(events.values("series"))) >= room

    def _learns_from(self, call: Call) -> int:
        """Learning starts at the first row that has any context."""
        may_begin = self._feed.learner is None and self.learning and self.model is None
        is_wanted = may_begin and any(rule.takes_context for rule in self.policy.rules)
        return call.events.context.first_filled_row() if is_wanted else len(call)

    def _is_steered(self, call: Call) -> bool:
        has_labels = call.labels is not None and any(rule.bounds.steer for rule in call.rules)
        return has_labels or bool(self._labels.waiting)

    def _steps(self, call: Call) -> Iterator[tuple[slice, Step]]:
        """Commit the call in slices that end where a review or a label is due, or a key is changed."""
        feed, start, learns_from = self._feed, 0, self._learns_from(call)
        is_steered, length = self._is_steered(call), _BATCH_ROWS
        if is_steered and call.labels is not None:
            call, length = (
                replace(call, events=with_ids(call.events, self.rows + 1)),
                _FEWEST_ROWS_BETWEEN_LABELS,
            )
        for end in (part.stop for part in call.events.parts()):
            while start < end:
                if start == learns_from and self.learning:
                    rule = next(rule for rule in self.policy.rules if rule.takes_context)
                    feed.learner, feed.room, learns_from = Learner(self.learning, rule), 0, len(call)
                stop = min(start + length, learns_from, end)
                if feed.learner and self.model is None:
                    if feed.room <= 0 and feed.review(self._accounts_of):
                        self._left_out = feed.learner.report.left_out
                    stop = min(stop, start + feed.room)
                done = self._step((part := call[start:stop]).events)
                if is_steered:
                    standing = self._labels.rows_before_one_is_due(done, part.labels, part.label_delay)
                    length = min(max(2 * standing, _FEWEST_ROWS_BETWEEN_LABELS), _BATCH_ROWS)
                    if standing < len(part):
                        done = self._step((part := call[start : (stop := start + standing)]).events)
                self._commit(part, done)
                if is_steered and (due := self._labels.take(done, part.labels, part.label_delay)):
                    labelled = self._step(due)
                    self.table.write(labelled.states, labelled.records)
                yield slice(start, stop), done
                start = stop

    def _commit(self, call: Call, done: Step) -> None:
        events, outcome, checkpoint = done.events, done.outcome, self.checkpoint
        self.table.write(done.states, done.records)
        # A refused event changes nothing, but a row of an array keeps its number.
        self.rows += (rows := len(events) - (len(done.errors) if call.are_events else 0))
        if not call.are_events:
            self._refusals += [error for row, error in done.refused.items() if not _is_shown_again(done, row)]
        self.revised += [
            Decision._of(events.keys[slot], index, p, level, True, 1.0, wealth, outcome.rules[slot].name, 0)
            for slot, index, p, level, wealth in outcome.revisions
        ]
        is_learning = self._feed.learner is not None and self.model is None
        context = context_at_start(done) if checkpoint else events.context
        if is_learning and not all(rule.waits_for for rule in call.rules):
            self._feed.room -= rows
            self._feed.take(done, context, call.labels)
        # Batches and deadlines say nothing about dependence, except to batch-prds.
        self.checker.expects_dependence |= (events.timing is not None or "batch" in events.columns) and all(
            not rule.waits_for or rule.guarantee is Guarantee.FDR_BATCHES for rule in call.rules
        )
        self._findings += self.checker.observe_step(done, context, checkpoint, call.labels)
        for key in map(bytes.decode, done.changed_keys):
            self._feed.unreleased.forget(key)
            self._labels.waiting.pop(key, None)

    def _warn(self) -> None:
        repeats = [error for error in self._refusals if error.reason == "repeated"]
        others = [error for error in self._refusals if error.reason != "repeated"]
        for what, errors in (("repeated tests", repeats), ("refused events", others)):
            if errors:
                warnings.warn(
                    f"{what}, which spend nothing: {len(errors):,}; the first: {errors[0]}", stacklevel=5
                )
        warn_of(self._findings + self.checker.note_left_out(self._left_out))
        if len(self.table.states) > sum(
            float(r.parameters.get("max_keys", np.inf)) for r in self.policy.rules
        ):
            message = "there are more keys than max_keys, so the error rate over all keys is not controlled"
            warnings.warn(message, AssumptionWarning, stacklevel=5)
        if self.revised:
            first = self.revised[0]
            message = (
                f"earlier tests that have now become discoveries: {len(self.revised):,}; the first is test "
                f"{first.index} of key {first.key!r:.80}, and `Decider.revised` has them all"
            )
            warnings.warn(message, RevisionWarning, stacklevel=5)


def _require_holding(call: Call) -> None:
    """A rule that waits can't hold results back, and that is the first thing to say."""
    if (timing := call.events.timing) is not None:
        holds = replace(timing, label=np.zeros(len(call))).holds
        for slot in np.unique(call.events.slots[holds]).tolist():
            call.rules[slot].require_holding("lags, or tests that start and finish")


def _is_shown_again(done: Step, row: int) -> bool:
    """Whether a row of an array only lists a test that an earlier call has started."""
    return isinstance(done.left_open.get(row), OpenRecord) and "action" not in done.events.columns


def _raise_for_refusals(call: Call, done: Step, raises: Raises) -> None:
    for row, error in sorted((done.errors if call.are_events else done.refused).items()):
        if error.reason == "cannot_hold" and not call.are_events:
            raise UsageError(f"key {done.events.keys[done.events.slots[row]]!r}: {error}")
        if raises == "all":
            raise error
        if error.reason != "repeated" and not _is_shown_again(done, row):
            raise RowError(row, str(error), error.reason)
