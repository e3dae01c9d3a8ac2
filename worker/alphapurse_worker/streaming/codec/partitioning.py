"""Which partition a key goes to: by murmur2 as in Java's clients and aiokafka, or by crc32 as in librdkafka.

aiokafka's murmur2 is in Python. At 2 µs a key, it would take as long as all else that intake does.
"""

import zlib

import numpy as np

from alphapurse.arrays import Ints
from alphapurse.compiling import kernel
from alphapurse_worker.streaming.codec.spans import Bytes, Spans

_SEED, _FACTOR, _BITS = 0x9747B28C, 0x5BD1E995, 0xFFFFFFFF


def partitions_of(keys: Spans, partitions: int, hash_name: str) -> Ints:
    """Each key's partition. `hash_name` is murmur2 or crc32."""
    if hash_name == "crc32":
        hashes = np.fromiter((zlib.crc32(key or b"") for key in keys.tolist()), np.int64, len(keys))
    else:
        hashes = np.empty(len(keys), np.int64)
        _murmur2(keys.array, keys.start, keys.end, hashes)
    return hashes % partitions


@kernel
def _murmur2(data: Bytes, start: Ints, end: Ints, hashes: Ints) -> None:
    for row in range(len(start)):
        digest = _SEED ^ (end[row] - start[row])
        for at in range(start[row], end[row], 4):
            size, word = min(end[row] - at, 4), 0
            for step in range(size):
                word |= int(np.int64(data[at + step])) << (8 * step)
            if size == 4:
                word = word * _FACTOR & _BITS
                digest = (digest * _FACTOR ^ (word ^ word >> 24) * _FACTOR) & _BITS
            else:
                digest = (digest ^ word) * _FACTOR & _BITS
        digest = (digest ^ digest >> 13) * _FACTOR & _BITS
        hashes[row] = (digest ^ digest >> 15) & 0x7FFFFFFF
