"""The window of repeated ids depends on a key's events alone."""

from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alphapurse.errors import AlphapurseError
from tests.support.wire import Driver, Record, event

WINDOW_OF_K = b"\xfek"


def test_it_is_off_by_default():
    driver = Driver().feed([event(id=1, p=0.5)] * 2)
    assert (driver.column("index"), list(driver.table)) == ([1, 2], [b"k"])


def test_a_repeat_spends_and_earns_nothing():
    first, second = event(id="a", p=1e-9), event(id="b", p=0.9)
    driver = Driver(repeat_window=5).feed([first, second, first]).feed([second])
    assert driver.reasons == ["repeated", "repeated"]
    assert driver.last.changes == {}
    assert driver.table[b"k"] == Driver().feed([first, second]).table[b"k"]


def test_ids_are_compared_by_value_and_type():
    ids = [b"7", b'"7"', b'"\\u0037"', '"é"'.encode(), b'"\\u00e9"', b"0", b"-0", b"null", b"null"]
    driver = Driver(repeat_window=9).feed([Record(b"k", b'{"p":0.5,"id":%b}' % identity) for identity in ids])
    assert driver.column("offset") == [0, 1, 3, 5, 7, 8]


def test_a_corrected_event_is_no_repeat_of_its_dead_letter():
    driver = Driver(repeat_window=9).feed([event(id=1, p=2), event(id=1, e=3), event(id=1, p=0.5)])
    assert (driver.reasons, driver.column("offset")) == (["bad_p", "no_p"], [2])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from("aaab"), st.integers(0, 9)), min_size=60, max_size=100),
    st.integers(1, 8),
    st.integers(1, 100),
)
def test_any_batching_and_restarts_match_the_definition(sent, window, batch):
    tested, expected = defaultdict(list), []
    for key, identity in sent:
        if identity not in tested[key][-window:]:
            tested[key].append(identity)
            expected.append((key, identity))
    table, decided = {}, []
    for start in range(0, len(sent), batch):
        driver = Driver(repeat_window=window, table=table)
        driver.feed([event(key, id=identity, p=0.5) for key, identity in sent[start : start + batch]])
        decided += zip(driver.column("key"), driver.column("id"), strict=True)
    assert decided == expected
    assert max(len(value) for key, value in table.items() if key[0] == 0xFE) <= 1 + 8 * window


def test_a_stored_window_of_format_1_opens_at_any_size():
    stored = (Path(__file__).parent / "golden" / "window-1.bin").read_bytes()  # Ids "a", 2 and "c".
    for size, repeats in ((1, 1), (3, 3), (100, 3)):
        driver = Driver(repeat_window=size, table={WINDOW_OF_K: stored})
        assert len(driver.feed([event(id=identity, p=0.5) for identity in ("c", 2, "a")]).reasons) == repeats


def test_a_newer_format_is_refused():
    with pytest.raises(AlphapurseError, match="format 2"):
        Driver(repeat_window=3, table={WINDOW_OF_K: b"\x02"}).feed([event(id=1, p=0.5)])
