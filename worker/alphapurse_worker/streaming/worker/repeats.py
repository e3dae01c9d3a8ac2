"""A key's window of the ids that it tested last.

The window is part of the committed state and moves one tested event at a time, so what counts as a repeat
depends on the key's events alone: not on batching, restarts or the clock.

Stored as a format byte, then an 8-byte digest of each id, oldest first.
"""

from collections.abc import Sequence
from hashlib import blake2b

import msgspec

from alphapurse.errors import AlphapurseError

WINDOW_PREFIX = b"\xfe"  # No UTF-8 key starts with it.

_FORMAT = 1
_DIGEST_BYTES = 8


def find_repeats(stored: bytes | None, ids: Sequence[bytes], size: int) -> tuple[list[int], bytes]:
    """The positions of the repeats among one key's ids (as JSON), and the window after them."""
    if stored and stored[0] != _FORMAT:
        raise AlphapurseError(
            f"a repeat window has format {stored[0]}, and this release reads {_FORMAT}; upgrade alphapurse"
        )
    reach = size * _DIGEST_BYTES
    window = bytearray((stored or b"")[1:][-reach:])
    # One id is looked for faster than an index is built; many are not.
    index = _index(window) if len(ids) > 32 else None
    repeats = []
    for position, identity in enumerate(ids):
        digest, oldest = _digest(identity), max(len(window) - reach, 0)
        if (_find(window, digest, oldest) if index is None else index.get(digest, -1)) >= oldest:
            repeats.append(position)
            continue
        if index is not None:
            index[digest] = len(window)
        window += digest
    return repeats, bytes([_FORMAT]) + window[-reach:]


def _digest(identity: bytes) -> bytes:
    """The same for every spelling of an id, and different for 7 and "7"."""
    if b"\\" in identity or identity == b"-0":
        identity = msgspec.json.encode(msgspec.json.decode(identity))
    return blake2b(identity, digest_size=_DIGEST_BYTES).digest()


def _index(window: bytearray) -> dict[bytes, int]:
    frozen = bytes(window)
    return {frozen[at : at + _DIGEST_BYTES]: at for at in range(0, len(frozen), _DIGEST_BYTES)}


def _find(window: bytearray, digest: bytes, oldest: int) -> int:
    at = window.find(digest, oldest)
    while at > 0 and at % _DIGEST_BYTES:
        at = window.find(digest, at + 1)
    return at
