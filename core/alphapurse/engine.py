"""A batch of tests and their keys' states in; decisions and new states out.

The result does not depend on how a stream is cut into batches, and nothing given is changed, so a
caller that fails to commit just drops the outcome.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alphapurse.arrays import Bools, Floats, Ints
from alphapurse.errors import InputError, UsageError
from alphapurse.policy import Policy
from alphapurse.rules import Rule
from alphapurse.rules.loop import TESTS, Tests
from alphapurse.state import Group, Standing, initial_state, pack, standing_of, unpack


@dataclass(frozen=True)
class Batch:
    """Tests in order. `slots` says which of the batch's keys each belongs to. NaN is an absent value."""

    slots: Ints
    p: Floats
    e: Floats | None = None
    #: The sender's own weights.
    supplied: Floats | None = None
    #: A model's weights, for the tests of a contextual rule that came with none.
    learned: Floats | None = None


@dataclass(frozen=True)
class Outcome:
    """One entry a test in the arrays, one a key in the lists.

    A test that lacked what its key's rule takes, a p-value or an e-value, has index 0 and no level.
    """

    index: Ints
    p: Floats
    level: Floats
    discovery: Bools
    weight: Floats
    wealth: Floats
    #: Whether the weight was the model's.
    modelled: Bools
    states: list[bytes | None]
    rules: list[Rule]
    _opening: Sequence[Group]
    _groups: Sequence[Group]

    @cached_property
    def before(self) -> Standing:
        return standing_of(self._opening)

    @cached_property
    def after(self) -> Standing:
        return standing_of(self._groups)

    @property
    def is_past_horizon(self) -> bool:
        """Whether a key has had more tests than its rule's horizon, and so gets level 0 from now on."""
        finite = (group for group in self._groups if group.rule.horizon < np.inf)
        return any(rows[:, TESTS].max() > rule.horizon for rule, _, rows in finite)


def decide_batch(
    policy: Policy, keys: Sequence[str], states: Sequence[bytes | None], batch: Batch
) -> Outcome:
    """Decide a batch. `keys` are distinct; a state of None is a new key, whose rule the policy gives."""
    check_batch(batch, len(keys))
    opening = list(unpack(_opening_states(policy, keys, states)))
    groups = [Group(rule, members, rows.copy()) for rule, members, rows in opening]
    tests = _run_groups(groups, batch, len(keys))
    if not tests.position.all():
        skipped = tests.position == 0
        tests.level[skipped] = tests.weight[skipped] = np.nan
        tests.learned[skipped] = False
    new_states, rules = np.empty((2, len(keys)), object)
    for group in groups:
        packed = np.fromiter(pack(group), object, len(group.members))
        # A key starts with its first test, and takes the rule in force then.
        packed[group.rows[:, TESTS] == 0] = None
        new_states[group.members], rules[group.members] = packed, group.rule
    return Outcome(
        index=tests.position,
        p=tests.p,
        level=tests.level,
        discovery=tests.p <= tests.level,
        weight=tests.weight,
        wealth=tests.wealth,
        modelled=tests.learned,
        states=new_states.tolist(),
        rules=rules.tolist(),
        _opening=opening,
        _groups=groups,
    )


def check_batch(batch: Batch, key_count: int) -> None:
    """Raise for the first value that can't be tested."""
    size = len(batch.slots)
    if size and not 0 <= batch.slots.min() <= batch.slots.max() < key_count:
        raise UsageError(f"slots must be from 0 to {key_count - 1}")
    largest = np.finfo(np.float64).max
    for name, values, low, high, expected in (
        ("p", batch.p, 0.0, 1.0, "from 0 to 1"),
        ("e", batch.e, 0.0, np.inf, "0 or more"),
        ("weight", batch.supplied, 5e-324, largest, "finite and above 0"),
        ("weight", batch.learned, 5e-324, largest, "finite and above 0"),
    ):
        if values is None:
            continue
        if values.shape != (size,):
            raise UsageError(f"expected one {name} for each of {size} tests, got shape {values.shape}")
        bad = (values < low) | (values > high)
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"position {row}: {name} must be {expected}, got {values[row]}", f"bad_{name}")


def _opening_states(policy: Policy, keys: Sequence[str], states: Sequence[bytes | None]) -> list[bytes]:
    if len(keys) != len(states):
        raise UsageError(f"expected a state for each of {len(keys)} keys, got {len(states)}")
    default = initial_state(policy.default)
    if not policy.patterns:
        return [default if state is None else state for state in states]
    return [
        initial_state(policy.rule_for(key)) if state is None else state
        for key, state in zip(keys, states, strict=True)
    ]


def _run_groups(groups: Sequence[Group], batch: Batch, key_count: int) -> Tests:
    slots = np.ascontiguousarray(batch.slots, np.int64)
    if len(groups) == 1:
        return _run_group(groups[0], batch, slice(None), slots)
    size = len(slots)
    tests = Tests.blank(np.empty(size, np.int64), np.empty(size), np.empty(size, bool), np.empty(size))
    group_of_key, row_of_key = np.empty((2, key_count), np.int64)
    for number, group in enumerate(groups):
        group_of_key[group.members], row_of_key[group.members] = number, np.arange(len(group.members))
    group_of_test = group_of_key[slots]
    for number, group in enumerate(groups):
        chosen = np.flatnonzero(group_of_test == number)
        for whole, part in zip(
            tests, _run_group(group, batch, chosen, row_of_key[slots[chosen]]), strict=True
        ):
            whole[chosen] = part
    return tests


def _run_group(group: Group, batch: Batch, chosen: slice | Ints, slots: Ints) -> Tests:
    size = len(slots)
    if not group.rule.takes_e:
        p = np.array(batch.p[chosen], np.float64)
    elif batch.e is None:
        p = np.full(size, np.nan)
    else:
        p = 1 / np.maximum(batch.e[chosen], 1.0, dtype=np.float64)
    weight, learned = np.ones(size), np.zeros(size, bool)
    if batch.learned is not None and group.rule.takes_context:
        learned = ~np.isnan(batch.learned[chosen])
        np.copyto(weight, batch.learned[chosen], where=learned)
    if batch.supplied is not None:
        supplied = ~np.isnan(batch.supplied[chosen])
        np.copyto(weight, batch.supplied[chosen], where=supplied)
        learned &= ~supplied
    tests = Tests.blank(slots, p, learned, weight)
    group.rule.run(group.rows, tests)
    return tests
