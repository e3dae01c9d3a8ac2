import json

import numpy as np
import pytest
from scipy import signal, stats

from alphapurse.decider import Decider
from tests.support.files import records, run, scenario, start, table, write

HEADER = "key,id,index,p,level,discovery,weight,wealth,rule,model\n"


@pytest.fixture
def decide(tmp_path):
    return lambda content, *options: run("decide", write(tmp_path, content), *options)


def floats(result, name):
    return [float(row[name]) for row in records(result.stdout)]


def test_both_formats_hold_the_library_s_decisions_to_the_last_bit(decide):
    rng = np.random.default_rng(0)
    p, keys = rng.random(300) ** 9, rng.choice(["a", "b"], 300).tolist()
    expected = Decider("addis", 0.1).test_many(p, keys=keys)
    options = ("--key-column", "team", "--rule", "addis", "--alpha", 0.1)
    as_csv = decide(table(p=p, team=keys), *options)
    as_json = decide(table(p=p, team=keys), *options, "--format", "jsonl")
    answers = list(map(json.loads, as_json.stdout.splitlines()))
    assert as_csv.stdout.startswith(HEADER)
    for name in ("index", "p", "level", "weight", "wealth", "model"):
        assert (
            floats(as_csv, name) == [answer[name] for answer in answers] == getattr(expected, name).tolist()
        )
    assert [row["discovery"] for row in records(as_csv.stdout)] == [
        json.dumps(a["discovery"]) for a in answers
    ]
    assert [(answer["id"], answer["key"]) for answer in answers] == list(enumerate(keys, 1))
    assert (
        as_csv.stderr == f"tests: 300\ndiscoveries: {expected.discovery.sum()}\ncolumn tested: 'p'\nkeys: 2\n"
    )


def test_a_gap_or_a_skipped_row_stays_and_spends_nothing(decide):
    with_gaps = decide("id,p\na,0.7\nb,NA\nc,abc\nd,0.001\n", "--skip-invalid")
    first, gap, invalid, last = records(with_gaps.stdout)
    assert [first, last] == records(decide("id,p\na,0.7\nd,0.001\n").stdout)
    assert [(row["id"], row["level"], row["discovery"]) for row in (gap, invalid)] == [
        ("b", "", "false"),
        ("c", "", "false"),
    ]
    assert "not tested: 2" in with_gaps.stderr


def test_nothing_is_written_from_a_file_with_a_late_fault(decide):
    result = decide("p\n" + "0.5\n" * 25_000 + "1.2\n")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "line 25002, column 'p'" in result.stderr


def test_a_header_and_no_rows_gives_a_header_and_no_rows(decide):
    result = decide("id,p,x,label\n", "--context", "x", "--label-column", "label")
    assert (result.exit_code, result.stdout) == (0, HEADER)


def test_a_missing_file_is_bad_usage(tmp_path):
    result = run("decide", tmp_path / "absent.csv")
    assert result.exit_code == 2
    assert "absent.csv" in result.stderr


EXTREMES = {
    "edges": lambda u: np.array(["0", "1", "5e-324", "1e-400", "2.6E-165"])[(u * 5).astype(int)],
    "all tiny": lambda u: u * 1e-200,
    "all equal": lambda u: np.full(len(u), 0.3),
    "none above a half": lambda u: u / 2,
}


@pytest.mark.parametrize("kind", EXTREMES)
def test_extreme_streams_stay_finite_and_say_whether_context_was_used(decide, kind):
    u, x = np.random.default_rng(1).random((2, 600))
    result = decide(table(p=EXTREMES[kind](u), x=np.where(x < 0.1, "", x)), "--context", "x")
    assert np.isfinite([floats(result, name) for name in ("level", "weight", "wealth")]).sum() == 1800
    assert ("context: used" in result.stderr) == any(floats(result, "model"))
    assert ("context: not used (" in result.stderr) != any(floats(result, "model"))


def test_a_quiet_key_never_goes_deaf(decide):
    result = decide(table(p=[*np.random.default_rng(2).random(100_000), 1e-12]))
    assert result.stdout.splitlines()[-1].split(",")[5] == "true"
    assert "warning" not in result.stderr


def test_broken_assumptions_are_tested_with_one_warning_each(decide):
    rng = np.random.default_rng(3)
    sticky = stats.norm.sf(signal.lfilter([0.4], [1, -0.9], rng.normal(size=2000)))
    for p, words in (
        (np.sort(rng.random(2000)), "sorted by p, and that order voids the guarantee"),
        (rng.integers(1, 101, 2000) / 100, "too coarse"),
        (sticky, "serially correlated"),
    ):
        result = decide(table(p=p))
        assert (result.exit_code, len(records(result.stdout)), result.stderr.count("warning")) == (0, 2000, 1)
        assert words in result.stderr


