"""A broker that dies, stays away, or isn't there yet. These drills have brokers of their own."""

import time

import pytest

from alphapurse_worker.local.broker import LocalBroker
from alphapurse_worker.local.broker.ports import free_port
from tests.support.kafka import read_records, wait_until
from tests.support.processes import Deployment
from tests.support.promise import Load, assert_promise_kept


@pytest.fixture
def local(tmp_path):
    with LocalBroker(None, tmp_path / "broker", properties={"log.cleaner.backoff.ms": 200}) as running:
        yield running


@pytest.fixture
def broker(local):
    return local.address


@pytest.mark.parametrize("outage", [0, pytest.param(60, marks=pytest.mark.slow)])
def test_the_worker_resumes_after_the_broker_is_killed(local, broker, app, topics, deployment, outage):
    with Load(broker, topics.hypotheses):
        worker = deployment.worker("--stuck-after", 20).wait_until_deciding()
        local.kill()
        time.sleep(outage)
        if outage:
            assert worker.get("/healthz")[0] == 503
        local.start()
        worker.wait_until_deciding().wait_until_deciding()
    assert_promise_kept(broker, app)
    assert worker.wait_until_ready().get("/healthz")[0] == 200
    assert "Traceback" not in worker.log
    assert len(worker.log.splitlines()) < 100


@pytest.mark.slow
def test_without_a_broker_workers_give_up_plainly_or_stop_when_told(local, broker, app, topics, deployment):
    with Load(broker, topics.hypotheses):
        impatient = deployment.worker("--give-up-after", 10, data="impatient").wait_until_deciding()
        patient = deployment.worker(data="patient").wait_until_deciding()
        local.kill()
        time.sleep(1)
        assert patient.terminate(timeout=10) == 0
        assert impatient.wait(timeout=30) == 1
        assert "Giving up after 10 s" in impatient.log
        assert "Traceback" not in impatient.log + patient.log
        local.start()
        deployment.worker(data="patient").wait_until_deciding()
    assert_promise_kept(broker, app)


def test_a_broker_that_is_down_at_the_start_gets_a_plain_message(app, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with Deployment(address, app, tmp_path) as deployment:
        impatient, patient = deployment.worker("--give-up-after", 5), deployment.worker(data="patient")
        assert impatient.wait() == 1
        assert f"Error: Can't reach Kafka at {address}" in impatient.log
        patient.wait_until(lambda: "Waiting for Kafka" in patient.log, "waiting")
        assert patient.get("/readyz")[0] == 503
        assert patient.terminate(timeout=10) == 0


@pytest.mark.slow
def test_a_broker_that_comes_late_is_waited_for(app, tmp_path):
    late = LocalBroker(None, tmp_path / "broker")
    with Deployment(late.address, app, tmp_path) as deployment:
        worker = deployment.worker()
        worker.wait_until(lambda: "Waiting for Kafka" in worker.log, "waiting")
        with late:
            with Load(late.address, f"{app}-hypotheses"):
                worker.wait_until_deciding()
            assert_promise_kept(late.address, app)


@pytest.mark.slow
def test_a_compacted_input_is_read_across_its_gaps(broker, app, topics, deployment, send, tamper):
    compacting = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0.01"}
    tamper.configure(topics.hypotheses, compacting)

    def is_compacted():
        send(50)
        records = read_records(broker, topics.hypotheses)
        return max(record.offset for record in records) > 2 * len(records)

    wait_until(is_compacted, "a compaction")
    tamper.configure(topics.hypotheses, {"cleanup.policy": "delete"})
    time.sleep(2)  # for a cleaning under way to end
    deployment.worker()
    assert_promise_kept(broker, app)


@pytest.mark.slow
def test_a_fatal_group_error_ends_the_worker(app, tmp_path):
    with (
        LocalBroker(None, tmp_path / "broker", properties={"group.min.session.timeout.ms": 6000}) as strict,
        Deployment(strict.address, app, tmp_path) as deployment,
    ):
        worker = deployment.worker(session_timeout=2)
        assert worker.wait(timeout=100) == 2
        assert "refuses a --session-timeout of 2 s" in worker.log
