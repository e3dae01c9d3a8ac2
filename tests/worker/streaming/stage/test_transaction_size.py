from alphapurse_worker.streaming.codec.records import Records
from alphapurse_worker.streaming.stage.transaction_size import TransactionSize

RECORDS = Records.of_values([b"key"] * 1000, [b"x" * 297] * 1000)


def test_throttling_shrinks_a_transaction_and_only_full_ones_grow_it():
    size = TransactionSize()
    assert size.split(RECORDS)[1] is None
    size.adapt(RECORDS, throttled_seconds=20)
    first, rest = size.split(RECORDS)
    assert (len(first), len(rest), first.next_offset, rest.next_offset) == (100, 900, 100, 1000)
    size.adapt(RECORDS[:1], 0)
    assert len(size.split(RECORDS)[0]) == 100
    size.adapt(first, 0)
    assert len(size.split(RECORDS)[0]) == 110


def test_a_record_larger_than_the_limit_goes_alone():
    size, large = TransactionSize(), Records.of_values([b"key"] * 2, [bytes(100_000)] * 2)
    size.adapt(large, throttled_seconds=1000)
    assert [len(part) for part in size.split(large)] == [1, 1]
