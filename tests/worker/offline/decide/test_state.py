"""`decide --state`: runs add up, and nothing is lost or spent twice."""

import contextlib
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from alphapurse_worker.offline.decide import run as deciding
from tests.support.files import records, run, scenario, start, table, write

GOLDEN = Path(__file__).parent / "state-v1"


def parts(folder, content, *cuts):
    header, *lines = content.splitlines(keepends=True)
    bounds = itertools.pairwise((0, *cuts, len(lines)))
    return [write(folder, header + "".join(lines[a:b]), f"from-{a}.csv") for a, b in bounds]


def next_index(folder, state):
    result = run("decide", write(folder, "p\n0.123\n", "probe.csv"), "--state", state)
    return int(records(result.stdout)[0]["index"])


@pytest.fixture
def halves(tmp_path):
    """A state folder after the first half, the second half, and what that must give."""
    content = table(p=np.random.default_rng(0).random(6000) ** 4)
    first, second = parts(tmp_path, content, 1000)
    assert run("decide", first, "--state", tmp_path / "state").exit_code == 0
    return tmp_path / "state", second, records(run("decide", write(tmp_path, content)).stdout)[1000:]


def test_runs_over_the_parts_equal_one_run_over_the_whole(tmp_path):
    content = scenario("sparse", 4000).replace("\n", "\nNA,1,1,\n", 3)
    options = ("--context", "x0,x1", "--label-column", "label", "--seed", 7)
    whole = records(run("decide", write(tmp_path, content), *options).stdout)
    pieces = [
        run("decide", part, *options, "--state", tmp_path / "s")
        for part in parts(tmp_path, content, 50, 3333)
    ]
    assert [row for piece in pieces for row in records(piece.stdout)] == whole
    assert whole[-1]["model"] != "0"
    assert sorted(path.name for path in (tmp_path / "s").iterdir() if path.name != "lock") == ["state"]


def test_a_bad_file_leaves_the_state_as_it_was(tmp_path, halves):
    state, _, _ = halves
    before = (state / "state").read_bytes()
    assert run("decide", write(tmp_path, "p\n0.1\n1.2\n"), "--state", state).exit_code == 2
    assert (state / "state").read_bytes() == before


class Crash(BaseException):
    pass


def test_a_run_that_dies_at_any_step_can_be_repeated(tmp_path, halves):
    state, second, expected = halves
    for fatal_step in itertools.count():
        folder, steps = shutil.copytree(state, tmp_path / f"copy-{fatal_step}"), itertools.count()

        def mortal(function, steps=steps, fatal_step=fatal_step):
            def call(*arguments, **options):
                # Once dead it stays dead, so it can't tidy up either.
                if next(steps) >= fatal_step:
                    raise Crash
                return function(*arguments, **options)

            return call

        with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Crash):
            for owner, name in ((os, "fsync"), (Path, "replace"), (Path, "unlink"), (deciding, "_write")):
                patch.setattr(owner, name, mortal(getattr(owner, name)))
            run("decide", second, "--state", folder)
            break
        assert records(run("decide", second, "--state", folder).stdout) == expected
        assert next_index(tmp_path, folder) == 6001
    assert fatal_step >= 8


def test_a_second_process_is_refused_and_a_kill_loses_nothing(tmp_path, halves):
    state, second, expected = halves
    with start("decide", second, "--state", state) as process:
        # It has paid by now, and waits with the rest of its output for room in the pipe.
        process.stdout.readline()
        refused = run("decide", second, "--state", state)
        process.kill()
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "another process" in refused.stderr

    moved_on = shutil.copytree(state, tmp_path / "moved-on")
    other = run("decide", write(tmp_path, "p\n0.5\n"), "--state", moved_on)
    kept = moved_on / "answers-from-row-1001.csv"
    assert str(kept) in other.stderr
    assert (records(kept.read_text()), records(other.stdout)[0]["index"]) == (expected, "6001")

    assert run("decide", second, "--state", state, "--format", "jsonl").exit_code == 2
    assert records(run("decide", second, "--state", state).stdout) == expected
    assert next_index(tmp_path, state) == 6001


def test_what_standard_input_wrote_is_paid_for_after_a_kill(tmp_path):
    with start("decide", "-", "--state", tmp_path / "state") as process:
        process.stdin.write(b"p\n0.9\n0.8\n")
        process.stdin.flush()
        assert [process.stdout.readline().split(b",")[2] for _ in range(3)] == [b"index", b"1", b"2"]
        process.kill()
    assert next_index(tmp_path, tmp_path / "state") == 3


def test_standard_input_is_answered_and_paid_for_up_to_a_bad_row(tmp_path):
    with start("decide", "-", "--state", tmp_path / "state") as process:
        output, errors = process.communicate(b"p\n0.9\n0.8\nabc\n0.7\n")
    assert (process.returncode, len(records(output.decode()))) == (2, 2)
    assert b"standard input, line 4" in errors
    assert next_index(tmp_path, tmp_path / "state") == 3


def test_a_changed_rule_or_a_repeated_file_is_mentioned(halves):
    state, second, expected = halves
    changed = run("decide", second, "--state", state, "--alpha", 0.2)
    assert records(changed.stdout) == expected
    assert "keeps the rule that it began with" in changed.stderr
    assert "paid for a second time" in run("decide", second, "--state", state).stderr


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[:-1], "damaged"),
        (lambda data: data[:-20] + bytes([data[-20] ^ 1]) + data[-19:], "damaged"),
        (lambda data: data.replace(b"state\n\x01", b"state\n\x02", 1), "upgrade"),
    ],
)
def test_a_damaged_or_newer_state_is_never_replaced(halves, spoil, words):
    state, second, _ = halves
    spoiled = spoil((state / "state").read_bytes())
    (state / "state").write_bytes(spoiled)
    result = run("decide", second, "--state", state)
    assert (result.exit_code, result.stdout, (state / "state").read_bytes()) == (2, "", spoiled)
    assert words in result.stderr


def test_the_first_format_still_opens(tmp_path):
    """The fixture is the state after the rows 0.001, NA and 0.7 under lond."""
    state = shutil.copytree(GOLDEN, tmp_path / "state")
    resumed = run("decide", write(tmp_path, "p\n0.2\n"), "--state", state, "--rule", "lond")
    whole = run("decide", write(tmp_path, "p\n0.001\nNA\n0.7\n0.2\n"), "--rule", "lond")
    assert records(resumed.stdout) == records(whole.stdout)[3:]
