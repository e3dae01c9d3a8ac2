"""The trainer as a real process."""

import json
import math

import numpy as np
import pytest

from alphapurse.weights import Checkpoint
from tests.support.kafka import create_topics, produce, read_json, read_records
from tests.support.processes import Deployment
from tests.support.promise import wait_until_caught_up
from tests.support.streams import as_decisions, scenario_events


@pytest.fixture
def deployment(broker, app, tmp_path):
    with Deployment(broker, app, tmp_path, partitions=1) as running:
        yield running


def checkpoints(broker, app):
    records = read_records(broker, f"{app}-models")
    return [Checkpoint.from_bytes(record.value) for record in records if record.key == b"checkpoint"]


def wait_until_read(trainer, count):
    trainer.wait_until(
        lambda: trainer.metric("alphapurse_trainer_decisions_total") >= count, "it had read all"
    )


def test_workers_use_its_checkpoints_on_later_events_and_obey_a_pin(broker, app, deployment):
    trainer = deployment.trainer("--publish-every", 0, "--log-format", "json")
    trainer.wait_until(
        lambda: f"the topic {app}-decisions" in trainer.get("/readyz")[1], "it waited for topics"
    )
    assert trainer.get("/healthz")[0] == 200
    worker = deployment.worker("--alpha", 0.1).wait_until_ready()
    events, labels = scenario_events("sparse", 12_000, seed=1)

    def decide(start, end):
        produce(broker, f"{app}-hypotheses", events[start:end])
        wait_until_read(trainer, end)
        return read_json(broker, f"{app}-decisions")[start:end]

    def wait_for_version(version):
        worker.wait_until(lambda: worker.metric("alphapurse_model_version") == version, f"version {version}")

    assert {decision["model"] for decision in decide(0, 4000)} == {0}
    first = checkpoints(broker, app)[-1]
    assert not first.is_unit
    assert 0 < first.offsets[0] <= 4000
    assert trainer.metric("alphapurse_trainer_alpha") == 0.1

    assert deployment.run("models", "pin", first.version).returncode == 0
    wait_for_version(first.version)
    weighed = decide(4000, 9000)
    assert {decision["model"] for decision in weighed} == {first.version}
    assert len({decision["weight"] for decision in weighed}) > 100
    assert checkpoints(broker, app)[-1].version > first.version
    assert worker.metric("alphapurse_model_version") == first.version

    assert deployment.run("models", "unpin").returncode == 0
    wait_for_version(checkpoints(broker, app)[-1].version)
    assert min(decision["model"] for decision in decide(9000, 12_000)) > first.version

    late = [
        (key, {"id": event["id"], "label": label}) for (key, event), label in zip(events, labels, strict=True)
    ]
    produce(broker, f"{app}-feedback", late[6000:])
    trainer.wait_until(lambda: trainer.metric("alphapurse_feedback_informative") == 1, "a verdict on labels")
    mean_weight = "alphapurse_feedback_mean_weight"
    assert trainer.metric(mean_weight, truth="signal") > 2 * trainer.metric(mean_weight, truth="null") > 0
    found = [labels[each["id"]] for each in read_json(broker, f"{app}-decisions")[6000:] if each["discovery"]]
    assert trainer.metric("alphapurse_feedback_observed_fdp") == pytest.approx(
        found.count(False) / len(found)
    )

    assert trainer.terminate() == 0
    assert "Published a checkpoint" in [json.loads(line)["message"] for line in trainer.log.splitlines()]


