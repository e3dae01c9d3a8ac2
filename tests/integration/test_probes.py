"""The probes of real processes, while their broker is frozen and thawed."""

import os
import signal
import time

import pytest

from alphapurse_worker.local.broker import LocalBroker
from tests.support.processes import Deployment

STUCK_AFTER = 10


@pytest.mark.slow
def test_alive_when_idle_dead_when_stuck_and_ready_again(tmp_path):
    with LocalBroker(None, tmp_path / "broker") as broker, Deployment(broker.address, "app", tmp_path) as app:
        processes = [start("--stuck-after", STUCK_AFTER) for start in (app.worker, app.trainer)]
        for process in processes:
            process.wait_until_ready()
        time.sleep(2 * STUCK_AFTER)
        assert [process.get("/healthz") for process in processes] == [(200, "ok\n")] * 2

        os.kill(broker.pid, signal.SIGSTOP)
        for process in reversed(processes):
            process.wait_until(lambda each=process: each.get("/healthz")[0] == 503, "it was found stuck")
            assert process.get("/readyz")[0] == 503

        os.kill(broker.pid, signal.SIGCONT)
        for process in processes:
            process.wait_until_ready()
