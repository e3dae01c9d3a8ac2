"""Messages in the formats 0 and 1, from before Kafka 0.11, which a long-lived topic may still hold."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from alphapurse_worker.streaming.codec.batches import CODEC_MASK, LENGTH_FROM, LOG_APPEND_TIME
from alphapurse_worker.streaming.codec.compression import decompress
from alphapurse_worker.streaming.codec.headers import NO_HEADERS
from alphapurse_worker.streaming.codec.varints import encode_varint, with_length

_START = struct.Struct(">qiIbb")  # Offset, length, checksum, format, flags.
_CHECKED_FROM = 16
_NO_TIMESTAMP = -1


class _Message(NamedTuple):
    offset: int
    format: int
    flags: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def convert_message(data: memoryview, most: int) -> tuple[bytes, int]:
    """The records in one message, in format 2, and their number. Their offsets count from the message's own.

    Raises ValueError if it is damaged, or holds more than `most` records.
    """
    [outer] = inner = list(_messages(data))
    if codec := outer.flags & CODEC_MASK:
        inner = []
        for message in _messages(memoryview(decompress(memoryview(outer.value or b""), codec))):
            inner.append(message)
            if len(inner) > most:
                raise ValueError(f"it holds more than the limit of {most:,} records")
    # A wrapper has the offset of its last message. Format 1 numbers them from 0, and format 0 in full.
    last = inner[-1].offset if inner and outer.format else outer.offset
    is_stamped = outer.flags & LOG_APPEND_TIME
    records = (
        _record(each.offset - last, outer.timestamp if is_stamped else each.timestamp, each) for each in inner
    )
    return b"".join(records), len(inner)


def _messages(data: memoryview) -> Iterator[_Message]:
    at = 0
    while at < len(data):
        try:
            offset, length, crc, version, flags = _START.unpack_from(data, at)
            end = at + LENGTH_FROM + length
            if not at + _START.size < end <= len(data) or crc != zlib.crc32(data[at + _CHECKED_FROM : end]):
                raise ValueError("its checksum or length is wrong")
            body = data[at + _START.size : end]
            timestamp = struct.unpack_from(">q", body)[0] if version else _NO_TIMESTAMP
            key, rest = _take_bytes(body[8:] if version else body)
            yield _Message(offset, version, flags, timestamp, key, _take_bytes(rest)[0])
        except struct.error:
            raise ValueError("a message runs past its end") from None
        at = end


def _take_bytes(data: memoryview) -> tuple[bytes | None, memoryview]:
    [size] = struct.unpack_from(">i", data)
    return None if size < 0 else struct.unpack_from(f"{size}s", data, 4)[0], data[4 + max(size, 0) :]


def _record(offset_delta: int, timestamp: int, message: _Message) -> bytes:
    deltas = b"\0" + encode_varint(timestamp) + encode_varint(offset_delta)
    return with_length(deltas + with_length(message.key) + with_length(message.value) + NO_HEADERS)
