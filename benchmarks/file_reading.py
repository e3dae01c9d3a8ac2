"""What reading a file costs: CPU time beside Python's bare csv module, and peak memory as the file grows.

python benchmarks/file_reading.py
"""

import csv
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from alphapurse_worker.offline.options import FileOptions
from alphapurse_worker.offline.reading.reader import open_rows

FEATURES = tuple(f"x{number}" for number in range(10))
BLOCK = 10_000


def write_table(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(("p", *FEATURES))
        for _ in range(rows // BLOCK):
            writer.writerows(np.column_stack([rng.random(BLOCK), rng.normal(size=(BLOCK, 10))]).tolist())


def measure(path: Path) -> tuple[float, float, float]:
    """The reader's CPU seconds and peak megabytes, and the seconds of a bare loop."""
    start = time.process_time()
    with open_rows(path, FileOptions(context=FEATURES)) as opened:
        for _ in opened.chunks:
            pass
    reader = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    start = time.process_time()
    with path.open(newline="") as file:
        next(file)
        for row in csv.reader(file):
            list(map(float, row))
    return reader, peak, time.process_time() - start


def main() -> None:
    print("rows       reader s  bare csv s  ratio  peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            write_table(path := Path(folder) / "tests.csv", rows)
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                reader, peak, bare = fresh.apply(measure, (path,))
            print(f"{rows:<9,}  {reader:8.2f}  {bare:10.2f}  {reader / bare:5.2f}  {peak:7.0f}")


if __name__ == "__main__":
    main()
