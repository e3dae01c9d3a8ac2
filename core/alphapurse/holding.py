"""Runs a rule on its keys: in its quick loop where results count at once, and in escrow where they don't.

What a key holds is stored behind its row, as a tail: MessagePack of its account and its three lists.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import msgspec
import numpy as np

from alphapurse.arrays import Bools, Floats, Ints
from alphapurse.errors import StateError
from alphapurse.rules import Rule, segments
from alphapurse.rules.escrow import ACCOUNT, ACTIVE, REFUND, TEST, TICKET, Escrow, Holds
from alphapurse.rules.lists import Lists
from alphapurse.rules.loop import WEALTH, Tests

_TAIL = msgspec.msgpack.Decoder(tuple[list[float], bytes, bytes, bytes])
_FLOAT = np.dtype("<f8")


class Group(NamedTuple):
    """The keys that share a rule: where they stand in the list given, a row each, and tails by row."""

    rule: Rule
    members: Ints
    rows: Floats
    tails: dict[int, bytes]

    def copy(self) -> "Group":
        return Group(self.rule, self.members, self.rows.copy(), dict(self.tails))


@dataclass(frozen=True)
class Timing:
    """For each row, what it asks for and what holds its result back. `escrow.Holds` describes the fields.

    Only a rule that waits for deadlines reads `deadline`, which is on the same scale as `start`.
    """

    action: Ints
    ticket: Ints
    label: Floats
    lag: Floats
    start: Floats
    finish: Floats
    deadline: Floats

    @classmethod
    def plain(cls, size: int) -> Self:
        """Tests that count at once."""
        action, ticket = np.zeros((2, size), np.int64)
        return cls(action, ticket, np.zeros(size), *np.full((4, size), np.nan))

    @property
    def holds(self) -> Bools:
        return (self.action != TEST) | (self.label != 0) | ~np.isnan(self.lag) | ~np.isnan(self.finish)  # type: ignore[no-any-return]

    def __getitem__(self, rows: slice | Ints) -> Self:
        return type(self)(*(np.ascontiguousarray(column[rows]) for column in vars(self).values()))


def no_tickets() -> Floats:
    return np.zeros((1, TICKET))


def run_group(group: Group, tests: Tests, timing: Timing | None, tickets: Floats) -> tuple[Ints, Ints]:
    """Decide the tests, changing the group and the tickets. Returns each test's lag and RELEASED."""
    rule, lag = group.rule, np.zeros(len(tests.p), np.int64)
    if timing is None and not group.tails and not rule.bounds.lag:
        rule.run(group.rows, tests)
    else:
        tests.wealth[:] = group.rows[tests.slot, WEALTH]
        holding = np.full(len(group.rows), rule.bounds.lag > 0)
        holding[list(group.tails)] = True
        if timing is not None and (holds := timing.holds).any():
            rule.require_holding("lags, batches, or tests that start and finish")
            holding[tests.slot[holds]] = True
        if not holding.all():
            rule.run(group.rows, tests._replace(p=np.where(holding[tests.slot], np.nan, tests.p)))
    if not rule.can_hold or tests.position.all():
        return lag, tests.position
    released = tests.position.copy()
    asks = ~np.isnan(tests.p) if timing is None else ~np.isnan(tests.p) | (timing.action != TEST)
    if len(left := np.flatnonzero(asks & (tests.position == 0))):
        # From its first such row on, a key's untested rows go along too, to be shown its wealth.
        firsts = np.full(len(group.rows), len(asks))
        np.minimum.at(firsts, tests.slot[left], left)
        left = np.flatnonzero(np.arange(len(asks)) >= firsts[tests.slot])
        part = Tests._make(column[left] for column in tests)
        chosen = Timing.plain(len(left)) if timing is None else timing[left]
        lag[left], released[left] = _run_in_escrow(group, part, chosen, tickets)
        for whole, column in zip(tests, part, strict=True):
            if whole is not tests.slot:
                whole[left] = column
    return lag, released


