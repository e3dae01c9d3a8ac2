"""Scores and looks through intake and the worker, and their labels through to the trainer."""

import pytest

from alphapurse import Decider
from tests.support.intake import create_source, start_intake
from tests.support.kafka import produce, read_json, wait_until
from tests.support.processes import Deployment


@pytest.mark.slow
def test_they_are_decided_and_false_labels_are_warned_of(broker, app, tmp_path):
    source = create_source(broker, app, 1)
    with Deployment(broker, app, tmp_path) as deployment:
        worker, trainer = deployment.worker("--rule", "steady"), deployment.trainer()
        worker.wait_until_ready()
        names = ("estimate", "se", "progress", "score", "series", "label")
        start_intake(deployment, *(f"--{name}-field={name}" for name in names))
        records = [
            {"id": "m", "score": 7, "series": "db"},
            {"id": "a", "estimate": 1, "se": 1, "progress": 0.5},
        ]
        records += [{"id": number, "estimate": 9, "se": 1} for number in range(60)]
        records += [{"id": number, "label": False} for number in range(60)]
        produce(broker, source, [("k", each) for each in records])
        wait_until(lambda: len(read_json(broker, f"{app}-decisions")) == len(records), "the decisions")
        states = [each.get("state") for each in read_json(broker, f"{app}-decisions")]
        assert states == ["calibrating", "open", *[None] * 60, *["labelled"] * 60]
        for process in (worker, trainer):
            process.wait_until(lambda each=process: "labels show more false" in each.log, "a warning")


@pytest.mark.slow
def test_arms_and_guardrails_get_the_answers_that_the_library_gives(broker, app, tmp_path):
    control, better = {"n": 9100, "successes": 901}, {"n": 9020, "successes": 1190}
    latency = {"name": "latency", "se": 2.0, "better": "lower", "margin": 10}
    common = {"control": control, "treatment": better, "split": 0.5, "progress": 0.5}
    looks = [
        common | {"id": "wins", "guardrails": [latency | {"estimate": 1.5}]},
        common | {"id": "too slow", "guardrails": [latency | {"estimate": 12.0}]},
        common | {"id": "uneven", "treatment": {"n": 6000, "successes": 900}},
        common | {"id": "wins", "progress": 0.6},
    ]
    source = create_source(broker, app, 1)
    with Deployment(broker, app, tmp_path) as deployment:
        deployment.worker("--rule", "steady", "--alpha", 0.1).wait_until_ready()
        start_intake(deployment, *(f"--{name}-field=after.{name}" for name in ("id", "guardrails", *common)))
        produce(broker, source, [("k", {"after": each}) for each in looks])
        wait_until(lambda: len(read_json(broker, f"{app}-decisions")) == len(looks), "the decisions")
        answers = read_json(broker, f"{app}-decisions")
        assert deployment.run("audit").returncode == 0
    assert [each.get("state") for each in answers] == [None, "open", "invalid", "closed"]
    names = ("id", "discovery", "level", "p", "look_p", "lower", "upper", "guardrail", "wealth")
    for answer, expected in zip(answers, Decider("steady", 0.1).send_many(looks, "k"), strict=True):
        assert [answer.get(name) for name in names] == [expected.get(name) for name in names]
