"""`Decider`: the library's way in for tests that come over time."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

from alphapurse.assumptions import warn_of
from alphapurse.context import Context, Record
from alphapurse.decider.arguments import DEFAULT_KEY, Call, id_as_json, read_call
from alphapurse.decider.fast_path import PLAIN_NUMBERS, QuickRunner
from alphapurse.decider.learning import LearnerFeed
from alphapurse.decider.messages import BATCH_FIELD, Messages, key_for, read_message
from alphapurse.decider.saving import SavingRunner
from alphapurse.decisions import Answer, Decision, Decisions, OpenTest
from alphapurse.engine.fields import FIELDS
from alphapurse.engine.standing import read_standing
from alphapurse.engine.step import Step
from alphapurse.errors import InputError, UsageError
from alphapurse.inputs.frames import aligned
from alphapurse.inputs.values import as_key
from alphapurse.learner_settings import LearnerSettings
from alphapurse.policy import Policy
from alphapurse.rules import Rule, make_rule
from alphapurse.rules.base import GivenParameter
from alphapurse.state.records import (
    LONGEST_REPEAT_WINDOW,
    OPEN_PREFIX,
    OpenRecord,
    key_of,
    open_name,
    other_spelling,
)
from alphapurse.state.standing import Standing
from alphapurse.training import Learner
from alphapurse.typing import Column, ContextLike, Keys
from alphapurse.weights import Checkpoint

_LEARNING = LearnerSettings()
_PLAIN_IDS = (str, int)


class Decider(QuickRunner, SavingRunner):
    """Decides tests as they come, one at a time or by the array. Not for use from two threads at once.

    Args:
        rule: A rule's name, a `Rule`, or a `Policy` that gives rules by key.
        alpha: The error rate of each key, for a rule given by name. It is 0.05 if left out.
        learning: How to learn weights from context. None turns learning off.
        model: A frozen model to weigh with. Nothing is then learned.
        repeat_window: Leave a test untested if its id is among the last so many of its key. 0 is off.
        **parameters: The parameters of a rule given by name, such as `lag`.

    Raises:
        UsageError: The rule or a parameter is unknown, or a value would void the guarantee.

    >>> decider = Decider("paced", alpha=0.1)
    >>> decider.test(0.0004, key="checkout").discovery
    True
    >>> decider.test_many([0.3, 0.002], keys="checkout").index.tolist()
    [2, 3]
    >>> decider
    Decider(paced(alpha=0.1), keys=1, tests=3, discoveries=2)
    """

    def __init__(
        self,
        rule: str | Rule | Policy = "paced",
        alpha: float | None = None,
        *,
        learning: LearnerSettings | None = _LEARNING,
        model: Checkpoint | None = None,
        repeat_window: int = 0,
        **parameters: GivenParameter,
    ) -> None:
        if isinstance(rule, str):
            rule = make_rule(rule, 0.05 if alpha is None else alpha, **parameters)
        elif not isinstance(rule, Rule | Policy):
            hint = f" Did you mean `alpha={rule}`?" if isinstance(rule, Real) else ""
            raise UsageError(f"expected a rule's name, a Rule or a Policy, got {rule!r:.60}.{hint}")
        elif alpha is not None or parameters:
            raise UsageError("a Rule or a Policy has its own alpha and parameters; set them there")
        if repeat_window not in range(LONGEST_REPEAT_WINDOW + 1):
            raise UsageError(
                f"repeat_window must be from 0 to {LONGEST_REPEAT_WINDOW}, got {repeat_window!r}"
            )
        super().__init__(
            rule if isinstance(rule, Policy) else Policy(rule), learning, model, int(repeat_window)
        )
        self._singles = {}

    @property
    def learner(self) -> Learner | None:
        """What learns the weights, once a test has had context. Its `report` says how it is doing."""
        self._feed.flush()
        return self._feed.learner

    @learner.setter
    def learner(self, learner: Learner | None) -> None:
        self._feed = LearnerFeed(learner)

    def keys(self) -> list[str]:
        """The keys that have had a test, oldest first."""
        return [name.decode() for name in self.table.states]

    def rule_of(self, key: str = DEFAULT_KEY) -> Rule:
        """The rule of `key`. A key keeps the rule of its first test."""
        return self._rule_of(as_key(key))

    def standing(self, *keys: str, context: Record = None) -> Standing:
        """Where some keys stand. It starts no test and changes nothing.

        Args:
            *keys: The keys to look at. If none is named, all of `keys()`.
            context: That of a planned test. `next_level` is then the level that it would get now.

        Returns:
            The keys' counts, wealth, open tests and next levels.

        >>> Decider(alpha=0.1).standing("checkout").next_level.round(4).tolist()
        [0.007]
        """
        if context is not None and self.model is None and self._feed.learner and self._feed.room <= 0:
            self._feed.review(self._accounts_of)  # The next test would, and nothing can come between.
        checkpoint, states = self.checkpoint, [self._state_of(as_key(key)) for key in keys or self.keys()]
        if context is None or checkpoint is None:
            return read_standing(states)
        return read_standing(states, checkpoint.weight(context), checkpoint.scale_for)

    def test(
        self,
        p: float | None = None,
        context: Record = None,
        key: str = DEFAULT_KEY,
        *,
        weight: float | None = None,
        e: float | None = None,
        label: bool | None = None,
        id: str | int | None = None,
        batch: str | int | None = None,
    ) -> Decision:
        """Decide one test.

        Args:
            p: Its p-value. With None or NaN, nothing is tested or spent.
            context: What was known before the p-value: names with their values, or a sequence of numbers.
            key: The stream that it belongs to.
            weight: A weight of your own, chosen without seeing `p`, in place of a learned one.
            e: Its e-value, for a rule that takes one.
            label: Whether the effect is real, if you know. It checks the weights, and counts under `steer`.
            id: Its name, for the repeat window. The id of an open test finishes that test.
            batch: A label. Neighbouring tests with one label may depend on each other.

        Returns:
            The decision, which is true if it is a discovery.

        Raises:
            InputError: A value is out of range or of the wrong kind. Nothing is spent.
            UsageError: The key's rule takes the other of `p` and `e`, or can't take a batch.

        >>> Decider(alpha=0.1).test(0.0004, context={"visitors": 52_000}).discovery
        True
        """
        if type(p) in PLAIN_NUMBERS and type(key) is str and e is batch is label is None:
            assert p is not None
            decision = None
            if id is None or (type(id) in _PLAIN_IDS and self._is_only_a_name(id, key)):
                decision = self._test_quickly(p, context, key, weight)
            if decision is None and type(id) in _PLAIN_IDS and context is None and weight is None:
                decision = self._finish_quickly(id, p, key)  # type: ignore[arg-type]
            if decision is not None:
                return decision
        return self.test_many(
            None if p is None and e is not None else [p],
            None if context is None else Context.from_records([context]),
            keys=key if isinstance(key, str) else [key],
            weights=None if weight is None else [weight],
            e=None if e is None else [e],
            labels=None if label is None else [label],
            ids=None if id is None else [id],
            batches=None if batch is None else [batch],
        )[0]

    def test_many(
        self,
        p: Column | None = None,
        context: ContextLike | None = None,
        *,
        keys: Keys | None = None,
        weights: Column | None = None,
        e: Column | None = None,
        labels: Column | None = None,
        categorical: Collection[str] = (),
        ids: Column | None = None,
        lags: Column | int | None = None,
        batches: Column | None = None,
        starts: Column | None = None,
        finishes: Column | None = None,
        deadlines: Column | None = None,
        estimate: Column | None = None,
        se: Column | None = None,
        progress: Column | None = None,
        score: Column | None = None,
        series: Keys | None = None,
        label_delay: int = 0,
    ) -> Decisions:
        """Decide tests in order, with the same result as one at a time.

        Args:
            p: The p-values. A gap leaves its row untested.
            context: What was known before each p-value: a frame, a mapping of columns, a matrix or records.
            keys: One key for all, or a key a test.
            weights: Weights of your own, chosen without seeing `p`. A gap leaves the weight to the model.
            e: The e-values, for a rule that takes them.
            labels: True for a real effect and false for a null, where known.
            categorical: The context names whose numbers are codes.
            ids: The tests' names. A p-value under the id of an open test finishes that test.
            lags: For each test, how many of its key's previous tests it may depend on.
            batches: Labels. A key's neighbouring tests with one label may depend on each other. A batch rule
                decides them together, so a batch must come in one call.
            starts: When each test started, as numbers or times. Left out, it is the row's number, from 1.
            finishes: When each test finished. A result is known to the tests that start strictly later. A row
                with no result or no finish stays open.
            deadlines: For `toad`, the last start at which each test may still become a discovery. If that
                happens in a later call, it warns, and `revised` lists the new decisions.
            estimate: Effects in place of p-values. Higher is better.
            se: Their standard errors.
            progress: Under `steady`, the share of its planned sample that each look has. Looks need `ids`.
            score: Scores in place of p-values, each set against its series' reference or past.
            series: The series of each row within its key, or one for all.
            label_delay: Under `steer`, the label of a discovery counts this many of its key's tests later.

        Returns:
            A decision for each row.

        Raises:
            InputError: A value is out of range, of the wrong kind or out of order. Nothing is spent.
            UsageError: The lengths differ, or a key's rule can't take what is given.

        >>> Decider(alpha=0.1).test_many([0.0001, 0.4, 0.002], batches=["a", "a", "b"]).discovery.tolist()
        [True, False, True]
        """
        given = {"p": p, "e": e, "estimate": estimate, "se": se, "score": score}
        tests = next((column for column in given.values() if column is not None), None)
        named = given | {
            "context": context, "keys": keys, "weights": weights, "labels": labels, "ids": ids, "lags": lags,
            "batches": batches, "starts": starts, "finishes": finishes, "deadlines": deadlines,
            "progress": progress, "series": series, "label_delay": label_delay,
        }  # fmt: skip
        columns = dict(zip(named, aligned(tests, *named.values()), strict=True))
        return self.run_call(read_call(self._rule_of, columns, self.rows + 1, categorical))

    def start(
        self,
        id: str | int,
        context: Record = None,
        key: str = DEFAULT_KEY,
        *,
        weight: float | None = None,
        batch: str | int | None = None,
    ) -> OpenTest:
        """Set a test's level before its result is known. Its stake is held until it finishes.

        Args:
            id: Its name within the key, for `finish` or `cancel`.
            context: What is known of it, as for `test`.
            key: The stream that it belongs to.
            weight: A weight of your own.
            batch: A label that it shares with the neighbours that it may depend on.

        Returns:
            The open test, with its `level` and `index`.

        Raises:
            InputError: The id is open already, or the key has 10,000 open tests.
            UsageError: The key's rule can't hold a test open.

        >>> decider = Decider(alpha=0.1)
        >>> round(decider.start("exp-17").level, 4)
        0.007
        >>> decider.finish("exp-17", 0.0031).discovery
        True
        """
        is_plain = type(id) in _PLAIN_IDS and type(key) is str and batch is None
        if is_plain and (started := self._start_quickly(id, context, key, weight)):
            return started
        known = None if context is None else Context.from_records([context])
        given = {"weights": weight} | ({} if batch is None else {"batches": batch})
        return OpenTest._of(id, self._run_one(key, id, known, p=None, e=None, actions="start", **given))

    def finish(
        self,
        id: str | int,
        p: float | None = None,
        key: str = DEFAULT_KEY,
        *,
        e: float | None = None,
        label: bool | None = None,
    ) -> Decision:
        """Decide an open test at the level that it started with.

        Args:
            id: The name that it was started under.
            p: Its p-value.
            key: The key that it was started under.
            e: Its e-value, for a rule that takes one.
            label: Whether the effect is real, if you know.

        Returns:
            The decision, with the index, level and weight of the start.

        Raises:
            InputError: The id is not open, or the result is missing or out of range. The test stays open.
        """
        is_plain = (
            type(id) in _PLAIN_IDS and type(key) is str and type(p) in PLAIN_NUMBERS and e is label is None
        )
        if is_plain and (decision := self._finish_quickly(id, p, key)) is not None:  # type: ignore[arg-type]
            return decision
        given = ({} if p is None and e is not None else {"p": p}) | ({} if e is None else {"e": e})
        call = self._call_of(key, id, None, given | ({} if label is None else {"labels": label}))
        if not call.has_evidence.all():
            raise InputError(f"test {id!r:.60} needs a result to finish; to drop it, cancel it", "no_p")
        name, text = call.events.keys[0].encode(), id_as_json(id) or b""
        if all(
            open_name(name, each) not in self.table.records for each in (text, other_spelling(text) or text)
        ):
            raise InputError(f"key {key!r:.80} has no open test {id!r:.60}; start it first", "not_open")
        return self.run_call(call, "all")[0]

    def cancel(self, id: str | int, key: str = DEFAULT_KEY) -> OpenTest:
        """Drop an open test. It pays its whole stake, since it may have been dropped for looking bad.

        Args:
            id: The name that it was started under.
            key: The key that it was started under.

        Returns:
            The test as it started.

        Raises:
            InputError: The id is not open.
        """
        return OpenTest._of(id, self._run_one(key, id, p=None, e=None, actions="cancel"))

    def look(self, id: str | int, p: float | None = None, key: str = DEFAULT_KEY, **fields: Any) -> Answer:
        """Look at an experiment. The first look starts its test, under `steady`.

        Args:
            id: Its name within the key.
            p: A p-value of your own, in place of an effect.
            key: The stream that it belongs to.
            **fields: Those of an event: `estimate` and `se`, or `control` and `treatment`; `progress`; and
                `better`, `split`, `guardrails`, `always_valid`, `context`, `weight` or `tags`.

        Returns:
            The answer, which is true if this look wins. Its `state` is "open" while the test goes on.

        Raises:
            InputError: A value is missing or out of range. The test stays as it was.
            UsageError: A field is unknown, or the key's rule can't take a look before the last.

        >>> decider = Decider("steady", alpha=0.1)
        >>> decider.look("exp-17", estimate=0.012, se=0.005, progress=0.4).state
        'open'
        >>> won = decider.look("exp-17", estimate=0.011, se=0.003, progress=1)
        >>> won.discovery, round(won.lower, 4)
        (True, 0.0032)
        """
        is_early = fields.get("always_valid") or (
            isinstance(fields.get("progress"), Real) and fields["progress"] < 1
        )
        if is_early and not (rule := self.rule_of(key)).takes_looks:
            raise UsageError(f"key {key!r:.80} has the rule {rule.name}, which takes no looks; use steady")
        return self._answer(key, fields, id=id, p=p)

    def amend(self, id: str | int, p: float | None = None, key: str = DEFAULT_KEY, **fields: Any) -> Answer:
        """Judge a closed test's corrected data at its original level, or with no data void the test.

        Amending because of the result voids the guarantee. The arguments are those of `look`.

        Returns:
            The answer, whose `won` is the verdict as it now stands.

        Raises:
            InputError: The key doesn't remember the test as closed, or its rule is not `steady`.
        """
        return self._answer(key, fields, id=id, p=p, action="amend")

    def score(
        self, value: float, series: str | int | None = None, key: str = DEFAULT_KEY, **fields: Any
    ) -> Answer:
        """Test a score against its series' reference, or else against the series' own past.

        Args:
            value: The score. Higher is more anomalous.
            series: Its series within the key.
            key: The stream whose wealth pays.
            **fields: Those of an event, such as `id`, which a label needs, and `context` or `tags`.

        Returns:
            The answer, which is true if it is a discovery.

        Raises:
            InputError: The score isn't finite, or the series is new and the key has 100,000.

        >>> Decider("steady").score(7.3, series="api/latency").state
        'calibrating'
        """
        return self._answer(key, fields, score=value, series=series)

    def label(self, id: str | int, real: bool, key: str = DEFAULT_KEY) -> Answer:
        """Say whether a discovery was real. Under `steer` that moves the levels.

        Args:
            id: The discovery's name within the key.
            real: False for a false alarm. A second label replaces the first.
            key: The stream that it belongs to.

        Returns:
            The answer, whose `applied` is false if the key remembers no such discovery.
        """
        return self._answer(key, {}, id=id, label=real, action="label")

    def send(self, event: Mapping[str, Any], key: str | None = None) -> dict[str, Any]:
        """Decide one event as the worker would.

        Args:
            event: Its fields, as docs/messages.md lists them. `batch` holds its batch label.
            key: Its stream. By default the event's own field `key`, or else "default".

        Returns:
            The fields of its decision.

        Raises:
            InputError: The worker would dead-letter it, for the same `reason`. Nothing has changed.

        >>> Decider(alpha=0.1).send({"id": "exp-17", "action": "start"}, key="checkout")["state"]
        'open'
        """
        name, parsed = read_message(event, key_for(event, key))
        steps: list[Step] = []
        self._run(self.call_of_events([name], [parsed]), "all", lambda _, done: steps.append(done))
        return steps[0].answers.messages(steps[0].events, [0])[0]

    def send_many(self, events: Iterable[Mapping[str, Any]], key: str | None = None) -> list[dict[str, Any]]:
        """Decide events in order, as the worker would. Like the worker, it goes on past a refused one.

        Args:
            events: Each as for `send`.
            key: The stream of them all. By default each event's own field `key`, or else "default".

        Returns:
            An answer for each. A refused event changes nothing and is warned of, and its answer has the
            `state` "refused", a `reason` and a `message`.
        """
        sent = Messages(events, key)
        self._run(self.call_of_events(sent.keys, sent.events), "none", sent.take)
        if refusals := [answer["message"] for answer in sent.answers if answer.get("state") == "refused"]:
            message = f"refused events, which spend nothing: {len(refusals):,}; the first: {refusals[0]}"
            warnings.warn(message, stacklevel=2)
        return sent.answers

    def open_tests(self, *keys: str) -> list[OpenTest]:
        """The tests that have started and not finished, by key and index, of the keys named or of all."""
        found = (
            OpenTest._stored(key_of(name).decode(), OpenRecord.from_bytes(value))
            for name, value in self.table.scan(OPEN_PREFIX)
        )
        wanted = set(map(as_key, keys))
        return sorted(
            (each for each in found if not keys or each.key in wanted), key=lambda t: (t.key, t.index)
        )

    def check_weights(self, *, complete: bool = True) -> None:
        """Warn of all that the tests so far show, such as weights that average over 1. Call it at the end.

        Args:
            complete: False if later tests may still even things out.
        """
        warn_of(self.checker.finish(complete))

    def __repr__(self) -> str:
        standing, policy = self.standing(), self.policy
        counts = {"tests": standing.tests, "discoveries": standing.discoveries, "open": standing.open}
        parts = [repr(policy if policy.patterns else policy.default), f"keys={len(self.table.states)}"]
        parts += [f"{name}={each.sum()}" for name, each in counts.items() if name != "open" or each.any()]
        if (checkpoint := self.checkpoint) and not checkpoint.is_unit:
            parts.append(f"model={checkpoint.version}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def _call_of(
        self, key: str, identity: str | int, context: Context | None, cells: Mapping[str, Any]
    ) -> Call:
        columns = {name: [cell] for name, cell in {"keys": key, "ids": identity, **cells}.items()}
        return read_call(self._rule_of, {**columns, "context": context}, self.rows + 1)

    def _run_one(
        self, key: str, identity: str | int, context: Context | None = None, **cells: Any
    ) -> Decision:
        return self.run_call(self._call_of(key, identity, context, cells), "all")[0]

    def _answer(self, key: str, fields: Mapping[str, Any], **own: Any) -> Answer:
        if unknown := fields.keys() - FIELDS.keys() - {BATCH_FIELD}:
            raise UsageError(f"an event has no field {min(unknown)!r}; it has {', '.join(FIELDS)}")
        return Answer(self.send({**fields, **own}, key))