def read_accounts(tails: Sequence[bytes]) -> Floats:
    return np.array([_decode(tail)[0] for tail in tails]).reshape(-1, ACCOUNT)


def read_held(rule: Rule, tail: bytes) -> list[Floats]:
    """One key's account, queue, timed credits and notes."""
    escrow = _open(rule, [tail], np.zeros(1, np.int64))
    return [escrow.accounts[0], *(pool[slice(*spans[0])] for pool, spans in escrow[1:])]


def _run_in_escrow(group: Group, tests: Tests, timing: Timing, tickets: Floats) -> tuple[Ints, Ints]:
    keys, slots, counts = np.unique(tests.slot, return_inverse=True, return_counts=True)
    rows = group.rows[keys]
    escrow = _open(group.rule, [group.tails.pop(key, b"") for key in keys.tolist()], counts)
    lag, released = np.zeros((2, len(slots)), np.int64)
    action, ticket, label, row_lag, start, finish, _ = vars(timing).values()
    holds = Holds(action, ticket, tickets, label, row_lag, start, finish, lag, released)
    group.rule.run_held(rows, tests._replace(slot=slots), holds, escrow)
    group.rows[keys] = rows
    for slot in np.flatnonzero(escrow.accounts[:, ACTIVE]).tolist():
        lists = [pool[spans[slot, 0] : spans[slot, 1]] for pool, spans in escrow[1:]]
        group.tails[int(keys[slot])] = write_tail(escrow.accounts[slot], lists)
    return lag, released


def _open(rule: Rule, tails: Sequence[bytes], new_rows: Ints) -> Escrow:
    widths = (REFUND + rule.refund_width, 1 + REFUND + rule.refund_width, segments.WIDTH)
    stored = {slot: _decode(tail) for slot, tail in enumerate(tails) if tail}
    accounts, sizes = np.zeros((len(tails), ACCOUNT)), np.zeros((len(tails), len(widths)), np.int64)
    for slot, (account, *parts) in stored.items():
        accounts[slot], sizes[slot] = account, [len(part) for part in parts]
    sizes, spare = np.divmod(sizes, 8 * np.array(widths))
    if spare.any():
        raise StateError("a key's state is damaged: what it holds doesn't fit its rule")
    # A list gains at most two rows from each test and each stored credit.
    room = 2 * (sizes.sum(axis=1) + new_rows + 1)
    starts = np.cumsum(room) - room
    lists = [
        Lists(np.empty((room.sum(), width)), np.column_stack([starts, starts + size]))
        for width, size in zip(widths, sizes.T, strict=True)
    ]
    for slot, (_, *parts) in stored.items():
        for (pool, spans), part in zip(lists, parts, strict=True):
            if part:
                pool[slice(*spans[slot])] = np.frombuffer(part, _FLOAT).reshape(-1, pool.shape[1])
    return Escrow(accounts, *lists)


def write_tail(account: Floats, lists: Sequence[Floats]) -> bytes:
    # Whole numbers take fewer bytes as integers.
    numbers = [int(n) if n.is_integer() and abs(n) < 2**63 else n for n in account.tolist()]
    return msgspec.msgpack.encode((numbers, *(each.astype(_FLOAT).tobytes() for each in lists)))


def read_tail(tail: bytes | None) -> list[Floats]:
    """Its three lists, flat."""
    return [np.frombuffer(part, _FLOAT) for part in (_decode(tail)[1:] if tail else [b""] * 3)]


def _decode(tail: bytes) -> tuple[list[float], bytes, bytes, bytes]:
    try:
        decoded = _TAIL.decode(tail)
    except msgspec.DecodeError as error:
        raise StateError(f"a key's state is damaged: {error}") from None
    if len(decoded[0]) != ACCOUNT:
        raise StateError("a key's state is damaged: its account of held tests has the wrong length")
    return decoded
