"""Unpacks a record batch's payload, in bounded memory."""

from collections.abc import Iterator

import cramjam
import numpy as np

# Producers send batches of about 1 MB at most, and JSON seldom shrinks by more than 30 to 1.
MAX_BATCH_BYTES = 128 * 2**20

_NONE, _SNAPPY = 0, 2
_STREAMS = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_XERIAL_MAGIC, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16
_TOO_LARGE = f"it unpacks to more than the limit of {MAX_BATCH_BYTES // 2**20} MiB"


def decompress(payload: memoryview, codec: int) -> bytes | memoryview:
    """Raises ValueError, with the cause, if the payload is damaged or unpacks to too much."""
    if codec == _NONE:
        return payload
    if codec != _SNAPPY and codec not in _STREAMS:
        raise ValueError(f"its codec, {codec}, is unknown")
    try:
        return _unsnap(payload) if codec == _SNAPPY else _unstream(payload, codec)
    except cramjam.DecompressionError as error:
        raise ValueError(f"codec {codec} failed: {error}") from error


def _unstream(payload: memoryview, codec: int) -> bytes:
    room = max(16 * len(payload), 2**16)
    while True:
        out = np.empty(min(room, MAX_BATCH_BYTES), np.uint8)
        try:
            return out[: _STREAMS[codec].decompress_into(payload, out)].tobytes()
        except cramjam.DecompressionError as error:
            if "write whole buffer" not in str(error):
                raise
            if room >= MAX_BATCH_BYTES:
                raise ValueError(_TOO_LARGE) from None
        room *= 8


def _unsnap(payload: memoryview) -> bytes:
    # What follows xerial's magic is two versions, which some clients write in the other byte order.
    blocks = list(_xerial_blocks(payload)) if payload[:8] == _XERIAL_MAGIC else [payload]
    if sum(map(cramjam.snappy.decompress_raw_len, blocks)) > MAX_BATCH_BYTES:
        raise ValueError(_TOO_LARGE)
    return b"".join(bytes(cramjam.snappy.decompress_raw(block)) for block in blocks)


def _xerial_blocks(payload: memoryview) -> Iterator[memoryview]:
    at = _XERIAL_HEADER_BYTES
    while at < len(payload):
        end = at + 4 + int.from_bytes(payload[at : at + 4])
        yield payload[at + 4 : end]
        at = end
