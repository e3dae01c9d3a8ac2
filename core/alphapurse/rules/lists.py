"""A list of rows for each key, sorted by their first number, for compiled loops that allocate nothing.

The lists share one pool. Whoever makes it leaves room behind each list for all that a batch can add.
"""

from typing import NamedTuple

from alphapurse.arrays import Floats, Ints
from alphapurse.compiling import compiled_in_place, inlined


class Lists(NamedTuple):
    """Key k's list is `pool[spans[k, 0]:spans[k, 1]]`."""

    pool: Floats
    spans: Ints


class Entries(NamedTuple):
    """One key's list."""

    pool: Floats
    span: Ints


@inlined
def entries_of(lists: Lists, slot: int) -> Entries:
    return Entries(lists.pool, lists.spans[slot])


@inlined
def size(entries: Entries) -> int:
    return int(entries.span[1] - entries.span[0])


@inlined
def first(entries: Entries) -> Floats:
    return entries.pool[entries.span[0]]  # type: ignore[no-any-return]


@inlined
def last(entries: Entries) -> Floats:
    return entries.pool[entries.span[1] - 1]  # type: ignore[no-any-return]


@inlined
def pop(entries: Entries) -> Floats:
    """Take the first row off."""
    entries.span[0] += 1
    return entries.pool[entries.span[0] - 1]  # type: ignore[no-any-return]


@compiled_in_place
def insert(entries: Entries, key: float) -> int:
    """Add a row of zeros that starts with `key`, behind any others that do. Returns its row in the pool."""
    pool, row = entries.pool, entries.span[1]
    entries.span[1] += 1
    while row > entries.span[0] and pool[row - 1, 0] > key:
        for column in range(pool.shape[1]):
            pool[row, column] = pool[row - 1, column]
        row -= 1
    pool[row, :] = 0.0
    pool[row, 0] = key
    return int(row)


@compiled_in_place
def remove(entries: Entries, row: int) -> None:
    """Take out a row of the pool. The rows before it move up, as it is usually near the front."""
    pool = entries.pool
    for moved in range(row, entries.span[0], -1):
        for column in range(pool.shape[1]):
            pool[moved, column] = pool[moved - 1, column]
    entries.span[0] += 1


@compiled_in_place
def find(entries: Entries, key: float) -> int:
    """The pool's row of the first entry that starts with `key` or more."""
    low, high = entries.span[0], entries.span[1]
    while low < high:
        middle = (low + high) // 2
        if entries.pool[middle, 0] < key:
            low = middle + 1
        else:
            high = middle
    return int(low)