@pytest.mark.slow
def test_it_learns_from_experiments_that_close_after_several_looks(broker, app, deployment):
    trainer = deployment.trainer("--publish-every", 0)
    worker = deployment.worker("--rule", "steady", "--alpha", 0.1).wait_until_ready()
    events, labels = scenario_events("sparse", 8000, seed=4)
    # Each experiment's first half has half of its effect, and the second half adds noise of its own.
    halves = np.random.default_rng(4).normal(2 * np.array(labels), math.sqrt(0.5), (2, len(events)))
    looks = [
        (key, {"id": event["id"], "context": event["context"], **look})
        for (key, event), first, second in zip(events, *halves.tolist(), strict=True)
        for look in (
            {"estimate": 2 * first, "se": math.sqrt(2), "progress": 0.5},
            {"estimate": first + second, "se": 1, "progress": 1},
        )
    ]
    produce(broker, f"{app}-hypotheses", looks[:12_000])
    worker.wait_until(lambda: worker.metric("alphapurse_model_version"), "it had a model")
    produce(broker, f"{app}-hypotheses", looks[12_000:])
    wait_until_caught_up(broker, app)
    weights = np.array([each["weight"] for each in read_json(broker, f"{app}-decisions")[12_000::2]])
    is_real = np.array(labels[6000:])
    assert weights[is_real].mean() > 2 * weights[~is_real].mean()
    assert trainer.metric("alphapurse_trainer_invalid_records_total") == 0
    assert deployment.run("audit").returncode == 0


@pytest.mark.slow
def test_one_of_two_publishes_and_the_other_carries_on_from_its_checkpoint(broker, app, deployment):
    topics = create_topics(broker, app)
    decisions = as_decisions(scenario_events("sparse", 13_000, seed=2)[0])
    leader = deployment.trainer("--publish-every", 0).wait_until_ready()
    spare = deployment.trainer("--publish-every", 0).wait_until_ready()
    garbage = [(None, b"\xff\x00"), ("k", None), ("k", {"p": 0.5})]
    produce(broker, topics.decisions, garbage + decisions[:6000])
    produce(broker, topics.feedback, garbage)
    produce(broker, topics.models, garbage)

    wait_until_read(leader, 6003)
    leader.wait_until(
        lambda: leader.metric("alphapurse_trainer_invalid_records_total") == 6, "it saw the garbage"
    )
    before = checkpoints(broker, app)
    assert leader.metric("alphapurse_trainer_published_total") == len(before) > 0
    assert (leader.metric("alphapurse_trainer_leader"), spare.metric("alphapurse_trainer_leader")) == (1, 0)
    assert spare.metric("alphapurse_trainer_published_total") == 0

    assert leader.terminate() == 0
    wait_until_read(spare, 6003)
    produce(broker, topics.decisions, decisions[6000:])  # It publishes when its tests have doubled.
    wait_until_read(spare, 13_003)
    after = checkpoints(broker, app)
    assert [each.version for each in after] == list(range(1, len(after) + 1))
    assert after[-1].offsets[0] > 6000
    assert not any(each.is_unit for each in after[len(before) :])


@pytest.mark.slow
def test_a_leader_paused_past_its_session_stands_down_or_leads_alone(broker, app, deployment):
    topics = create_topics(broker, app)
    paused = deployment.trainer("--publish-every", 0).wait_until_ready()
    other = deployment.trainer("--publish-every", 0).wait_until_ready()
    paused.pause()
    produce(broker, topics.decisions, as_decisions(scenario_events("sparse", 6000, seed=3)[0]))
    other.wait_until(lambda: other.metric("alphapurse_trainer_published_total"), "it took over")
    paused.resume()

    def leaders():
        return paused.metric("alphapurse_trainer_leader") + other.metric("alphapurse_trainer_leader")

    paused.wait_until(lambda: leaders() == 1, "one leader was left")
    versions = [each.version for each in checkpoints(broker, app)]
    assert versions == sorted(set(versions))


@pytest.mark.slow
def test_far_behind_it_jumps_to_the_latest_decisions(broker, app, deployment):
    topics = create_topics(broker, app)
    produce(broker, topics.decisions, as_decisions(scenario_events("sparse", 200_000, seed=4)[0]))
    trainer = deployment.trainer()
    trainer.wait_until(lambda: trainer.metric("alphapurse_trainer_published_total"), "it published")
    assert trainer.metric("alphapurse_trainer_skipped_records_total") == 140_000
    assert checkpoints(broker, app)[0].offsets == {0: 200_000}
