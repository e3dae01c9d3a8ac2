"""The worker's whole job on bytes: what a decision says, and that it equals an offline replay."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alphapurse.context import Context
from alphapurse.decider import Decider
from alphapurse.errors import InputError
from alphapurse.policy import Policy
from alphapurse.rules import make_rule
from alphapurse.weights import Checkpoint
from alphapurse_worker.streaming.codec.messages import contexts_of, encode_event, read_decision, read_feedback
from tests.support.wire import Driver, Record, event, stream, trained_checkpoint


def test_a_decision_has_the_published_fields_and_the_events_headers():
    headers = (("trace", b"abc"), ("trace", None))
    context = {"log_count": 5.2, "region": "eu"}
    sent = event('che"ck\nøut', headers, id="exp-17", p=0.0031, context=context, unknown=[1])
    [decision] = Driver(partition=2).feed([sent]).decisions
    offline = Decider("paced", 0.1, learning=None).test(0.0031)
    assert (decision.key, decision.headers, decision.timestamp) == (sent.key, headers, 1000)
    assert decision.json == {
        "key": 'che"ck\nøut',
        "id": "exp-17",
        "index": 1,
        "p": 0.0031,
        "level": offline.level,
        "discovery": True,
        "weight": 1.0,
        "wealth": offline.wealth,
        "rule": "paced",
        "alpha": 0.1,
        "model": 0,
        "partition": 2,
        "offset": 0,
        "context": context,
        "lag": 0,
    }


def test_ids_keep_their_type():
    ids = ["007", 7, -1, 2**70, "", None, "<script>"]
    assert Driver().feed([event(id=identity, p=0.5) for identity in ids]).column("id") == ids


def test_awkward_p_values_are_tested():
    texts = [b'"0.003"', b'" 1e-5 "', b"0", b"1", b"5e-324", b"1e-400", b"2.6E-165", b"-0.0"]
    driver = Driver().feed([Record(b"k", b'{"p":%b,"weight":null,"context":null}' % text) for text in texts])
    assert driver.column("p") == [0.003, 1e-5, 0, 1, 5e-324, 0, 2.6e-165, 0]


def test_a_decision_is_one_line_even_if_its_event_was_not():
    value = json.dumps({"p": 0.5, "context": {"a": "x\ny", "b": 1}}, indent="\t").encode()
    [decision] = Driver().feed([Record(b"k", value)]).decisions
    assert b"\n" not in decision.value
    assert decision.json["context"] == {"a": "x\ny", "b": 1}


@pytest.mark.parametrize("rule", ["paced", "cwlord++", "addis"])
@settings(max_examples=5, derandomize=True, deadline=None)
@given(cuts=st.lists(st.integers(0, 400), max_size=4))
def test_any_batching_equals_the_library(rule, cuts):
    records, checkpoint, driver = stream(400), trained_checkpoint(), Driver(rule)
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), 400], strict=True):
        driver.feed(records[start:end], checkpoint)
    offline = Decider(rule, 0.1, model=checkpoint).test_many(
        [record.json["p"] for record in records],
        Context.from_records([record.json["context"] for record in records]),
        keys=[record.key.decode() for record in records],
    )
    assert offline.discovery.any()
    for name in ("index", "level", "discovery", "weight", "wealth", "model"):
        assert driver.column(name) == getattr(offline, name).tolist()


def test_a_checkpoint_weighs_only_events_that_it_has_not_seen():
    checkpoint = trained_checkpoint().stamped(version=12, offsets={0: 100, 1: 3})
    driver = Driver(partition=1).feed([*stream(5), event(p=0.5, weight=2.5, context={"x": 1})], checkpoint)
    assert driver.column("model") == [0, 0, 0, 12, 12, 0]
    assert [weight == 1 for weight in driver.column("weight")] == [True] * 3 + [False] * 3
    assert driver.column("weight")[-1] == 2.5
    assert Driver().feed(stream(2), Checkpoint(version=13)).column("model") == [0, 0]


def test_missing_new_and_retyped_context_is_tested():
    contexts = [
        None,
        {},
        {"new": 1},
        {"x": "text", "region": 3},
        {"region": "mars"},
        {"x": {"a": 1}},
        [1, [2]],
    ]
    driver = Driver().feed([event(p=0.5, context=context) for context in contexts], trained_checkpoint())
    assert driver.column("context") == contexts
    assert np.isfinite(driver.column("weight")).all()
    read_back = contexts_of([read_decision(decision.value) for decision in driver.decisions])
    assert read_back.records()[-2:] == [{}, {"0": 1}]


def test_each_key_needs_what_its_own_rule_takes():
    policy = Policy(make_rule("paced"), (("e/*", make_rule("e-lond")),))
    records = [event("e/1", e=4), event("e/2", p=0.1), event("p", e=4), event("e/1", e=0.5, p=0.1)]
    driver = Driver(policy=policy).feed(records)
    assert (driver.column("p"), driver.reasons) == ([0.25, 1], ["no_e", "no_p"])
    assert list(driver.table) == [b"e/1"]


def test_a_decision_names_its_whole_rule():
    rule = make_rule("saffron", 0.2, w0=0.01, horizon=500)
    [decision] = Driver(policy=Policy(rule)).feed([event(p=0.5)]).decisions
    assert decision.json["parameters"] == {"w0": 0.01, "horizon": 500}
    assert read_decision(decision.value).make_rule() == rule


@pytest.mark.parametrize("by_pattern", [False, True])
def test_a_key_keeps_its_rule_and_the_log_says_so_once(caplog, by_pattern):
    old, new = make_rule("paced", 0.1), make_rule("addis", 0.01)
    table = Driver().feed([event("old", p=0.5), event("same", p=0.5)]).table
    driver = Driver(policy=Policy(old, (("[on]*", new),)) if by_pattern else Policy(new), table=table)
    for _ in range(2):
        driver.feed([*[event("same", p=0.5)] * by_pattern, event("old", p=0.5), event("new", p=0.5)])
    assert driver.column("alpha")[-2:] == [0.1, 0.01]
    [line] = caplog.messages
    assert "'old' keeps its stored rule paced(alpha=0.1)" in line


def test_an_encoded_event_leaves_out_what_is_absent():
    assert encode_event(id=7, p=0.5, context={"a": float("nan")}) == b'{"id":7,"p":0.5,"context":{"a":null}}'


def test_feedback():
    feedback = read_feedback(b'{"id": "exp-17", "label": true, "by": "lab"}')
    assert (feedback.id, feedback.label) == ("exp-17", True)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.none() | st.binary() | st.sampled_from([b'{"id":1}', b'{"id":"\xff"}', b'{"x":' + b"[" * 99_999]))
def test_other_bytes_are_neither_feedback_nor_a_decision(value):
    for read in (read_feedback, read_decision):
        with pytest.raises(InputError):
            read(value)
