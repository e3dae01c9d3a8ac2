"""A key's state as bytes. It names its own rule, so a key keeps its rule whatever the settings become.

Version 2: a version byte, the header's length in two bytes, the header as MessagePack
[rule, alpha, parameters], then the rule's row of floats, and a tail while the key holds tests back. All
numbers are little-endian. A length of 65,535 means that the real one follows in four bytes, as a long
`gamma` needs. Version 1 is the same with no tail, and its keys have no lag.
"""

import functools
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np

from alphapurse.arrays import Bools, Floats, Ints
from alphapurse.deferring import run_deferred
from alphapurse.errors import StateError as StateError
from alphapurse.errors import UsageError
from alphapurse.holding import Group, Timing, no_tickets, read_accounts, run_group
from alphapurse.rules import Rule, escrow, guard, rule_type
from alphapurse.rules.base import Parameter, Scale, unscaled
from alphapurse.rules.deferred import DeferredRule
from alphapurse.rules.loop import DISCOVERIES, SPENT, TESTS, WEALTH, Tests

VERSION = 2
_PREFIX, _LONG_PREFIX, _LONG = struct.Struct("<BH"), struct.Struct("<BHI"), 0xFFFF
_HEADER = msgspec.msgpack.Decoder(tuple[str, float, dict[str, Parameter]])
_FLOAT = np.dtype("<f8")


@dataclass(frozen=True)
class Standing:
    """Where each of some keys stands. Every field is an array with an entry for each key.

    Attributes:
        tests: The tests so far, open ones included.
        discoveries: The discoveries so far.
        spent: The rule's estimate of the false discoveries so far.
        wealth: What the key can stake now.
        next_level: The level that the next test would get.
        alpha: The key's error rate.
        open: The tests that have started and not finished.
        held: The wealth staked on them.
        lag: The lag in force.
        guard_tripped: Whether `lag="auto"` has found the key's tests dependent.

    >>> from alphapurse import Decider
    >>> decider = Decider(alpha=0.1)
    >>> _ = decider.test_many([0.0001, 0.7], keys="checkout")
    >>> standing = decider.standing("checkout")
    >>> standing.discoveries.tolist(), standing.next_level.round(4).tolist()
    ([1], [0.007])
    """

    tests: Ints
    discoveries: Ints
    spent: Floats
    wealth: Floats
    next_level: Floats
    alpha: Floats
    open: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    held: Floats = field(default_factory=lambda: np.zeros(0))
    lag: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    guard_tripped: Bools = field(default_factory=lambda: np.zeros(0, bool))

    @property
    def estimated_fdp(self) -> Floats:
        """The wealth spent for each discovery."""
        return self.spent / np.maximum(self.discoveries, 1)

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=8, edgeitems=3):
            return f"Standing({', '.join(f'{name}={column}' for name, column in vars(self).items())})"


@functools.lru_cache(maxsize=4096)
def initial_state(rule: Rule) -> bytes:
    return _header(rule) + rule.initial_state().astype(_FLOAT).tobytes()


def read_header(state: bytes) -> bytes:
    """The bytes before the row, which keys with one rule share."""
    if (length := int.from_bytes(state[1 : _PREFIX.size], "little")) < _LONG:
        return state[: _PREFIX.size + length]
    return state[: _LONG_PREFIX.size + int.from_bytes(state[_PREFIX.size : _LONG_PREFIX.size], "little")]


def read_rule(state: bytes) -> Rule:
    if len(state) < _PREFIX.size:
        raise StateError(f"a key's state is damaged: it has only {len(state)} bytes")
    if not 1 <= state[0] <= VERSION:
        raise StateError(
            f"a key's state has format {state[0]}, and this release reads up to {VERSION}; upgrade alphapurse"
        )
    header = bytes(read_header(state))
    rule = _rule_of(header)
    size = len(header) + _row_bytes(rule)
    if len(state) < size or (len(state) > size and not ((rule.can_hold or rule.waits_for) and state[0] > 1)):
        raise StateError(f"a key's state is damaged: {rule} takes {size} bytes, got {len(state)}")
    return rule


def read_standing(states: Sequence[bytes], weight: float = 1.0, scale_for: Scale = unscaled) -> Standing:
    return standing_of(list(unpack(states)), weight, scale_for)


def accounts_of(groups: Sequence[Group]) -> Floats:
    """Each key's account of held tests, as `escrow` lays it out. A key that holds none has released all."""
    accounts = np.zeros((sum(len(group.members) for group in groups), escrow.ACCOUNT))
    for _, members, rows, tails in groups:
        accounts[members, escrow.RELEASED] = rows[:, TESTS]
        accounts[members[list(tails)]] = read_accounts(list(tails.values()))
    return accounts


def tripped_in(group: Group) -> Bools:
    return group.rows[:, guard.PAIRS] < 0 if group.rule.bounds.guarded else np.zeros(len(group.rows), bool)


def standing_of(groups: Sequence[Group], weight: float = 1.0, scale_for: Scale = unscaled) -> Standing:
    """`weight` is a learned one for the next test, under the rules that take it."""
    size = sum(len(group.members) for group in groups)
    tests, discoveries, open_tests, lag = np.zeros((4, size), np.int64)
    spent, wealth, next_level, alpha, held = np.zeros((5, size))
    tripped = np.zeros(size, bool)
    for group in groups:
        rule, members, rows, tails = group
        tests[members], discoveries[members] = rows[:, TESTS], rows[:, DISCOVERIES]
        spent[members], wealth[members], alpha[members] = rows[:, SPENT], rows[:, WEALTH], rule.alpha
        tripped[members] = has_tripped = tripped_in(group)
        learned = weight * scale_for(rule) if rule.takes_context else 1
        next_level[members], lag[members] = _preview(group, has_tripped, learned)
        if tails:
            holding, accounts = members[list(tails)], read_accounts(list(tails.values()))
            open_tests[holding], held[holding] = accounts[:, escrow.OPEN], accounts[:, escrow.STAKED]
            discoveries[holding] += accounts[:, escrow.UNCREDITED].astype(np.int64)
    return Standing(tests, discoveries, spent, wealth, next_level, alpha, open_tests, held, lag, tripped)


