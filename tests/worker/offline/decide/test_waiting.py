"""The rules that wait for a batch or a deadline, on files."""

import json
import re

import numpy as np
import pytest

from alphapurse import Decider, decide
from alphapurse.context import Context
from alphapurse_worker.offline.decide.waiting import in_whole_batches
from alphapurse_worker.offline.reading.rows import FileRows
from tests.support.files import records, run, table, write
from tests.support.rules import mixed_stream

pytestmark = pytest.mark.filterwarnings("ignore::alphapurse.AssumptionWarning")
OPTIONS = {"batches": ("--batch-column", "day"), "deadlines": ("--deadline-column", "due")}


def stream(size):
    rows = np.arange(size)
    return {"p": mixed_stream(size, seed=1)[0], "day": rows // 70, "due": rows + 300}


def verdicts(output):
    """The last line about each test."""
    lines = {(row["key"], row["index"]): row for row in records(output)}
    return {test: (float(row["level"]), row["discovery"] == "true") for test, row in lines.items()}


@pytest.mark.parametrize(("rule", "what"), [("batch-bh", "batches"), ("toad", "deadlines")])
def test_a_file_of_several_chunks_is_decided_and_compared_as_in_one_call(tmp_path, rule, what):
    columns = stream(22_000) | {"team": np.random.default_rng(0).choice(["a", "b"], 22_000)}
    expected = decide(columns["p"], rule=rule, keys=columns["team"], **{what: columns[OPTIONS[what][1]]})
    options = (write(tmp_path, table(**columns)), "--key-column", "team", *OPTIONS[what])
    found = verdicts(run("decide", *options, "--rule", rule).stdout)
    assert list(found.values()) == list(zip(expected.level, expected.discovery, strict=True))
    for choice in (("--rules", rule), ("--rule", rule, "--rules", "lond")):
        compared = run("compare", *options, *choice).stdout
        assert re.search(rf"^{rule} +none +{expected.discovery.sum()} ", compared, re.MULTILINE)


def test_rows_are_passed_on_as_soon_as_every_keys_batch_is_whole():
    def one_at_a_time(tests):
        for key, label in tests.split():
            yield FileRows(
                [0], [key], np.array([0.5]), timing=Context(1, {}, {"batches": np.array([label], object)})
            )

    parts = in_whole_batches(one_at_a_time("a1 a1 a2 b1 a2 a3 b1 b2 a4 a5"), Decider("batch-bh"))
    assert [len(part) for part in parts] == [2, 5, 3]
    parts = in_whole_batches(one_at_a_time("a1 b1 a1 b1 a2 b2 a3"), Decider("batch-bh"))
    assert [len(part) for part in parts] == [4, 1, 2]


@pytest.mark.parametrize(("rule", "what"), [("batch-storey-bh", "batches"), ("toad", "deadlines")])
def test_two_runs_on_a_state_come_to_the_verdicts_of_one(tmp_path, rule, what):
    columns, options = stream(1400), ("--rule", rule, *OPTIONS[what])
    whole = run("decide", write(tmp_path, table(**columns)), *options)
    found = {}
    for rows in (slice(350), slice(350, None)):
        part = write(tmp_path, table(**{name: column[rows] for name, column in columns.items()}))
        result = run("decide", part, *options, "--state", tmp_path / "state")
        found |= verdicts(result.stdout)
    assert found == verdicts(whole.stdout)
    assert ("earlier tests that are now discoveries" in result.stderr) == (rule == "toad")


def test_a_batch_that_an_earlier_run_decided_is_refused(tmp_path):
    options = ("--rule", "batch-bh", "--batch-column", "day", "--state", tmp_path / "state")
    run("decide", write(tmp_path, "id,p,day\na,0.01,mon\n"), *options)
    refused = run("decide", write(tmp_path, "id,p,day\nb,0.02,mon\n"), *options)
    assert refused.exit_code != 0
    assert not refused.stdout
    assert re.search("test 'b'.*already decided", refused.stderr)


def test_deadlines_may_be_times(tmp_path):
    path = write(tmp_path, "p,from,due\n0.004,2026-03-01,2026-03-08\n0.001,2026-03-08,2026-03-09\n")
    options = ("--start-column", "from", "--deadline-column", "due", "--format", "jsonl")
    lines = run("decide", path, "--rule", "toad", *options).stdout.splitlines()
    assert [json.loads(line)["discovery"] for line in lines] == [True, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--rule", "batch-prds"), "batch-prds needs .* --batch-column"),
        (("--rule", "toad"), "toad needs .* --deadline-column"),
        (("--rule", "toad", "--deadline-column", "early"), "line 3.*no earlier than its row number"),
        (("--deadline-column", "due"), "paced takes no deadlines"),
    ],
)
def test_a_rule_and_columns_that_dont_fit_are_refused_before_any_output(tmp_path, options, message):
    result = run("decide", write(tmp_path, "p,due,early\n0.1,2,1\n0.2,2,1\n"), *options)
    assert result.exit_code != 0
    assert not result.stdout
    assert re.search(message, result.stderr)
