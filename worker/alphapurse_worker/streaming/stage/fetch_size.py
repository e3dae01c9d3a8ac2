"""How much to fetch at once. Large batches cost less an event, but memory must not follow the backlog."""

from alphapurse_worker.streaming.codec.records import Records

_MIB = 2**20
_SMALLEST = _MIB // 16
_MEMORY_PER_BYTE_FETCHED = 4
# A batch under way takes about its unpacked size, and this much more for each event.
BYTES_AN_EVENT = 700


def largest_fetch(owned: int) -> int:
    """The partitions that a process owns share 16 MiB."""
    return min(max(16 * _MIB // owned, _MIB // 2), 4 * _MIB)


def memory_of(records: Records) -> int:
    return int(records.sizes.sum()) + BYTES_AN_EVENT * len(records)


def next_fetch(largest: int, fetched_bytes: int, memory: int) -> int:
    """Twice the last fetch, unless its events were so small or compressed that they took too much memory."""
    affordable = fetched_bytes * largest * _MEMORY_PER_BYTE_FETCHED // max(memory, 1)
    return max(min(largest, max(2 * fetched_bytes, _MIB // 2), affordable), _SMALLEST)
