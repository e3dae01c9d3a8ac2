"""A column of byte strings that lie in one buffer, so that a batch needs no Python object per record."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from alphapurse.arrays import Bools, Ints
from alphapurse.compiling import kernel

Bytes = NDArray[np.uint8]

NULL = -1  # Both ends of a span that holds Kafka's null, which is not the empty string.

# Unknown to senders, so they can't choose keys that collide. No result depends on it.
_HASH_FACTOR = np.uint64(secrets.randbits(64) | 1)


@dataclass(slots=True)
class Spans:
    """Row i is `data[start[i]:end[i]]`."""

    data: bytes
    start: Ints
    end: Ints

    @classmethod
    def of(cls, values: Sequence[bytes | None]) -> Self:
        try:
            data, present = b"".join(values), values  # type: ignore[arg-type]
        except TypeError:
            present = [value or b"" for value in values]
            data = b"".join(present)
        lengths = np.fromiter(map(len, present), np.int64, len(present))  # type: ignore[arg-type]
        end = lengths.cumsum()
        start = end - lengths
        if present is not values:
            nulls = [row for row, value in enumerate(values) if value is None]
            start[nulls] = end[nulls] = NULL
        return cls(data, start, end)

    @classmethod
    def lines(cls, data: bytes) -> Self:
        """One row for each line, without its newline."""
        [end] = (np.frombuffer(data, np.uint8) == ord("\n")).nonzero()
        start = np.zeros(len(end), np.int64)
        start[1:] = end[:-1] + 1
        return cls(data, start, end)

    @classmethod
    def repeat(cls, value: bytes, count: int) -> Self:
        return cls(value, np.zeros(count, np.int64), np.full(count, len(value)))

    @property
    def array(self) -> Bytes:
        return np.frombuffer(self.data, np.uint8)

    @property
    def lengths(self) -> Ints:
        return self.end - self.start

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: slice | Ints | Bools) -> Self:
        return type(self)(self.data, self.start[rows], self.end[rows])

    def at(self, row: int) -> bytes | None:
        start = self.start[row]
        return None if start == NULL else self.data[start : self.end[row]]

    def tolist(self) -> list[bytes | None]:
        data = self.data
        bounds = zip(self.start.tolist(), self.end.tolist(), strict=True)
        return [None if start < 0 else data[start:end] for start, end in bounds]

    def replaced(self, rows: Sequence[int], values: Sequence[bytes | None]) -> Self:
        if not rows:
            return self
        added, start, end = Spans.of(values), self.start.copy(), self.end.copy()
        shift = np.where(added.start == NULL, 0, len(self.data))
        start[rows], end[rows] = added.start + shift, added.end + shift
        return type(self)(self.data + added.data, start, end)

    def distinct(self) -> tuple[Self, Ints]:
        """The different values, and each row's place among them. Null counts as the empty string.

        They come nearly sorted, which saves RocksDB more time than it takes. docs/benchmarks.md compares
        this hash table with a dict and with pyarrow.
        """
        bits = max(2 * len(self), 2).bit_length()
        firsts, slots = np.empty(len(self), np.int64), np.empty(len(self), np.int64)
        table = np.full(1 << bits, -1)
        count = _group(self.array, self.start, self.end, _HASH_FACTOR, 64 - bits, table, firsts, slots)
        found, ranks = self[firsts[:count]], np.empty(count, np.uint64)
        _rank(found.array, found.start, found.end, ranks)
        order, places = np.argsort(ranks), np.empty(count, np.int64)
        places[order] = np.arange(count)
        return found[order], places[slots]


@kernel
def same_bytes(data: Bytes, start: int, end: int, other: Bytes, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    step = 0
    while start + step < end and data[start + step] == other[other_start + step]:
        step += 1
    return start + step == end


@kernel
def _group(
    data: Bytes, start: Ints, end: Ints, factor: np.uint64, shift: int, table: Ints, firsts: Ints, slots: Ints
) -> int:
    count = 0
    for row in range(len(start)):
        digest = factor
        for at in range(start[row], end[row]):
            digest = (digest ^ (digest >> np.uint64(32)) ^ np.uint64(data[at])) * factor
        bucket = np.int64(digest >> np.uint64(shift))
        while table[bucket] >= 0:
            first = firsts[table[bucket]]
            if same_bytes(data, start[row], end[row], data, start[first], end[first]):
                break
            bucket = (bucket + 1) & (len(table) - 1)
        if table[bucket] < 0:
            table[bucket], firsts[count] = count, row
            count += 1
        slots[row] = table[bucket]
    return count


@kernel
def _rank(data: Bytes, start: Ints, end: Ints, ranks: NDArray[np.uint64]) -> None:
    """Each row's first eight bytes after the prefix that all rows share, as a number."""
    shared = end[0] - start[0] if len(start) else 0
    for row in range(len(start)):
        limit, shared = min(shared, end[row] - start[row]), 0
        while shared < limit and data[start[row] + shared] == data[start[0] + shared]:
            shared += 1
    for row in range(len(start)):
        rank = np.uint64(0)
        for at in range(start[row] + shared, start[row] + shared + 8):
            rank = rank << np.uint64(8) | np.uint64(data[at] if at < end[row] else 0)
        ranks[row] = rank
