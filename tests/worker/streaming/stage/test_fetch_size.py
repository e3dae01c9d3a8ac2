import pytest

from alphapurse_worker.streaming.stage.fetch_size import largest_fetch, next_fetch

MIB = 2**20


def settle(largest, memory_per_byte):
    size = largest // 8
    for _ in range(10):
        size = next_fetch(largest, size, size * memory_per_byte)
    return size


def test_a_backlog_of_ordinary_events_is_fetched_in_the_largest_batches():
    assert settle(largest_fetch(4), memory_per_byte=3) == 4 * MIB


@pytest.mark.parametrize("owned", [1, 4, 8, 32])
@pytest.mark.parametrize("memory_per_byte", [1, 5, 30])
def test_all_partitions_together_stay_within_one_budget(owned, memory_per_byte):
    assert owned * settle(largest_fetch(owned), memory_per_byte) * memory_per_byte <= 64 * MIB


def test_a_burst_after_a_trickle_begins_with_a_modest_fetch():
    assert next_fetch(largest_fetch(1), fetched_bytes=78, memory=0) == MIB // 2
