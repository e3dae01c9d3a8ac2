"""Record batches are read and written as aiokafka reads and writes them."""

import random
import struct
import tracemalloc

import pytest
from aiokafka import codec as codecs
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from hypothesis import given, settings
from hypothesis import strategies as st

from alphapurse.errors import AlphapurseError
from alphapurse_worker.streaming.codec import compression
from alphapurse_worker.streaming.codec import records as module
from alphapurse_worker.streaming.codec.batches import (
    CONTROL,
    CRC_FROM,
    HEADER,
    LOG_APPEND_TIME,
    checksum,
    pack,
    pack_spans,
)
from alphapurse_worker.streaming.codec.headers import decode_headers
from alphapurse_worker.streaming.codec.records import Records, unpack
from alphapurse_worker.streaming.codec.spans import Spans
from tests.support.wire import Record, as_columns, decode_batches, encode_batch, numbered

blobs = (
    st.none() | st.binary(max_size=12) | st.sampled_from([63, 64, 8191, 8192]).map(lambda size: b"x" * size)
)
headers = st.lists(st.tuples(st.text(max_size=3), blobs), max_size=2).map(tuple)
record_lists = st.lists(
    st.builds(Record, blobs, blobs, headers, st.just(0), st.integers(0, 2**45)), max_size=6
)


def listed(records):
    headers = [tuple((n.decode(), value) for n, value in decode_headers(h)) for h in records.headers.tolist()]
    columns = records.keys(), records.values(), headers, records.offsets.tolist(), records.timestamps.tolist()
    return [Record(*row) for row in zip(*columns, strict=True)]


def resealed(batch, flags=0):
    batch = bytearray(batch)
    batch[CRC_FROM + 1] |= flags
    batch[CRC_FROM - 4 : CRC_FROM] = checksum(bytes(batch[CRC_FROM:])).to_bytes(4)
    return bytes(batch)


def marker(base, producer, commit):
    return resealed(
        encode_batch([Record(struct.pack(">hh", 0, commit), b"")], base, producer=producer), CONTROL
    )


def one(base, value, producer=-1):
    return encode_batch([Record(b"k", value)], base, producer=producer)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(record_lists.filter(len), st.integers(0, 4)), max_size=3), st.integers(0, 20))
def test_batches_of_any_codec_with_gaps(batches, fetch_offset):
    data, expected, base = b"", [], 0
    for records, codec in batches:
        records = [record._replace(offset=2 * row) for row, record in enumerate(records)]
        data += encode_batch(records, base, codec)
        expected += [record._replace(offset=base + record.offset) for record in records]
        base = expected[-1].offset + 1
    unpacked = unpack(data, fetch_offset)
    assert listed(unpacked) == [record for record in expected if record.offset >= fetch_offset]
    assert (unpacked.first_offset, unpacked.next_offset) == (fetch_offset, max(base, fetch_offset))


@settings(max_examples=100, derandomize=True, deadline=None)
@given(record_lists, st.sampled_from([100, 10_000, 2**20]))
def test_packed_records_read_back_and_respect_the_size(records, limit):
    columns = as_columns(records)
    batches = pack_spans(columns.key, columns.value, columns.headers, 5, limit)
    assert [record[:3] for record in decode_batches(batches)] == [record[:3] for record in records]
    for batch in batches:
        assert batch.size == len(batch.seal(1, 0, 0))
        assert batch.size <= limit or batch.count == 1
        assert [(r.offset, r.timestamp) for r in decode_batches([batch])] == [
            (n, 5) for n in range(batch.count)
        ]


def test_many_small_records_fill_their_batches():
    keys = [b"%d" % number for number in range(100_000)]
    batches = pack(keys, keys, 0, 500_000)
    assert [record.value for record in decode_batches(batches)] == keys
    assert all(480_000 < batch.size <= 500_000 for batch in batches[:-1])


def test_aborted_records_and_markers_never_come_out():
    data = b"".join(
        [
            one(0, b"aborted", producer=1),
            one(1, b"committed", producer=2),
            one(2, b"plain"),
            one(3, b"aborted", producer=1),
            marker(4, 2, commit=True),
            marker(5, 1, commit=False),
            one(6, b"retried", producer=1),
            marker(7, 1, commit=True),
            one(8, b"aborted", producer=1),
            marker(9, 1, commit=False),
        ]
    )
    records = unpack(data, 0, [(1, 8), (1, 0)])
    assert (records.values(), records.next_offset) == ([b"committed", b"plain", b"retried"], 10)


def test_a_batch_cut_by_the_fetch_size_is_left_for_the_next_fetch():
    first, second = one(0, b"a"), one(1, b"b")
    for cut in range(len(second)):
        records = unpack(first + second[:cut], 0)
        assert (records.values(), records.next_offset) == ([b"a"], 1)


def test_a_batch_emptied_by_compaction_still_moves_the_position():
    empty = resealed(HEADER.pack(4, HEADER.size - 12, 0, 2, 0, 0, 5, 0, 0, -1, -1, -1, 0))
    assert (len(unpack(empty, 4)), unpack(empty, 4).next_offset) == (0, 10)


def test_the_brokers_timestamp_replaces_the_senders():
    batch = encode_batch([Record(b"k", b"", (), 0, 10), Record(b"k", b"", (), 1, 20)])
    assert unpack(resealed(batch, LOG_APPEND_TIME), 0).timestamps.tolist() == [20, 20]


