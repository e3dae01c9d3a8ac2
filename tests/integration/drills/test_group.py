"""Workers that join, leave, wait as spares, and come back from the dead."""

import time

import pytest

from tests.support.faults import STRUCK
from tests.support.promise import Load, assert_promise_kept


def deciding(worker):
    return worker.metric("alphapurse_partitions", state="deciding")


def test_workers_join_and_leave_and_a_spare_takes_over(broker, app, topics, deployment):
    with Load(broker, topics.hypotheses):
        first = deployment.worker(data="first").wait_until_deciding()
        workers = [first, deployment.worker(data="second"), deployment.worker(data="third")]
        for worker in workers:
            worker.wait_until_ready()
        first.wait_until(lambda: sorted(map(deciding, workers)) == [0, 1, 1], "sharing two partitions")
        spare, leaving, dying = sorted(workers, key=deciding)
        assert spare.get("/healthz")[0] == 200

        assert leaving.wait_until_deciding().terminate() == 0
        spare.wait_until_deciding()
        dying.wait_until_deciding().kill()
        spare.wait_until(lambda: deciding(spare) == 2, "taking both partitions").wait_until_deciding()
    assert_promise_kept(broker, app)


def test_a_zombie_commits_nothing(broker, app, topics, deployment):
    with Load(broker, topics.hypotheses):
        zombie = deployment.worker(data="zombie", fault="paused_before_committing")
        zombie.wait_until(lambda: STRUCK in zombie.log, "pausing with a transaction open")
        successor = deployment.worker(data="successor")
        successor.wait_until(lambda: deciding(successor) == 2, "taking over").wait_until_deciding()

        zombie.resume()
        zombie.wait_until(lambda: deciding(zombie) == deciding(successor) == 1, "joining anew")
        zombie.wait_until_deciding()
    assert_promise_kept(broker, app)
    assert "Claiming a partition again" not in successor.log, "the zombie fenced its successor"


@pytest.mark.slow
def test_a_lone_worker_paused_past_its_session_goes_on(broker, app, topics, deployment):
    with Load(broker, topics.hypotheses):
        worker = deployment.worker("--give-up-after", 10, fault="paused_before_committing")
        worker.wait_until(lambda: STRUCK in worker.log, "pausing with a transaction open")
        # Past the session, the worker's patience, and the broker's limit on an open transaction.
        time.sleep(75)
        worker.resume()
        worker.wait_until(lambda: worker.log.count("Joined the group") > 1, "joining anew")
        worker.wait_until_deciding()
    assert_promise_kept(broker, app)


@pytest.mark.slow
def test_a_spare_stays_in_the_group_for_longer_than_a_poll_may_take(broker, app, topics, deployment):
    workers = [deployment.worker("--give-up-after", 20, data=name) for name in "abc"]
    for worker in workers:
        worker.wait_until_ready()
    workers[0].wait_until(lambda: sorted(map(deciding, workers)) == [0, 1, 1], "sharing two partitions")
    spare, *busy = sorted(workers, key=deciding)
    joins = spare.log.count("Joined the group")
    time.sleep(320)  # aiokafka leaves a group after 300 s without a poll
    assert [worker.get("/readyz")[0] for worker in workers] == [200] * 3
    assert spare.log.count("Joined the group") == joins

    for worker in busy:
        worker.kill()
    with Load(broker, topics.hypotheses):
        spare.wait_until_deciding()
    assert_promise_kept(broker, app)
