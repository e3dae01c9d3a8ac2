"""Files whose tests overlap or depend on each other get the library's decisions."""

import json

import numpy as np
import pytest

from alphapurse import Decider
from alphapurse.scenarios import simulate
from alphapurse_worker.offline.event_order import in_order_of_time
from alphapurse_worker.offline.options import FileOptions
from tests.support.files import read_rows, records, run, table, write

SIZE = 300
RNG = np.random.default_rng(0)
P, KEYS = RNG.random(SIZE) ** 6, RNG.choice(["a", "b"], SIZE).tolist()
STARTS = np.sort(RNG.integers(0, 200, SIZE))
FINISHES = STARTS + RNG.integers(0, 30, SIZE)
DAYS = np.datetime64("2026-01-01") + np.array([STARTS, FINISHES])
TIMES = ("--start-column", "starts", "--finish-column", "finishes")


@pytest.fixture
def decide(tmp_path):
    return lambda content, *options: run("decide", write(tmp_path, content), *options)


def levels(result):
    assert result.exit_code == 0, result.stderr
    return [float(row["level"]) for row in records(result.stdout)]


CASES = {
    "lags": ({"lags": np.arange(SIZE) % 7}, ("--lag-column", "lags")),
    "batches": ({"batches": np.arange(SIZE) // 9}, ("--batch-column", "batches")),
    "finishes": ({"finishes": np.arange(SIZE) + 20}, ("--finish-column", "finishes")),
    "numbers": ({"starts": STARTS, "finishes": FINISHES}, TIMES),
    "times": ({"starts": DAYS[0], "finishes": DAYS[1]}, TIMES),
}


@pytest.mark.parametrize("case", CASES)
def test_decide_and_compare_agree_with_the_library(decide, tmp_path, case):
    columns, options = CASES[case]
    expected = Decider().test_many(P, **columns)
    assert expected.level.tolist() != Decider().test_many(P).level.tolist()
    result = decide(table(p=P, **columns), *options)
    assert levels(result) == expected.level.tolist()
    assert [int(row["lag"]) for row in records(result.stdout)] == expected.lag.tolist()
    compared = run("compare", tmp_path / "tests.csv", *options).stdout
    assert compared.splitlines()[1].split()[:3] == ["paced", "none", str(expected.discovery.sum())]


def test_several_columns_of_p_are_a_batch_a_row_across_runs_too(decide, tmp_path):
    options = ("--p-column", "clicks", "--p-column", "sales", "--state", tmp_path / "state")
    runs = [decide(table(clicks=p[::2], sales=p[1::2]), *options) for p in (P[:100], P[100:])]
    expected = Decider().test_many(P, batches=np.arange(SIZE) // 2)
    assert levels(runs[0]) + levels(runs[1]) == expected.level.tolist()
    assert [row["id"] for row in records(runs[1].stdout)[:3]] == ["51/clicks", "51/sales", "52/clicks"]
    assert "column tested: 'clicks', 'sales'" in runs[1].stderr


@pytest.mark.parametrize(("later", "options"), [("a,0.001,1,9", TIMES), ("a,0.001,,", ())])
def test_a_later_run_s_row_finishes_an_open_test(decide, tmp_path, later, options):
    header, state = "id,p,starts,finishes\n", ("--state", tmp_path / "state")
    first = decide(header + "a,,1,\nb,0.7,2,3\n", *TIMES, *state)
    started = records(first.stdout)[0]
    assert [started[name] for name in ("index", "p", "discovery", "state")] == ["1", "", "", "open"]
    assert "tests: 1\n" in first.stderr
    assert "open: 1," in first.stderr
    assert "warning" not in first.stderr
    second = decide(f"{header}{later}\n", *options, *state)
    [finished] = records(second.stdout)
    assert (finished["index"], finished["level"], finished["discovery"]) == ("1", started["level"], "true")
    assert "open:" not in second.stderr


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (
            "p,starts,finishes\n0.1,5,6\n0.2,4,7\n",
            TIMES,
            "test 2 of key 'default': rows must come in the order",
        ),
        ("p,starts,finishes\n0.1,5,4\n", TIMES, "line 2, column 'finishes': expected a finish no earlier"),
        ("p,starts,finishes\n0.1,2026-01-01,7\n", TIMES, "line 2, column 'finishes': expected a time"),
        ("p,starts,finishes\n0.1,03/04/2026,04/04/2026\n", TIMES, "line 2, column 'starts'"),
        ("p,f\n0.1,2026-01-01\n", ("--finish-column", "f"), "Times need a --start-column"),
        ("p,l\n0.1,1.5\n", ("--lag-column", "l"), "line 2, column 'l': expected a lag"),
        (
            "p,l\n0.1,0\n0.1,0\n0.1,2\n",
            ("--lag-column", "l"),
            "test 3 of key 'default': a lag may be at most",
        ),
        ("p,b\n0.1,1\n", ("--batch-column", "b", "--rule", "alpha-investing"), "alpha-investing counts each"),
        ("p,s\n0.1,1\n", ("--start-column", "s"), "says nothing without"),
    ],
)
def test_timing_that_makes_no_sense_is_refused_before_any_output(decide, content, options, words):
    result = decide(content, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_a_skipped_row_opens_no_test(decide):
    result = decide("p,starts,finishes\nabc,1,\n", *TIMES, "--skip-invalid")
    assert (records(result.stdout)[0]["index"], "open:" in result.stderr) == ("", False)


def test_the_summary_says_when_the_guard_has_tripped(decide):
    assert "guard: tripped" in decide(table(p=simulate("correlated", 2000, 1).p)).stderr
    assert "guard" not in decide(table(p=P)).stderr


def test_a_repeat_window_reaches_into_earlier_runs(decide, tmp_path):
    options = ("--repeat-window", 10, "--state", tmp_path / "state")
    decide("id,p\na,0.3\n", *options)
    result = decide("id,p\na,0.001\nb,0.2\nb,0.2\n", *options)
    assert [row["index"] for row in records(result.stdout)] == ["", "2", ""]
    assert result.stderr.count("warning") == 1


def test_rows_sent_as_starts_and_results_get_the_file_s_levels(decide, tmp_path):
    content = table(p=P, key=KEYS, starts=STARTS, finishes=FINISHES)
    expected = levels(decide(content, "--key-column", "key", *TIMES))
    options = FileOptions(key_column="key", start_column="starts", finish_column="finishes")
    events = [
        {"key": key, "id": name} | ({"action": "start"} if np.isnan(p) else {"p": p})
        for rows in in_order_of_time(read_rows(tmp_path / "tests.csv", options))
        for key, name, p in zip(rows.keys, rows.ids, rows.p.tolist(), strict=True)
    ]
    events += [{"id": "dropped", "action": "start"}, {"id": "dropped", "action": "cancel"}]
    result = decide("".join(json.dumps(event) + "\n" for event in events), "--events")
    found = {int(row["id"]): float(row["level"]) for row in records(result.stdout) if row["p"]}
    assert [found[row + 1] for row in range(SIZE)] == pytest.approx(expected, rel=1e-9)
    assert "open:" not in result.stderr
