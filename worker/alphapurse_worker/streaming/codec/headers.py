"""A record's headers, as Kafka encodes them. They pass from event to decision without being decoded."""

from collections.abc import Iterable, Sequence

from aiokafka.record.util import decode_varint, encode_varint

from alphapurse_worker.streaming.codec.spans import NULL

NO_HEADERS = b"\0"


def encode_headers(headers: Iterable[tuple[str, bytes | None]]) -> bytes:
    headers = list(headers)
    encoded = bytearray(_varint(len(headers)))
    for name, value in headers:
        for part in (name.encode(), value):
            encoded += _varint(NULL) if part is None else _varint(len(part)) + part
    return bytes(encoded)


def decode_headers(encoded: bytes | None) -> list[tuple[bytes, bytes | None]]:
    """Names stay bytes, since nothing makes a sender write them in UTF-8."""
    buffer, end = _padded(encoded or NO_HEADERS)
    parts, at = [], decode_varint(buffer, 0)[1]
    while at < end:
        size, at = decode_varint(buffer, at)
        parts.append(None if size < 0 else bytes(buffer[at : at + size]))
        at += max(size, 0)
    return [(name or b"", value) for name, value in zip(parts[::2], parts[1::2], strict=False)]


def add_headers(encoded: bytes, more: Sequence[tuple[str, bytes | None]]) -> bytes:
    count, first = decode_varint(_padded(encoded[:10])[0], 0)
    return _varint(count + len(more)) + encoded[first:] + encode_headers(more)[len(_varint(len(more))) :]


def _padded(encoded: bytes) -> tuple[bytearray, int]:
    """aiokafka's varint reader checks no bounds, and a zero stops it."""
    return bytearray(encoded) + b"\0", len(encoded)


def _varint(value: int) -> bytes:
    encoded = bytearray()
    encode_varint(value, encoded.append)
    return bytes(encoded)
