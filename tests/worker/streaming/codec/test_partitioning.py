from aiokafka.partitioner import DefaultPartitioner
from hypothesis import given
from hypothesis import strategies as st

from alphapurse_worker.streaming.codec.partitioning import partitions_of
from alphapurse_worker.streaming.codec.spans import Spans


@given(st.lists(st.binary(max_size=40)), st.integers(1, 2**31 - 1))
def test_murmur2_places_keys_as_aiokafka_does(keys, count):
    expected = [DefaultPartitioner()(key, range(count), range(count)) for key in keys]
    assert partitions_of(Spans.of(keys), count, "murmur2").tolist() == expected


def test_crc32_has_its_check_value():
    assert partitions_of(Spans.of([b"123456789"]), 1000, "crc32").tolist() == [0xCBF43926 % 1000]
