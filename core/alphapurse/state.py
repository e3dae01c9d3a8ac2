"""A key's state as bytes. It names its own rule, so a key keeps its rule whatever the settings become.

Version 1: a version byte, the header's length in two bytes, the header as MessagePack
[rule, alpha, parameters], then the rule's row of floats. All numbers are little-endian.
"""

import functools
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.errors import AlphapurseError, UsageError
from alphapurse.rules import Rule, rule_type
from alphapurse.rules.loop import DISCOVERIES, SPENT, TESTS, WEALTH, Tests

VERSION = 1
_PREFIX = struct.Struct("<BH")
_HEADER = msgspec.msgpack.Decoder(tuple[str, float, dict[str, float]])
_FLOAT = np.dtype("<f8")


class StateError(AlphapurseError):
    """Stored state can't be read. It is never replaced by a fresh one: that would spend its wealth again."""


class Group(NamedTuple):
    """The keys that share a rule: where they stand in the list given, and a row of floats each."""

    rule: Rule
    members: Ints
    rows: Floats


@dataclass(frozen=True)
class Standing:
    """Where each of some keys stands."""

    tests: Ints
    discoveries: Ints
    #: The rule's estimate of the false discoveries so far.
    spent: Floats
    wealth: Floats
    #: The level that the next test would get at weight 1.
    next_level: Floats
    alpha: Floats

    @property
    def estimated_fdp(self) -> Floats:
        return self.spent / np.maximum(self.discoveries, 1)


@functools.lru_cache(maxsize=4096)
def initial_state(rule: Rule) -> bytes:
    return _header(rule) + rule.initial_state().astype(_FLOAT).tobytes()


def read_rule(state: bytes) -> Rule:
    if len(state) < _PREFIX.size:
        raise StateError(f"a key's state is damaged: it has only {len(state)} bytes")
    version, length = _PREFIX.unpack_from(state)
    if version != VERSION:
        raise StateError(
            f"a key's state has format {version}, and this release reads {VERSION}; upgrade alphapurse"
        )
    rule = _rule_of(bytes(state[_PREFIX.size : _PREFIX.size + length]))
    if len(state) != len(initial_state(rule)):
        raise StateError(
            f"a key's state is damaged: {rule} takes {len(initial_state(rule))} bytes, got {len(state)}"
        )
    return rule


def read_standing(states: Sequence[bytes]) -> Standing:
    return standing_of(list(unpack(states)))


def standing_of(groups: Sequence[Group]) -> Standing:
    size = sum(len(group.members) for group in groups)
    tests, discoveries = np.empty((2, size), np.int64)
    spent, wealth, next_level, alpha = np.empty((4, size))
    for rule, members, rows in groups:
        count = len(members)
        preview = Tests.blank(np.arange(count), np.full(count, np.nan), np.zeros(count, bool), np.ones(count))
        rule.run(rows, preview)
        tests[members], discoveries[members] = rows[:, TESTS], rows[:, DISCOVERIES]
        spent[members], wealth[members] = rows[:, SPENT], rows[:, WEALTH]
        next_level[members], alpha[members] = preview.level, rule.alpha
    return Standing(tests, discoveries, spent, wealth, next_level, alpha)


def unpack(states: Sequence[bytes]) -> Iterator[Group]:
    """The states by rule, with no Python step per key."""
    lengths = np.fromiter(map(len, states), np.int64, len(states))
    distinct = set(lengths.tolist())
    for length in distinct:
        members = np.flatnonzero(lengths == length)
        chosen = states if len(distinct) == 1 else [states[member] for member in members.tolist()]
        table = np.frombuffer(b"".join(chosen), np.uint8).reshape(len(members), length)
        while True:
            rule = read_rule(states[members[0]])
            start = len(_header(rule))
            if len(members) == 1 or (table[:, :start] == table[0, :start]).all():
                yield Group(rule, members, _floats(table[:, start:]))
                break
            same = (table[:, :start] == table[0, :start]).all(axis=1)
            yield Group(rule, members[same], _floats(table[same, start:]))
            members, table = members[~same], table[~same]


def pack(group: Group) -> list[bytes]:
    header = np.frombuffer(_header(group.rule), np.uint8)
    body = group.rows.astype(_FLOAT, copy=False).view(np.uint8)
    table = np.empty((len(body), len(header) + body.shape[1]), np.uint8)
    table[:, : len(header)], table[:, len(header) :] = header, body
    states: list[bytes] = table.view(f"V{table.shape[1]}").ravel().tolist()
    return states


def _floats(table: np.typing.NDArray[np.uint8]) -> Floats:
    rows = table.copy().view(_FLOAT).astype(np.float64, copy=False)
    if not np.isfinite(rows).all():
        raise StateError("a key's state is damaged: it holds a number that is not finite")
    return rows


@functools.lru_cache(maxsize=4096)
def _header(rule: Rule) -> bytes:
    header = msgspec.msgpack.encode((rule.name, rule.alpha, rule.parameters))
    return _PREFIX.pack(VERSION, len(header)) + header


def _rule_of(header: bytes) -> Rule:
    try:
        name, alpha, parameters = _HEADER.decode(header)
        return _shared(rule_type(name), alpha, tuple(parameters.items()))
    except (msgspec.DecodeError, UnicodeDecodeError, UsageError) as error:
        raise StateError(f"a key's state can't be read: {error}") from None


# By class and not by name, since a notebook may define a rule again.
@functools.lru_cache(maxsize=4096)
def _shared(kind: type[Rule], alpha: float, parameters: tuple[tuple[str, float], ...]) -> Rule:
    return kind.create(alpha, dict(parameters))
