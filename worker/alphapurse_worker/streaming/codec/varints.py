"""Kafka's zigzag varints, outside the compiled code."""


def encode_varint(value: int) -> bytes:
    raw, encoded = (value << 1) ^ (value >> 63), bytearray()
    while raw >= 0x80:
        encoded.append(raw & 0x7F | 0x80)
        raw >>= 7
    return bytes([*encoded, raw])


def decode_varint(data: bytes, at: int) -> tuple[int, int]:
    """The number at `at`, and the position after it. One that is cut short ends with the data."""
    raw = 0
    for place, byte in enumerate(data[at : at + 10]):
        raw, at = raw | (byte & 0x7F) << 7 * place, at + 1
        if byte < 0x80:
            break
    return (raw >> 1) ^ -(raw & 1), at


def with_length(part: bytes | None) -> bytes:
    return encode_varint(-1) if part is None else encode_varint(len(part)) + part
