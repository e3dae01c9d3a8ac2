"""Open tests through crashes, a lost disk and compaction. Every drill under `Load` has some as well."""

import json
import shutil

import pytest

from alphapurse_worker.local.broker import LocalBroker
from tests.support.kafka import create_topics, produce, read_records, wait_until
from tests.support.processes import Deployment
from tests.support.promise import assert_promise_kept, wait_until_caught_up
from tests.support.tampering import Tamperer


def starts(ids):
    return [(f"key-{number % 3}", {"id": number, "action": "start"}) for number in ids]


def results(ids):
    return [(f"key-{number % 3}", {"id": number, "p": (number % 10 / 10) ** 8}) for number in ids]


def test_open_tests_outlive_a_kill_and_a_lost_disk_and_are_shown(broker, app, topics, deployment, tmp_path):
    worker = deployment.worker().wait_until_ready()
    produce(broker, topics.hypotheses, starts(range(300)) + results(range(100)))
    worker.wait_until(lambda: worker.metric("alphapurse_tests_total") == 100, "the first results")
    held = worker.metric("alphapurse_held_wealth")
    worker.kill()
    shutil.rmtree(tmp_path / "data")

    worker = deployment.worker().wait_until_ready()
    assert worker.metric("alphapurse_open_tests") == 200
    assert worker.metric("alphapurse_held_wealth") == pytest.approx(held)
    assert worker.metric("alphapurse_oldest_open_test_age_seconds") > 0
    status = json.loads(deployment.run("status", "--json").stdout)
    assert (status["open"], status["held"]) == (200, pytest.approx(held))
    assert sorted(each["oldest_open"] for each in status["keys"]) == [100, 101, 102]

    produce(broker, topics.hypotheses, results(range(100, 300)))
    decisions = assert_promise_kept(broker, app)
    assert sum("started" in each for each in decisions) == 300
    worker.wait_until(lambda: worker.metric("alphapurse_open_tests") == 0, "no test is open")
    assert deployment.run("audit").returncode == 0


@pytest.mark.slow
def test_a_stale_directory_does_not_reopen_a_test_whose_deletion_was_compacted_away(app, tmp_path):
    with (
        LocalBroker(None, tmp_path / "broker", properties={"log.cleaner.backoff.ms": 200}) as local,
        Deployment(broker := local.address, app, tmp_path, partitions=1) as deployment,
    ):
        topics = create_topics(broker, app)
        forgetful = {"segment.ms": "200", "min.cleanable.dirty.ratio": "0.01", "delete.retention.ms": "100"}
        Tamperer(broker).configure(topics.changelog, forgetful)
        produce(broker, topics.hypotheses, starts(range(30)))
        old = deployment.worker(data="old").wait_until_ready()
        wait_until_caught_up(broker, app)
        old.terminate()
        worker = deployment.worker(data="new").wait_until_ready()
        produce(broker, topics.hypotheses, results(range(20)) + results([99]))
        wait_until_caught_up(broker, app)

        def has_forgotten():
            produce(broker, topics.hypotheses, results([99]))
            return all(record.value for record in read_records(broker, topics.changelog))

        wait_until(has_forgotten, "the tombstones to be compacted away")
        worker.terminate()
        worker = deployment.worker(data="old").wait_until_ready()
        assert worker.metric("alphapurse_open_tests") == 10
        assert "missed, so it is rebuilt" in worker.log
        produce(broker, topics.hypotheses, starts([25_000]) + results(range(30)))
        assert_promise_kept(broker, app)
