"""Time and memory of `alphapurse decide` with learning on, start-up included."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.power.streams import markdown

COMMAND = [sys.executable, "-m", "alphapurse_worker"]
FEATURES = ",".join(f"x{i}" for i in range(10))


def _decide(folder, n):
    path = Path(folder, f"{n}.csv")
    with path.open("w") as file:
        subprocess.run([*COMMAND, "simulate", "sparse", "--n", str(n)], stdout=file, check=True)
    start = time.perf_counter()
    arguments = [*COMMAND, "decide", str(path), "--context", FEATURES, "--alpha", "0.1"]
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return {
        "CPU seconds": usage.ru_utime + usage.ru_stime,
        "wall seconds": time.perf_counter() - start,
        "peak MB": usage.ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024),
    }


def scale(_):
    with tempfile.TemporaryDirectory() as folder:
        _decide(folder, 3000)  # Compiles what is not yet in numba's cache.
        table = pd.DataFrame({f"{n:,}": _decide(folder, n) for n in (100_000, 1_000_000)}).T
    table.loc["ratio"] = table.iloc[1] / table.iloc[0]
    return markdown(table.rename_axis("rows"), "{:,.1f}")
