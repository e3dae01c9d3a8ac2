"""Microseconds of CPU for a test, by each way of asking, here and in another installation.

python -m benchmarks.library [OTHER_PYTHON]

The two installations take turns, and each one's best round counts.
"""

import contextlib
import io
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from alphapurse import Decider
from alphapurse.scenarios import simulate
from alphapurse_worker.cli.main import main as command
from benchmarks.sizes import parser_for, sized

SINGLE, OPEN, MANY, LATE = sized((10_000, 1000, 1_000_000, 20_000), (20, 20, 200, 50))
ROUNDS = sized(3, 1)


def one_by_one(p, records, model=None):
    test = Decider(alpha=0.1, model=model).test
    for value, record in zip(p, records, strict=True):
        test(value, record)


def start_and_finish(p):
    decider = Decider(alpha=0.1)
    for number, value in enumerate(p):
        decider.start(number)
        decider.finish(number, value)


def look_once_each(p):
    look = Decider("steady", 0.1).look
    for number, value in enumerate(p):
        look(number, estimate=value, se=1.0, progress=0.5)


def score_one_by_one(p):
    score = Decider("steady", 0.1, allowance=1e-4).score
    for value in p:
        score(value)


def decide_events(path):
    with (
        contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        command(["decide", str(path), "--events"], standalone_mode=False)


def cases(folder):
    """By title, a job and the number of tests in it."""
    trained = Decider(alpha=0.1)
    trained.test_many(*simulate("sparse", sized(6000, 20), seed=1)[:2])
    p, context, _ = simulate("sparse", SINGLE, seed=2)
    few, records, many = p.tolist(), context.records(), simulate("blind", MANY, seed=3).p
    with (path := Path(folder, "events.jsonl")).open("w") as file:
        for number, value in enumerate(few[:OPEN]):
            print(json.dumps({"id": number, "action": "start"}), file=file)
            print(json.dumps({"id": number, "p": value}), file=file)

    def late(count):
        finishes = count + 1 + np.random.default_rng(4).permutation(count)
        return lambda: Decider(alpha=0.1).test_many(many[:count], finishes=finishes), count

    from_own_data = {
        "`look`": (lambda: look_once_each(few[:OPEN]), OPEN),
        "`score`": (lambda: score_one_by_one(few[:OPEN]), OPEN),
        "`test_many`, with scores": (
            lambda: Decider("steady", 0.1, allowance=1e-4).test_many(score=many),
            MANY,
        ),
    }
    return {
        "`test`": (lambda: one_by_one(few, [None] * SINGLE), SINGLE),
        "`test`, with 10 features and a model": (
            lambda: one_by_one(few, records, trained.checkpoint),
            SINGLE,
        ),
        "`test_many`": (lambda: Decider(alpha=0.1).test_many(many), MANY),
        "`start` and `finish`": (lambda: start_and_finish(few[:OPEN]), OPEN),
        "The same in `decide --events`": (lambda: decide_events(path), OPEN),
        **{f"{count:,} late `finishes`, shuffled": late(count) for count in (LATE, 4 * LATE)},
        **(from_own_data if hasattr(Decider, "look") else {}),  # The other installation may be older.
    }


def serve():
    """Answers each line of the input with a round of all the cases."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        jobs = cases(folder)
        for _ in sys.stdin:
            microseconds = {}
            for title, (job, tests) in jobs.items():
                started = time.process_time()
                job()
                microseconds[title] = (time.process_time() - started) / tests * 1e6
            print(json.dumps(microseconds), flush=True)


def compare(pythons):
    arguments = ["-m", "benchmarks.library", "--serve", *sized([], ["--tiny"])]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as running:
        processes = [running.enter_context(subprocess.Popen([each, *arguments], **pipes)) for each in pythons]
        rounds = {process: [] for process in processes}
        for process in processes * ROUNDS:
            print(file=process.stdin, flush=True)
            rounds[process].append(json.loads(process.stdout.readline()))
    print("| µs a test | Here |" + " The other | Times as fast |" * (len(pythons) - 1))
    for title in rounds[processes[0]][0]:
        here, *others = (min(each.get(title, np.nan) for each in found) for found in rounds.values())
        print(
            f"| {title} | {here:.3g} |" + "".join(f" {other:.3g} | {other / here:.2f} |" for other in others)
        )


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("other_python", nargs="?", help="Of another installation, such as the last release.")
    parser.add_argument("--serve", action="store_true", help="As one of the two that are compared.")
    given = parser.parse_args()
    if given.serve:
        serve()
    else:
        compare([sys.executable, *filter(None, [given.other_python])])
