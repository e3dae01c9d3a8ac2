"""Rules, objectives and models other than the defaults, through real processes."""

import json
import subprocess
import sys

import pytest

from alphapurse.rules import rule_types
from tests.support.kafka import produce, read_json
from tests.support.processes import Deployment
from tests.support.promise import wait_until_caught_up
from tests.support.streams import scenario_events

pytestmark = pytest.mark.slow

OUTCOME = ("key", "id", "index", "level", "discovery", "weight", "wealth")


@pytest.fixture
def deployment(broker, app, tmp_path):
    with Deployment(broker, app, tmp_path, partitions=1) as running:
        yield running


@pytest.fixture
def on_kafka(broker, app):
    """`on_kafka(events)` waits for the worker, and returns the decisions on these events."""

    def decide(events):
        produce(broker, f"{app}-hypotheses", events)
        wait_until_caught_up(broker, app)
        return read_json(broker, f"{app}-decisions")[-len(events) :]

    return decide


@pytest.fixture
def on_a_file(tmp_path):
    def decide(events, *options):
        path = tmp_path / "events.jsonl"
        path.write_text("".join(json.dumps({"key": key, **event}) + "\n" for key, event in events))
        arguments = ["decide", path, "--key-column", "key", "--format", "jsonl", *options]
        result = subprocess.run(
            [sys.executable, "-m", "alphapurse_worker", *arguments],
            capture_output=True,
            text=True,
            check=False,
        )
        assert result.returncode == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    return decide


def outcomes(decisions):
    return [[decision[field] for field in OUTCOME] for decision in decisions]


def wait_for_a_model(worker):
    worker.wait_until(lambda: worker.metric("alphapurse_model_version"), "a model")


def test_every_rule_by_pattern_decides_as_on_a_file(deployment, on_kafka, on_a_file, tmp_path):
    rules = [kind for kind in rule_types().values() if not kind.waits_for]
    config = tmp_path / "rules.toml"
    config.write_text(
        "".join(f'[[keys]]\npattern = "{rule.name}/*"\nrule = "{rule.name}"\n' for rule in rules)
    )
    events = []
    for _, event in scenario_events("sparse", 20_000, seed=5)[0]:
        rule = rules[event["id"] % len(rules)]
        evidence = {"e": 0.5 / event["p"] ** 0.5} if rule.takes_e else {"p": event["p"]}
        events.append((f"{rule.name}/a", {"id": event["id"], **evidence}))

    deployment.worker("--config", config)
    decisions = on_kafka(events)
    assert {(each["key"], each["rule"]) for each in decisions} == {(f"{r.name}/a", r.name) for r in rules}
    assert outcomes(decisions) == outcomes(on_a_file(events, "--config", config))


@pytest.mark.parametrize("rule", ["cwlord++", "cwlord", "cwsaffron"])
def test_the_trainer_runs_the_papers_algorithm(deployment, on_kafka, rule):
    events, _ = scenario_events("sparse", 22_000, seed=6)
    worker = deployment.worker("--rule", rule, "--alpha", 0.1).wait_until_ready()
    deployment.trainer("--objective", "edr", "--publish-every", 0)
    on_kafka(events[:20_000])
    wait_for_a_model(worker)

    assert len({decision["weight"] for decision in on_kafka(events[20_000:])}) > 100
    assert "edr" in deployment.run("models", "list").stdout
    audit = deployment.run("audit")
    assert audit.returncode == 0, audit.stdout + audit.stderr


def test_a_frozen_model_weighs_as_on_a_file(deployment, on_kafka, on_a_file, tmp_path):
    model, context = tmp_path / "model", ("--context", "x0,x1,x2")
    on_a_file(scenario_events("sparse", 10_000, seed=7)[0], *context, "--save-model", model)
    worker = deployment.worker().wait_until_ready()
    assert deployment.run("models", "publish", model).returncode == 0
    wait_for_a_model(worker)

    events, _ = scenario_events("sparse", 3000, seed=8)
    decisions = on_kafka(events)
    assert len({decision["weight"] for decision in decisions}) > 100
    assert outcomes(decisions) == outcomes(on_a_file(events, *context, "--model", model))


def test_labels_that_contradict_the_weights_withdraw_them(broker, app, deployment, on_kafka):
    events, _ = scenario_events("sparse", 10_000, seed=9)
    worker = deployment.worker("--alpha", 0.1).wait_until_ready()
    trainer = deployment.trainer("--publish-every", 0)
    on_kafka(events[:6000])
    trainer.wait_until(
        lambda: trainer.metric("alphapurse_trainer_decisions_total") == 6000, "it had read all"
    )
    wait_for_a_model(worker)

    weighed = on_kafka(events[6000:9000])
    trainer.wait_until(
        lambda: trainer.metric("alphapurse_trainer_decisions_total") == 9000, "it had read all"
    )
    assert trainer.metric("alphapurse_trainer_published_total", kind="withdrawal") == 0
    labels = [(each["key"], {"id": each["id"], "label": each["weight"] < 1}) for each in weighed]
    produce(broker, f"{app}-feedback", labels)
    worker.wait_until(lambda: worker.metric("alphapurse_model_version") == 0, "unit weights")

    assert {(each["model"], each["weight"]) for each in on_kafka(events[9000:9100])} == {(0, 1)}
