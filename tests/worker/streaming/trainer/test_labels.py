import json

from hypothesis import given
from hypothesis import strategies as st

from alphapurse_worker.streaming.codec.messages import read_decision
from alphapurse_worker.streaming.trainer.labels import LabelJoin
from tests.support.streams import as_decisions


def decide(join, identity, key="k", p=0.5):
    encoded = json.dumps(as_decisions([(key, {"id": identity, "p": p})])[0][1]).encode()
    join.add_decision(read_decision(encoded), encoded)


def matches(join):
    return [(decision.key, decision.id, label) for decision, label in join.take_matches()]


@given(st.permutations([(is_label, number) for is_label in (False, True) for number in range(5)]))
def test_a_label_meets_its_decision_in_any_order(arrivals):
    join = LabelJoin()
    for is_label, number in arrivals:
        if is_label:
            join.add_label("k", number, number % 2 == 0)
        else:
            decide(join, number)
    assert sorted(matches(join)) == [("k", number, number % 2 == 0) for number in range(5)]
    assert join.waiting == 0


def test_a_label_counts_once_and_only_under_its_own_key():
    join = LabelJoin()
    decide(join, 17, key="a")
    for key, identity in [("b", 17), ("a1", 7), ("a", "17"), ("a", 17)]:
        join.add_label(key, identity, True)
    assert matches(join) == [("a", 17, True)]


def test_memory_is_bounded_and_discoveries_are_kept_longest():
    join = LabelJoin(entries=10)
    decide(join, "found", p=1e-9)
    for number in range(100):
        decide(join, number)
    for identity in ["found", *range(100)]:
        join.add_label("k", identity, True)
    assert [identity for _, identity, _ in matches(join)] == ["found", *range(90, 100)]
    assert (join.waiting, join.given_up) == (10, 80)
