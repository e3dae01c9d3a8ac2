"""The clock of SAFFRON and ADDIS while tests are held.

A held test counts as a tick, and the tick is taken back if the test turns out free. The ledger can't undo a
tick, so it is kept behind the oldest held test. The tests since then are cut into segments, one after each
place where a reward starts to be spent, and a segment is folded into the ledger once it holds nothing.
"""

from alphapurse.arrays import Floats
from alphapurse.compiling import compiled_in_place
from alphapurse.rules import ledger
from alphapurse.rules.gamma import own_term
from alphapurse.rules.lists import Entries, find, first, insert, last, pop, remove, size
from alphapurse.rules.loop import DISCOVERIES
from alphapurse.rules.sequences import Exponentials, saffron_gamma

# A segment has the tests after POSITION. EARNING discoveries are spent from there on.
POSITION, EARNING, TICKS, HELD, WIDTH = range(5)

# Past this many, the oldest is folded early, and its held tests pay as if cancelled.
_MOST = 12_000


@compiled_in_place
def add_test(segments: Entries, index: float, earns_from_its_row: bool) -> None:
    if not size(segments):
        insert(segments, index - 1)
    last(segments)[TICKS] += 1
    last(segments)[HELD] += 1
    if earns_from_its_row:
        insert(segments, index)


@compiled_in_place
def release_test(
    segments: Entries, index: float, is_free: bool, found: float, tests: float, earns_from_its_row: bool
) -> bool:
    """Returns whether its tick could still be taken back. `tests` is the key's count by now."""
    pool, after = segments.pool, find(segments, index)
    is_kept = after > segments.span[0]
    if is_kept:
        pool[after - 1, HELD] -= 1
        pool[after - 1, TICKS] -= is_free
    if is_kept and earns_from_its_row:
        if found:
            pool[after, EARNING] = found
        else:
            pool[after - 1, TICKS] += pool[after, TICKS]
            pool[after - 1, HELD] += pool[after, HELD]
            remove(segments, after)
    elif found:
        if not size(segments):
            insert(segments, tests)
        pool[insert(segments, tests), EARNING] = found
    return bool(is_kept)


@compiled_in_place
def fold(state: Floats, segments: Entries, sequence: Exponentials, reward: float, w0: float) -> None:
    while size(segments) > _MOST or (size(segments) and not first(segments)[HELD]):
        for _ in range(int(pop(segments)[TICKS])):
            ledger.tick(state, sequence)
        if size(segments) and first(segments)[EARNING]:
            is_first = _earning(segments) == state[DISCOVERIES]
            ledger.earn(state, reward * first(segments)[EARNING] - w0 * is_first)
            first(segments)[EARNING] = 0.0


@compiled_in_place
def due(state: Floats, segments: Entries, sequence: Exponentials, reward: float, w0: float) -> float:
    """What `ledger.due` would be if the held tests all paid."""
    scale = sequence.first / saffron_gamma(1.0)
    ticks = total = share = earning = 0.0
    for row in range(segments.span[1] - 1, segments.span[0] - 1, -1):
        ticks += segments.pool[row, TICKS]
        found = segments.pool[row, EARNING]
        if found:
            if ledger.is_listed(sequence):
                share = own_term(sequence.amplitudes, ticks + 1)
            else:
                share = scale * saffron_gamma(ticks + 1)
            total, earning = total + reward * found * share, earning + found
    if earning == state[DISCOVERIES]:
        total -= w0 * share
    return max(total, 0.0) + ledger.due_after(state, sequence, ticks)


@compiled_in_place
def _earning(segments: Entries) -> float:
    total = 0.0
    for row in range(segments.span[0], segments.span[1]):
        total += segments.pool[row, EARNING]
    return total