def _preview(group: Group, tripped: Bools, weight: float) -> tuple[Floats, Ints]:
    count, timing = len(group.members), None
    learned, weights = np.full(count, weight != 1), np.full(count, float(weight))
    tests = Tests.blank(np.arange(count), np.full(count, np.nan), learned, weights)
    if isinstance(group.rule, DeferredRule):
        # The level of a sure discovery, in a batch of its own or in time to help every waiting test.
        timing = Timing.plain(count)
        tests.p[:], timing.start[:] = 0.0, -np.inf
        run_deferred(group.rule, group.copy(), tests, timing)
        return tests.level, np.zeros(count, np.int64)
    if group.tails or group.rule.bounds.lag or tripped.any():
        group, timing = group.copy(), Timing.plain(count)
        timing.action[tripped | bool(group.rule.bounds.lag)] = escrow.PREVIEW
        timing.action[list(group.tails)] = escrow.PREVIEW
    if timing is None:
        group.rule.run(group.rows, tests)
        return tests.level, tests.position
    return tests.level, run_group(group, tests, timing, no_tickets())[0]


def unpack(states: Sequence[bytes]) -> Iterator[Group]:
    """The states by rule, with no Python step for a key that holds nothing."""
    by_rule: dict[Rule, list[Group]] = {}
    for part in _parts(states):
        by_rule.setdefault(part.rule, []).append(part)
    for rule, parts in by_rule.items():
        if len(parts) == 1:
            yield parts[0]
            continue
        members = np.concatenate([part.members for part in parts])
        order, offset = np.argsort(members), 0
        tails: dict[int, bytes] = {}
        places = np.argsort(order).tolist()
        for part in parts:
            tails |= {places[offset + row]: tail for row, tail in part.tails.items()}
            offset += len(part.members)
        yield Group(rule, members[order], np.concatenate([part.rows for part in parts])[order], tails)


def _parts(states: Sequence[bytes]) -> Iterator[Group]:
    """The states by length and header."""
    lengths = np.fromiter(map(len, states), np.int64, len(states))
    distinct = set(lengths.tolist())
    for length in distinct:
        members = np.flatnonzero(lengths == length)
        chosen = states if len(distinct) == 1 else [states[member] for member in members.tolist()]
        table = np.frombuffer(b"".join(chosen), np.uint8).reshape(len(members), length)
        while True:
            rule, start = read_rule(states[members[0]]), len(read_header(states[members[0]]))
            if len(members) == 1 or (table[:, :start] == table[0, :start]).all():
                yield _group(rule, members, table[:, start:])
                break
            same = (table[:, :start] == table[0, :start]).all(axis=1)
            yield _group(rule, members[same], table[same, start:])
            members, table = members[~same], table[~same]


def pack(group: Group) -> list[bytes]:
    header = np.frombuffer(_header(group.rule), np.uint8)
    body = group.rows.astype(_FLOAT, copy=False).view(np.uint8)
    table = np.empty((len(body), len(header) + body.shape[1]), np.uint8)
    table[:, : len(header)], table[:, len(header) :] = header, body
    states: list[bytes] = table.view(f"V{table.shape[1]}").ravel().tolist()
    for row, tail in group.tails.items():
        states[row] += tail
    return states


def _group(rule: Rule, members: Ints, table: np.typing.NDArray[np.uint8]) -> Group:
    size = _row_bytes(rule)
    rows = table[:, :size].copy().view(_FLOAT).astype(np.float64, copy=False)
    if not np.isfinite(rows).all():
        raise StateError("a key's state is damaged: it holds a number that is not finite")
    return Group(
        rule, members, rows, dict(enumerate(map(bytes, table[:, size:]))) if table.shape[1] > size else {}
    )


def _row_bytes(rule: Rule) -> int:
    return len(initial_state(rule)) - len(_header(rule))


@functools.lru_cache(maxsize=4096)
def _header(rule: Rule) -> bytes:
    header = msgspec.msgpack.encode((rule.name, rule.alpha, rule.parameters))
    if len(header) < _LONG:
        return _PREFIX.pack(VERSION, len(header)) + header
    return _LONG_PREFIX.pack(VERSION, _LONG, len(header)) + header


def _rule_of(header: bytes) -> Rule:
    try:
        prefix = _LONG_PREFIX if _PREFIX.unpack_from(header)[1] == _LONG else _PREFIX
        name, alpha, parameters = _HEADER.decode(header[prefix.size :])
        return _shared(rule_type(name), alpha, tuple(parameters.items()), header[0])
    except (msgspec.DecodeError, UnicodeDecodeError, UsageError) as error:
        raise StateError(f"a key's state can't be read: {error}") from None


# By class and not by name, since a notebook may define a rule again.
@functools.lru_cache(maxsize=4096)
def _shared(
    kind: type[Rule], alpha: float, parameters: tuple[tuple[str, Parameter], ...], version: int
) -> Rule:
    return (kind.create_unguarded if version == 1 else kind.create)(alpha, dict(parameters))
