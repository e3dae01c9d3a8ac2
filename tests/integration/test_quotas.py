"""Every command under a real broker's quotas."""

import asyncio
import itertools
import json
import time

import pytest

from alphapurse_worker.streaming.client import Connection
from alphapurse_worker.streaming.client.reading import open_reader
from tests.support.kafka import create_topics, produce
from tests.support.processes import Deployment
from tests.support.promise import assert_promise_kept, make_events
from tests.support.quotas import quota

RATE = 150_000


def test_a_fetch_larger_than_the_quota_allows_is_shrunk_until_it_passes(broker, app):
    topic = create_topics(broker, app).hypotheses
    produce(broker, topic, [("key", b"x" * 1000)] * 300, **{"batch.size": 5000})
    throttles = []

    async def fetch():
        async with open_reader(Connection(broker, client_id=app), lambda: throttles.append(1)) as reader:
            while not throttles:  # The quota takes a moment to arrive.
                fetched = await reader.fetch(topic, 0, 0, 2**20, 0)
            return len(fetched.data), reader._allowance.size(2**20)

    with quota(broker, app, read=25_000):
        passed, allowed_next = asyncio.run(fetch())
    assert 0 < passed <= 250_000
    assert allowed_next < 2**20


@pytest.mark.slow
@pytest.mark.parametrize("limited", ["read", "write"])
def test_a_throttled_worker_is_neither_stalled_nor_stuck(broker, app, tmp_path, limited):
    topics = create_topics(broker, app, partitions=2)
    count = 40_000 if limited == "read" else 18_000
    produce(broker, topics.hypotheses, itertools.islice(make_events(seed=1), count), **{"batch.size": 50_000})
    with quota(broker, app, **{limited: RATE}), Deployment(broker, app, tmp_path) as deployment:
        worker = deployment.worker("--client-id", app, "--give-up-after", 6, "--stuck-after", 6)
        worker.wait_until_ready()
        began = time.monotonic()

        def is_done():
            assert worker.get("/healthz") == (200, "ok\n"), worker.log
            return (
                worker.metric("alphapurse_tests_total") + worker.metric("alphapurse_dead_letters_total")
                == count
            )

        worker.wait_until(is_done, "all were decided")
        print(f"{count} events in {time.monotonic() - began:.0f} s")
        assert worker.metric("alphapurse_throttled_seconds_total") > 5
        assert not worker.warnings
        assert_promise_kept(broker, app)


@pytest.mark.slow
def test_the_other_commands_lose_nothing(broker, app, tmp_path):
    create_topics(broker, app, partitions=2)
    count = 12_000
    rows = (f"key-{row},{(row * 7919 % 10_007 + 1) / 10_008},{'x' * 100}" for row in range(count))
    (tmp_path / "events.csv").write_text("\n".join(["key,p,note", *rows]))

    def throttled(command, *arguments, rate):
        with quota(broker, name := f"{app}-{command}", read=rate, write=rate):
            result = deployment.run(command, *arguments, "--client-id", name)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    with Deployment(broker, app, tmp_path) as deployment, quota(broker, app, read=300_000):
        worker, trainer = deployment.worker(), deployment.trainer("--client-id", app, "--stuck-after", 30)
        throttled("send", tmp_path / "events.csv", "--key-column", "key", "--context", "note", rate=RATE)
        worker.wait_until(lambda: worker.metric("alphapurse_tests_total") == count, "all were decided")
        assert json.loads(throttled("status", "--json", rate=110_000))["tests"] == count
        assert "12000 decisions" in throttled("audit", rate=500_000)
        trainer.wait_until(
            lambda: trainer.metric("alphapurse_trainer_decisions_total") == count, "it read all"
        )
        assert "Starting over" not in trainer.log


@pytest.mark.slow
def test_a_trainer_that_has_not_caught_up_still_publishes(broker, app, tmp_path):
    topics, count = create_topics(broker, app, partitions=2), 50_000
    produce(broker, topics.hypotheses, itertools.islice(make_events(seed=1, garbage=0), count))
    with Deployment(broker, app, tmp_path) as deployment, quota(broker, app, read=RATE):
        worker = deployment.worker()
        worker.wait_until(lambda: worker.metric("alphapurse_tests_total") == count, "all were decided")
        trainer = deployment.trainer("--client-id", app)
        trainer.wait_until(lambda: "Published a checkpoint" in trainer.log, "it published")
        assert trainer.metric("alphapurse_trainer_decisions_total") < count
