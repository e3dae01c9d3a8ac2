"""Writes columns of keys, values and headers as Kafka's record batches (format 2)."""

import gzip
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import google_crc32c
import numpy as np

from alphapurse.arrays import Ints
from alphapurse_worker.wire.headers import NO_HEADERS
from alphapurse_worker.wire.kernels import kernel
from alphapurse_worker.wire.limits import KAFKA_BATCH_BYTES, usable
from alphapurse_worker.wire.spans import NULL, Bytes, Spans, copy_bytes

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

_GZIP = 1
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
    keys: Spans, values: Spans, headers: Spans, now_ms: int, batch_bytes: int
) -> list[PackedBatch]:
    """Batches of at most `batch_bytes`, in order. A record too large for that gets a batch to itself."""
    if not len(keys) == len(values) == len(headers):
        raise ValueError(f"got {len(keys)} keys, {len(values)} values and {len(headers)} sets of headers")
    out = np.empty(int((keys.lengths + values.lengths + headers.lengths + RECORD_OVERHEAD).sum()), np.uint8)
    cuts = np.zeros((len(keys) + 1, 2), np.int64)
    columns = [part for spans in (keys, values, headers) for part in (spans.array, spans.start, spans.end)]
    room = usable(min(batch_bytes, KAFKA_BATCH_BYTES)) - HEADER.size
    bounds = cuts[: _frame(*columns, room, out, cuts) + 1].tolist()  # type: ignore[call-arg, arg-type]
    return [
        PackedBatch(out[start:end], last_row - first_row, now_ms)
        for (start, first_row), (end, last_row) in zip(bounds, bounds[1:], strict=False)  # noqa: RUF007
    ]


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
def _frame(
    keys: Bytes,
    key_start: Ints,
    key_end: Ints,
    values: Bytes,
    value_start: Ints,
    value_end: Ints,
    headers: Bytes,
    header_start: Ints,
    header_end: Ints,
    room: int,
    out: Bytes,
    cuts: Ints,
) -> int:
    """Write the records into `out`, and each batch's end (position, row) into `cuts`. Returns their count."""
    at, batch = 0, 0
    for row in range(len(key_start)):
        key_size = NULL if key_start[row] == NULL else key_end[row] - key_start[row]
        value_size = NULL if value_start[row] == NULL else value_end[row] - value_start[row]
        body = max(key_size, 0) + max(value_size, 0) + header_end[row] - header_start[row]
        if row > cuts[batch, 1] and at - cuts[batch, 0] + body + RECORD_OVERHEAD > room:
            batch += 1
        offset_delta = row - cuts[batch, 1]
        length = 2 + _varint_size(offset_delta) + _varint_size(key_size) + _varint_size(value_size) + body
        at = _write_varint(length, out, at)
        out[at] = out[at + 1] = 0  # No attributes, and the batch's own timestamp.
        at = _write_varint(offset_delta, out, at + 2)
        at = copy_bytes(keys, key_start[row], key_end[row], out, _write_varint(key_size, out, at))
        at = copy_bytes(values, value_start[row], value_end[row], out, _write_varint(value_size, out, at))
        at = copy_bytes(headers, header_start[row], header_end[row], out, at)
        cuts[batch + 1, 0], cuts[batch + 1, 1] = at, row + 1
    return batch + 1 if len(key_start) else 0
