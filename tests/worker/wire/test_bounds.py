"""The compiled loops check no indices in production, so here their tests run again with checks on."""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def test_no_loop_leaves_its_arrays(tmp_path):
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}
    files = [HERE / "test_events.py", HERE / "test_records.py"]
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", *files]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
