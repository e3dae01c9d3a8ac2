"""Reads Kafka's record batches into columns.

Only committed records come out: no markers, and nothing of an aborted transaction.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from alphapurse.arrays import Bools, Ints
from alphapurse.errors import AlphapurseError
from alphapurse_worker.streaming.codec.batches import (
    CODEC_MASK,
    CONTROL,
    CRC_FROM,
    HEADER,
    LENGTH_FROM,
    LOG_APPEND_TIME,
    MAGIC,
    TRANSACTIONAL,
    checksum,
)
from alphapurse_worker.streaming.codec.compression import decompress
from alphapurse_worker.streaming.codec.framing import find_records
from alphapurse_worker.streaming.codec.headers import NO_HEADERS
from alphapurse_worker.streaming.codec.old_formats import convert_message
from alphapurse_worker.streaming.codec.spans import Spans

# Compressed input can be a thousand times its size. Past this much, the rest is left for the next fetch.
MAX_UNPACKED_BYTES = 16 * 1024 * 1024
MAX_UNPACKED_RECORDS = 50_000
MAX_BATCH_RECORDS = 1_000_000

_PREFIX = struct.Struct(">qiib")  # What all formats share: offset, length, four bytes, format.
_ABORT_MARKER = b"\0\0"
_SMALLEST_RECORD = 7


class UnreadableBatch(AlphapurseError):
    """A record batch is damaged, or past a limit."""


# Python 3.11's asyncio.Runner may take the repr of each result, which would spell out megabytes.
@dataclass(frozen=True, repr=False)
class Records:
    """One partition's records from `first_offset` up to `next_offset`. Offsets may have gaps."""

    first_offset: int
    next_offset: int
    offsets: Ints
    timestamps: Ints
    key: Spans
    value: Spans
    headers: Spans  # As Kafka encodes them, count included.

    @classmethod
    def of_values(cls, keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> Self:
        """Records with no headers, at offsets from 0."""
        parts, rows = Spans.of([*keys, *values, NO_HEADERS]), np.arange(len(keys))
        columns = parts[rows], parts[rows + len(keys)], parts[np.full_like(rows, -1)]
        return cls(0, len(keys), rows, np.zeros_like(rows), *columns)

    @property
    def sizes(self) -> Ints:
        return self.key.lengths + self.value.lengths + self.headers.lengths

    def keys(self) -> list[bytes | None]:
        return self.key.tolist()

    def values(self) -> list[bytes | None]:
        return self.value.tolist()

    def since(self, offset: int) -> Self:
        kept = self.take(slice(int(np.searchsorted(self.offsets, offset)), None))
        return replace(kept, first_offset=min(max(self.first_offset, offset), self.next_offset))

    def before(self, offset: int) -> Self:
        kept = self.take(slice(int(np.searchsorted(self.offsets, offset))))
        return replace(kept, next_offset=min(self.next_offset, offset))

    def take(self, rows: slice | Ints | Bools) -> Self:
        """Some of the rows, as the same stretch of the partition."""
        columns = self.offsets[rows], self.timestamps[rows], self.key[rows], self.value[rows]
        return type(self)(self.first_offset, self.next_offset, *columns, self.headers[rows])

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, rows: slice) -> Self:
        """A shorter stretch: `records[:n]` ends where `records[n:]` begins."""
        start, stop, _ = rows.indices(len(self))
        return replace(self.take(rows), first_offset=self._boundary(start), next_offset=self._boundary(stop))

    def _boundary(self, row: int) -> int:
        if row == len(self):
            return self.next_offset
        return int(self.offsets[row]) if row else self.first_offset


def unpack(data: bytes, fetch_offset: int, aborted: Iterable[tuple[int, int]] | None = None) -> Records:
    """Read a partition's part of a fetch response. `aborted` holds (producer id, first offset) pairs.

    It stops before a batch that it can't read, and raises UnreadableBatch only once that comes first.
    """
    aborted = list(aborted or ())
    try:
        return _unpack(data, fetch_offset, aborted)
    except UnreadableBatch:
        first_end = LENGTH_FROM + max(_PREFIX.unpack_from(data)[1], 0)
        first = _unpack(data[:first_end], fetch_offset, aborted)
        if first.next_offset == fetch_offset:
            raise
        return first


