"""A record's headers, as Kafka encodes them. They pass from event to decision without being decoded."""

from collections.abc import Iterable, Sequence

from alphapurse_worker.streaming.codec.varints import decode_varint, encode_varint, with_length

NO_HEADERS = b"\0"


def encode_headers(headers: Iterable[tuple[str, bytes | None]]) -> bytes:
    return add_headers(NO_HEADERS, list(headers))


def decode_headers(encoded: bytes | None) -> list[tuple[bytes, bytes | None]]:
    """Names stay bytes, since nothing makes a sender write them in UTF-8."""
    encoded = encoded or NO_HEADERS
    parts, at = [], decode_varint(encoded, 0)[1]
    while at < len(encoded):
        size, at = decode_varint(encoded, at)
        parts.append(None if size < 0 else encoded[at : at + size])
        at += max(size, 0)
    return [(name or b"", value) for name, value in zip(parts[::2], parts[1::2], strict=False)]


def add_headers(encoded: bytes, more: Sequence[tuple[str, bytes | None]]) -> bytes:
    """A surrogate in a name stands for a byte that is not UTF-8."""
    count, first = decode_varint(encoded, 0)
    added = (with_length(name.encode(errors="surrogateescape")) + with_length(value) for name, value in more)
    return b"".join([encode_varint(count + len(more)), encoded[first:], *added])