@pytest.mark.parametrize("flag", ["--context", "--weight-column"])
def test_a_column_that_restates_p_is_refused_by_name(decide, flag):
    p = np.random.default_rng(4).random(50_000)
    result = decide(table(p=p, strength=-np.log10(p)), flag, "strength")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "'strength' restates the p-value" in result.stderr


def test_ids_are_unchanged_unless_formulas_are_to_be_guarded(decide):
    ids = ["=1+1", " @a", "-5", "a;=b", 'say "x", then', "two\nlines", "007"]
    content = table(id=ids, team=["+k"] * 7, p=[0.5] * 7)
    assert [row["id"] for row in records(decide(content).stdout)] == ids
    guarded = records(decide(content, "--spreadsheet-safe", "--key-column", "team").stdout)
    assert [row["id"] for row in guarded] == ["'=1+1", "' @a", "'-5", "a;'=b", *ids[4:]]
    assert guarded[0]["key"] == "'+k"


def test_e_values_go_with_an_e_value_rule(decide):
    result = decide("e\n1000\n0.5\n", "--rule", "e-lond")
    assert [(row["p"], row["discovery"]) for row in records(result.stdout)] == [
        ("0.001", "true"),
        ("1.0", "false"),
    ]
    assert "--rule e-lond" in decide("e\n1000\n", "--e-column", "e").stderr
    assert decide("p\n0.5\n", "--rule", "e-lond").exit_code == 2


def test_supplied_weights_are_used_and_judged_by_the_labels(decide):
    content = "p,w,real\n1e-9,3,1\n0.9,1,1\n2e-9,0.5,0\n0.7,,0\n3e-9,1,\n"
    result = decide(content, "--weight-column", "w", "--label-column", "real", "--rule", "lord++")
    assert floats(result, "weight") == [3, 1, 0.5, 1, 1]
    for words in (
        "a mean of 1.3",
        "FDP: 0.5000, 1 of 2",
        "power: 0.5000",
        "2 for signals and 0.75 for nulls",
    ):
        assert words in result.stderr


def test_a_model_learned_on_one_file_is_used_frozen_on_another(decide, tmp_path):
    model, context = tmp_path / "weights.model", ("--context", "x0,x1", "--alpha", 0.1)
    learned = decide(scenario("sparse", 6000), *context, "--save-model", model)
    assert "context: used" in learned.stderr
    other = scenario("sparse", 6000, seed=2)
    frozen = decide(other, *context, "--model", model)
    assert set(floats(frozen, "model")) == {floats(learned, "model")[-1]}
    assert frozen.stdout.count("true") > decide(other, "--alpha", 0.1).stdout.count("true")
    assert "--context x0,x1" in decide(other, "--model", model).stderr


def test_a_model_that_learned_nothing_is_saved_with_a_warning(decide, tmp_path):
    result = decide("p,x\n0.5,1\n", "--context", "x", "--save-model", tmp_path / "unit")
    assert "gives every test the weight 1" in result.stderr
    assert floats(decide("p,x\n0.5,1\n", "--context", "x", "--model", tmp_path / "unit"), "weight") == [1]
    assert decide("p,x\n0.5,1\n", "--context", "x", "--save-model", tmp_path / "no" / "dir").exit_code == 2


@pytest.mark.parametrize(
    ("header", "row"), [("A title\nid;P\n", "a;0,5\n"), ("", "0.5\n"), ("", '{"p": 0.5}\n')]
)
def test_standard_input_is_answered_row_by_row(header, row):
    with start("decide", "-", "--format", "jsonl") as process:
        for index, text in enumerate((header + row, row, row), 1):
            process.stdin.write(text.encode())
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["index"] == index
        process.stdin.close()
        assert process.wait() == 0


def test_a_header_on_standard_input_is_answered_with_a_header():
    with start("decide", "-") as process:
        process.stdin.write(b"id,p\n")
        process.stdin.flush()
        assert process.stdout.readline().decode() == HEADER
        assert process.communicate(b"a,0.5\n")[0].startswith(b"default,a,1,0.5,")


def test_a_reader_that_leaves_early_causes_no_noise(tmp_path):
    path = write(tmp_path, table(p=np.random.default_rng(5).random(30_000)))
    with start("decide", path) as process:
        assert process.stdout.readline().decode() == HEADER
        process.stdout.close()
        assert process.stderr.read() == b""