def _unpack(data: bytes, fetch_offset: int, aborted: list[tuple[int, int]]) -> Records:
    view = memoryview(data)
    pending = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    payloads: list[bytes | memoryview] = []
    batches = []
    at, unpacked, total, next_offset = 0, 0, 0, fetch_offset
    while at + _PREFIX.size <= len(data) and unpacked < MAX_UNPACKED_BYTES and total < MAX_UNPACKED_RECORDS:
        base, length, _, magic = _PREFIX.unpack_from(data, at)
        end = at + LENGTH_FROM + length
        if not 0 <= magic <= MAGIC or end < at + (HEADER if magic == MAGIC else _PREFIX).size:
            raise _unreadable(base, f"expected record format 0 to {MAGIC}, got {magic} in {length} bytes")
        if end > len(data):
            break  # The broker cuts a response at a byte count, not between batches.
        if magic < MAGIC:
            with _reading(base):
                converted, count = convert_message(view[at:end], MAX_BATCH_RECORDS)
            payloads.append(converted)
            unpacked, total = unpacked + len(converted), total + count
            batches.append((unpacked, count, base, 0, False))
            at, next_offset = end, max(next_offset, base + 1)
            continue
        *_, crc, flags, last, first_time, last_time, producer, _, _, count = HEADER.unpack_from(data, at)
        if crc != checksum(data[at + CRC_FROM : end]):
            raise _unreadable(base, "its checksum is wrong")
        payload = view[at + HEADER.size : end]
        at, next_offset = end, max(next_offset, base + last + 1)

        while pending and pending[-1][1] <= base + last:
            aborting.add(pending.pop()[0])
        if flags & CONTROL:
            if count and producer in aborting and _is_abort_marker(payload, base):
                aborting.discard(producer)
        elif count and not (flags & TRANSACTIONAL and producer in aborting):
            if count > MAX_BATCH_RECORDS:
                raise _unreadable(base, f"it holds more than the limit of {MAX_BATCH_RECORDS:,} records")
            with _reading(base):
                payloads.append(decompress(payload, flags & CODEC_MASK))
            unpacked, total = unpacked + len(payloads[-1]), total + count
            stamped = bool(flags & LOG_APPEND_TIME)
            batches.append((unpacked, count, base, last_time if stamped else first_time, stamped))
    records = _read_records(b"".join(payloads), batches, fetch_offset, next_offset)
    return records.since(fetch_offset) if len(records) and records.offsets[0] < fetch_offset else records


@contextmanager
def _reading(offset: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise _unreadable(offset, str(error)) from error


def _is_abort_marker(payload: memoryview, offset: int) -> bool:
    key = _read_records(bytes(payload), [(len(payload), 1, 0, 0, False)], offset, offset).key.at(0)
    return key is not None and key[2:4] == _ABORT_MARKER


def _read_records(
    data: bytes, batches: Sequence[tuple[int, int, int, int, bool]], first_offset: int, next_offset: int
) -> Records:
    counts = [batch[1] for batch in batches]
    if min(counts, default=0) < 0 or sum(counts) * _SMALLEST_RECORD > len(data):
        raise _unreadable(first_offset, "it has fewer records than it claims")
    columns = np.empty((8, sum(counts)), np.int64)
    if not find_records(np.frombuffer(data, np.uint8), np.array(batches, np.int64).reshape(-1, 5), columns):
        raise _unreadable(first_offset, "a record runs past its end")
    spans = (Spans(data, columns[column], columns[column + 1]) for column in (2, 4, 6))
    return Records(first_offset, next_offset, columns[0], columns[1], *spans)


def _unreadable(offset: int, cause: str) -> UnreadableBatch:
    return UnreadableBatch(f"can't read the record batch at offset {offset}: {cause}")
