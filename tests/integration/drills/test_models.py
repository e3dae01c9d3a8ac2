"""Checkpoints reaching a running worker, and trainers that die or compete."""

import itertools

import psutil
import pytest

from alphapurse.context import Context
from alphapurse.weights.checkpoint import MAX_BYTES
from tests.support.checkpoints import on_models, publish
from tests.support.kafka import produce
from tests.support.promise import Load, assert_promise_kept, wait_until_caught_up
from tests.support.wire import trained_checkpoint


def model_of(worker):
    return worker.metric("alphapurse_model_version")


def test_checkpoints_are_swapped_in_pinned_and_kept_when_the_next_is_bad(
    broker, app, topics, deployment, send
):
    def decide_a_hundred_with(version):
        worker.wait_until(lambda: model_of(worker) == version, f"using model {version}")
        send(100)
        wait_until_caught_up(broker, app)

    worker = deployment.worker().wait_until_ready()
    decide_a_hundred_with(0)
    first = publish(broker, topics, trained_checkpoint())
    decide_a_hundred_with(1)

    sound = first.stamped(version=2, offsets={}, created=0.0).to_bytes()
    bad = [b"garbage", sound[:-9], sound + b" " * MAX_BYTES]
    produce(broker, topics.models, [("checkpoint", value) for value in bad])
    worker.wait_until(lambda: worker.log.count("Ignored a checkpoint") == len(bad), "refusing each")
    decide_a_hundred_with(1)

    publish(broker, topics, trained_checkpoint())
    decide_a_hundred_with(2)
    assert not any("libtorch" in region.path for region in psutil.Process(worker.pid).memory_maps())

    on_models(broker, topics, lambda models: models.pin(first))
    publish(broker, topics, trained_checkpoint())
    decide_a_hundred_with(1)
    worker.terminate()
    send(100)  # waiting already when the next worker starts
    worker = deployment.worker()
    decide_a_hundred_with(1)
    on_models(broker, topics, lambda models: models.unpin())
    decide_a_hundred_with(3)

    decisions = assert_promise_kept(broker, app)
    used = sorted({(decision["id"] // 100, decision["model"]) for decision in decisions})
    assert used == list(enumerate([0, 1, 1, 2, 1, 1, 1, 3]))
    weighed = [decision for decision in decisions if decision["model"]]
    weights = first.weights(Context.from_records([decision["context"] for decision in weighed]))
    assert [decision["weight"] for decision in weighed] == weights.tolist()


def test_a_checkpoint_never_weighs_an_event_that_it_has_seen(broker, app, topics, send, work_off):
    send(400)
    seen = {0: 60, 1: 130}
    publish(broker, topics, trained_checkpoint(), seen)
    work_off()
    decisions = assert_promise_kept(broker, app)
    assert {(each["offset"] >= seen[each["partition"]], each["model"]) for each in decisions} == {
        (False, 0),
        (True, 1),
    }


@pytest.mark.slow
def test_decisions_go_on_while_trainers_die_and_compete(broker, app, topics, deployment):
    def wait_for_a_newer_model():
        version = model_of(worker)
        worker.wait_until(lambda: model_of(worker) > version, "a newer model", timeout=300)

    with Load(broker, topics.hypotheses, rate=2000):
        worker = deployment.worker().wait_until_deciding()
        trainer = deployment.trainer("--publish-every", 1)
        wait_for_a_newer_model()
        trainer.kill()
        worker.wait_until_deciding()
        rivals = [deployment.trainer("--publish-every", 1) for _ in range(2)]
        wait_for_a_newer_model()
        assert all(rival.is_running for rival in rivals)
        # A new leader publishes its first fit at once, and later ones only when they are worth it.
        (leader,) = [rival for rival in rivals if rival.metric("alphapurse_trainer_leader")]
        leader.kill()
        wait_for_a_newer_model()

    decisions = assert_promise_kept(broker, app)
    for _, of_partition in itertools.groupby(decisions, lambda decision: decision["partition"]):
        # A finish shows the model of its start.
        versions = [each["model"] for each in of_partition if each["model"] and "started" not in each]
        assert versions == sorted(versions)
    audit = deployment.run("audit")
    assert audit.returncode == 0, audit.stdout + audit.stderr