@pytest.mark.parametrize(("limit", "value"), [("MAX_UNPACKED_BYTES", 150), ("MAX_UNPACKED_RECORDS", 2)])
def test_one_fetch_unpacks_a_bounded_amount(monkeypatch, limit, value):
    monkeypatch.setattr(module, limit, value)
    assert unpack(b"".join(one(base, b"x" * 100) for base in range(5)), 0).next_offset == 2


def test_a_wrong_checksum_is_refused():
    with pytest.raises(AlphapurseError, match="offset 3: its checksum is wrong"):
        unpack(one(3, b"abc").replace(b"abc", b"abd"), 0)


def test_damaged_batches_are_refused_or_read_within_their_bounds():
    dice, refused = random.Random(0), 0
    sound = encode_batch(numbered([Record(b"key", b"value", (("h", b"v"),)), Record(None, None)] * 2))
    for _ in range(5000):
        batch = bytearray(sound)
        for _ in range(dice.randint(1, 3)):
            at, run = dice.randrange(8, len(batch)), dice.choice([1, 1, 9])
            batch[at : at + run] = bytes([dice.choice([0, 1, 0x7F, 0xFE, 0xFF, dice.randrange(256)])]) * run
        try:
            records = unpack(resealed(batch), 0)
        except AlphapurseError:
            refused += 1
            continue
        for spans in (records.key, records.value, records.headers):
            assert ((spans.start >= -1) & (spans.start <= spans.end) & (spans.end <= len(spans.data))).all()
    assert 1000 < refused < 4900


@settings(max_examples=50, derandomize=True, deadline=None)
@given(record_lists, st.integers(0, 6))
def test_slices_join_up_again(records, cut):
    records = numbered(records, 10)
    whole = as_columns(records)
    assert whole[:cut].next_offset == whole[cut:].first_offset
    assert listed(whole[:cut]) + listed(whole[cut:]) == records
    assert listed(whole.since(10 + cut)) == records[cut:]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.binary(max_size=2), max_size=40), st.binary(max_size=12))
def test_distinct_values_come_once_each_and_sorted_by_their_first_bytes(endings, prefix):
    values = [prefix + ending for ending in endings]
    distinct, slots = Spans.of(values).distinct()
    padded = [value.ljust(20, b"\0") for value in distinct.tolist()]
    assert (len(distinct), padded) == (len(set(values)), sorted(padded))
    assert distinct[slots].tolist() == values


def with_payload(payload, codec_id, count=1):
    header = HEADER.pack(
        0, HEADER.size - 12 + len(payload), 0, 2, 0, codec_id, count - 1, 0, 0, -1, -1, -1, count
    )
    return resealed(header + payload)


def test_a_control_batch_emptied_by_compaction_is_passed_over():
    records = unpack(resealed(with_payload(b"", 0, count=0), CONTROL) + one(1, b"next"), 0)
    assert (records.values(), records.next_offset) == ([b"next"], 2)


def test_the_batches_before_a_damaged_one_are_read_first():
    data = one(0, b"sound") + one(1, b"abc").replace(b"abc", b"abd")
    assert unpack(data, 0).values() == [b"sound"]
    with pytest.raises(AlphapurseError, match="offset 1"):
        unpack(data, 1)


@pytest.mark.parametrize(("magic", "codec_id"), [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (1, 3)])
def test_the_old_record_formats(magic, codec_id):
    sent = [
        Record(b"k", b"first", (), 7, 1000),
        Record(None, None, (), 8, 2000),
        Record(b"k", b"", (), 9, 3000),
    ]
    builder = LegacyRecordBatchBuilder(magic, codec_id, 2**20)
    for record in sent:
        is_relative = magic and codec_id
        builder.append(record.offset - (7 if is_relative else 0), record.timestamp, record.key, record.value)
    data = bytes(builder.build())
    data = (9).to_bytes(8) + data[8:] if codec_id else data  # as the broker numbers a wrapper
    expected = [record if magic else record._replace(timestamp=-1) for record in sent]
    records = unpack(data + one(10, b"new"), 8)
    assert (listed(records), records.next_offset) == ([*expected[1:], Record(b"k", b"new", (), 10)], 11)
    with pytest.raises(AlphapurseError, match="checksum"):
        unpack(data[:17] + b"\x40" + data[18:], 0)


@pytest.mark.parametrize("order", ["big", "little"])
def test_snappy_with_xerials_header_in_either_byte_order(order):
    framed = codecs.snappy_encode(one(0, b"value" * 20_000)[HEADER.size :])
    payload = framed[:8] + (1).to_bytes(4, order) * 2 + framed[16:]
    assert unpack(with_payload(payload, 2), 0).values() == [b"value" * 20_000]


@pytest.mark.parametrize(("codec_id", "name"), [(1, "gzip"), (2, "snappy"), (3, "lz4"), (4, "zstd")])
def test_a_batch_that_unpacks_past_the_limit_is_refused_in_bounded_memory(monkeypatch, codec_id, name):
    monkeypatch.setattr(compression, "MAX_BATCH_BYTES", 2**20)
    assert len(unpack(encode_batch([Record(b"k", bytes(2**20 - 100))], codec=codec_id), 0)) == 1
    batch = with_payload(getattr(codecs, f"{name}_encode")(bytes(16 * 2**20)), codec_id)
    tracemalloc.start()
    with pytest.raises(AlphapurseError, match="more than the limit"):
        unpack(batch, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * 2**20


def test_a_batch_of_too_many_records_is_refused():
    with pytest.raises(AlphapurseError, match="limit of 1,000,000 records"):
        unpack(with_payload(b"", 1, count=1_000_001), 0)


def test_the_repr_of_records_does_not_grow_with_their_bytes():
    assert len(repr(Records.of_values([b"key"], [b"x" * 1_000_000]))) < 1000
