from fnmatch import fnmatchcase

from hypothesis import given, settings
from hypothesis import strategies as st

from alphapurse_worker.streaming.codec.header_filter import drop_headers
from alphapurse_worker.streaming.codec.headers import encode_headers
from alphapurse_worker.streaming.codec.spans import Spans
from tests.support.wire import Driver, event

PATTERNS = ("ce_*", "__TypeId__")
names = st.sampled_from(["ce_id", "ce_", "CE_id", "__TypeId__", "trace", "", "\udcff", "x" * 70])
headers = st.lists(st.tuples(names, st.none() | st.binary(max_size=70)), max_size=4)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(headers | st.just([("ce_id", b""), ("", None)] * 70), max_size=5))
def test_only_the_matching_headers_go(records):
    kept = [[each for each in row if not any(fnmatchcase(each[0], p) for p in PATTERNS)] for row in records]
    dropped = drop_headers(Spans.of([encode_headers(row) for row in records]), PATTERNS)
    assert dropped.tolist() == [encode_headers(row) for row in kept]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.binary(min_size=1, max_size=12), max_size=5))
def test_any_bytes_are_read_within_their_bounds(rows):
    assert len(drop_headers(Spans.of(rows), PATTERNS)) == len(rows)


def test_a_dead_letter_keeps_what_a_decision_drops():
    sent = [("ce_id", b"7"), ("trace", b"t")]
    driver = Driver(dropped_headers=PATTERNS).feed([event(headers=sent, p=0.5), event(headers=sent, p=2)])
    assert driver.decisions[0].headers == (("trace", b"t"),)
    assert list(driver.dead_letters[0].headers[:2]) == sent
