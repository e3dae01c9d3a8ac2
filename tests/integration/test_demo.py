import re
import subprocess
import sys

import psutil

from tests.support.kafka import has_ended


def test_the_demo_beats_addis_with_live_checkpoints_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "alphapurse_worker", "demo"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        told, children = "", set()
        for line in demo.stderr:
            told += line
            children.update(child.pid for child in psutil.Process(demo.pid).children(recursive=True))
        result = demo.stdout.read()
    assert demo.returncode == 0, told
    assert "tests: 33469" in told
    assert "addis 4968" in told
    assert int(re.search(r"checkpoints used: (\d+)", told)[1]) > 5
    assert int(re.fullmatch(r"discoveries: (\d+)\n", result)[1]) > 4968
    assert len(children) >= 3
    assert all(map(has_ended, children))
    assert not list(tmp_path.glob("alphapurse-demo-*"))
