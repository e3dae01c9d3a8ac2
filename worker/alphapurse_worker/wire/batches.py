"""Writes columns of keys, values and headers as Kafka's record batches (format 2)."""

import gzip
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import google_crc32c
import numpy as np

from alphapurse.arrays import Ints
from alphapurse_worker.wire.headers import NO_HEADERS
from alphapurse_worker.wire.kernels import kernel, memcpy
from alphapurse_worker.wire.limits import KAFKA_BATCH_BYTES, usable
from alphapurse_worker.wire.spans import NULL, Bytes, Spans

# Base offset, length, leader epoch, format, checksum; then what the checksum covers: flags, last offset
# delta, first and last timestamps, producer id, producer epoch, base sequence, record count.
_UNCHECKED = struct.Struct(">qiibI")
_CHECKED = struct.Struct(">hiqqqhii")
HEADER = struct.Struct(_UNCHECKED.format + _CHECKED.format[1:])
LENGTH_FROM = 12
CRC_FROM = _UNCHECKED.size
MAGIC = 2
CODEC_MASK, LOG_APPEND_TIME, TRANSACTIONAL, CONTROL = 0x07, 0x08, 0x10, 0x20
RECORD_OVERHEAD = 22  # At most: four varints, the attributes and the timestamp.

#: Values built row by row, from each label followed by its column's text.
Template = Sequence[tuple[bytes, Spans]]
_Column = tuple[Bytes, Ints, Ints]

_GZIP = 1
_ROWS_IN_CACHE = 64
checksum: Callable[[bytes], int] = google_crc32c.value


@dataclass(frozen=True)
class PackedBatch:
    """Encoded records that lack only their producer's identity."""

    payload: Bytes
    count: int
    timestamp: int
    codec: int = 0

    @property
    def size(self) -> int:
        return HEADER.size + len(self.payload)

    def compressed(self) -> Self:
        payload = gzip.compress(self.payload.data, compresslevel=1, mtime=0)
        return replace(self, payload=np.frombuffer(payload, np.uint8), codec=_GZIP)

    def seal(self, producer_id: int, epoch: int, base_sequence: int, transactional: bool = True) -> bytes:
        """The whole batch, as a produce request carries it."""
        flags = self.codec | (TRANSACTIONAL if transactional else 0)
        time = self.timestamp
        checked = _CHECKED.pack(
            flags, self.count - 1, time, time, producer_id, epoch, base_sequence, self.count
        )
        crc = google_crc32c.extend(checksum(checked), self.payload)
        unchecked = _UNCHECKED.pack(0, self.size - LENGTH_FROM, -1, MAGIC, crc)
        return b"".join((unchecked, checked, self.payload.data))


def pack(
    keys: Sequence[bytes | None],
    values: Sequence[bytes | None],
    now_ms: int,
    batch_bytes: int = KAFKA_BATCH_BYTES,
) -> list[PackedBatch]:
    """Batches of records with no headers."""
    return pack_spans(
        Spans.of(keys), Spans.of(values), Spans.repeat(NO_HEADERS, len(keys)), now_ms, batch_bytes
    )


def pack_spans(
    keys: Spans, values: Spans | Template, headers: Spans, now_ms: int, batch_bytes: int
) -> list[PackedBatch]:
    """Batches of at most `batch_bytes`, in order. A record too large for that gets a batch to itself."""
    template = [(b"", values)] if isinstance(values, Spans) else values
    if {len(headers), *(len(column) for _, column in template)} != {len(keys)}:
        raise ValueError("the keys, values and headers of records must be as many")
    if not len(keys):
        return []
    sizes = np.full(len(keys), sum(len(label) for label, _ in template))
    for _, column in template:
        sizes += column.lengths
    out = np.empty(int((keys.lengths + sizes + headers.lengths + RECORD_OVERHEAD).sum()), np.uint8)
    if isinstance(values, Spans):
        sizes[values.start == NULL] = NULL
    cuts, cursors = np.zeros((len(keys) + 1, 2), np.int64), np.empty(len(keys), np.int64)
    room = usable(min(batch_bytes, KAFKA_BATCH_BYTES)) - HEADER.size
    count = _frame(_arrays(keys), sizes, _arrays(headers), room, out, cuts, cursors)
    _fill(
        tuple((np.frombuffer(label, np.uint8), _arrays(column)) for label, column in template), out, cursors
    )
    return [
        PackedBatch(out[start:end], last_row - first_row, now_ms)
        for (start, first_row), (end, last_row) in pairwise(cuts[: count + 1].tolist())
    ]


def _arrays(spans: Spans) -> _Column:
    return spans.array, np.ascontiguousarray(spans.start), np.ascontiguousarray(spans.end)


@kernel
def _varint_size(value: int) -> int:
    raw, size = (value << 1) ^ (value >> 63), 1
    while raw >= 0x80:
        raw, size = raw >> 7, size + 1
    return size


@kernel
def _write_varint(value: int, out: Bytes, at: int) -> int:
    raw = (value << 1) ^ (value >> 63)
    while raw >= 0x80:
        out[at] = raw & 0x7F | 0x80
        raw, at = raw >> 7, at + 1
    out[at] = raw
    return at + 1


@kernel
def _copy(source: Bytes, start: int, end: int, out: Bytes, at: int) -> int:
    """Returns the position after the copy."""
    if start < end:
        if start < 0 or end > len(source) or at + end - start > len(out):
            raise IndexError("a span lies outside its buffer")
        memcpy(out.ctypes.data + np.uintp(at), source.ctypes.data + np.uintp(start), end - start)  # type: ignore[arg-type]
    return at + end - start


@kernel
def _frame(
    keys: _Column, value_sizes: Ints, headers: _Column, room: int, out: Bytes, cuts: Ints, cursors: Ints
) -> int:
    """Write the records around gaps for their values, which start at `cursors`.

    Each batch's end, as a position and a row, goes into `cuts`. Returns the number of batches.
    """
    (key_data, key_start, key_end), (header_data, header_start, header_end) = keys, headers
    at, batch = 0, 0
    for row, value_size in enumerate(value_sizes):
        key_size = NULL if key_start[row] == NULL else key_end[row] - key_start[row]
        body = max(key_size, 0) + max(value_size, 0) + header_end[row] - header_start[row]
        if row > cuts[batch, 1] and at - cuts[batch, 0] + body + RECORD_OVERHEAD > room:
            batch += 1
        offset_delta = row - cuts[batch, 1]
        length = 2 + _varint_size(offset_delta) + _varint_size(key_size) + _varint_size(value_size) + body
        at = _write_varint(length, out, at)
        out[at] = out[at + 1] = 0  # No attributes, and the batch's own timestamp.
        at = _write_varint(offset_delta, out, at + 2)
        at = _copy(key_data, key_start[row], key_end[row], out, _write_varint(key_size, out, at))
        cursors[row] = _write_varint(value_size, out, at)
        at = _copy(header_data, header_start[row], header_end[row], out, cursors[row] + max(value_size, 0))
        cuts[batch + 1, 0], cuts[batch + 1, 1] = at, row + 1
    return batch + 1


@kernel
def _fill(template: tuple[tuple[Bytes, _Column], ...], out: Bytes, cursors: Ints) -> None:
    for first in range(0, len(cursors), _ROWS_IN_CACHE):
        for label, (data, start, end) in template:
            for row in range(first, min(first + _ROWS_IN_CACHE, len(cursors))):
                at = _copy(label, 0, len(label), out, cursors[row])
                cursors[row] = _copy(data, start[row], end[row], out, at)
