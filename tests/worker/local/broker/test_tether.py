import os
import signal
import subprocess
import sys

import pytest

from alphapurse_worker.local.broker import TetheredProcess
from tests.support.kafka import has_ended, wait_until

PARENT = """
import pathlib, sys, time
from alphapurse_worker.local.broker.tether import TetheredProcess
child = TetheredProcess(["sleep", "600"], pathlib.Path(sys.argv[1]))
print(child.pid, flush=True)
time.sleep(600)
"""


@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["the parent", "its whole group"])
def test_the_child_does_not_outlive_a_kill_of(tmp_path, send):
    command = [sys.executable, "-c", PARENT, tmp_path / "log"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, process_group=0) as parent:
        child = int(parent.stdout.readline())
        watcher = os.getpgid(child)
        send(parent.pid, signal.SIGKILL)
    assert wait_until(lambda: has_ended(child) and has_ended(watcher), "the child to end")


def test_a_child_that_ignores_sigterm_is_killed_after_its_grace(tmp_path):
    log = tmp_path / "log"
    child = TetheredProcess(["sh", "-c", "trap '' TERM; echo deaf; exec sleep 600"], log)
    wait_until(log.read_text, "the child to start")
    assert child.stop(grace=0.1) == -signal.SIGKILL
