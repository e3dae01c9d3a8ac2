"""Files as other programs write them, with made-up values: each gives the right answer or a clear word."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from alphapurse.scenarios import simulate
from tests.support.files import records, run, table, write

INPUTS = Path(__file__).parent / "inputs"


@pytest.fixture
def decide(tmp_path):
    def call(source, *options):
        return run("decide", INPUTS / source if "\n" not in source else write(tmp_path, source), *options)

    return call


def p_values(result):
    assert result.exit_code == 0, result.stderr
    return [float(row["p"] or "nan") for row in records(result.stdout)]


def ids(result):
    return [row["id"] for row in records(result.stdout)]


READABLE = [
    ("tab_quote.tsv", (), [0.4, 0.0001, 2e-05, 0.7, 0.3]),
    ("quoted_phrase.tsv", (), [2e-8, 0, 4e-6, 3e-7, 9e-6, 9e-7]),
    ('id,note,p\na,"cut,0.1\nb,x,0.2\nc,5",0.3\n', (), [0.1, 0.2, 0.3]),
    ('id\tp\tnote\na\t0.1\t"cut\nb\t0.2\tx\nc\t0.3\t5"\n', (), [0.1, 0.2, 0.3]),
    ('id\tp\tnote\na\t0.1\t"two\nlines"\nb\t0.2\t"never closed\n', (), [0.1, 0.2]),
    ('id\tnote\tp\na\t"two\n\tlines"\t0.1\nb\tx\t0.2\n', (), [0.1, 0.2]),
    ('a\tb\tp\n"cut\t5"\t0.1\nx\ty\t0.2\n', (), [0.1, 0.2]),
    ("n,p\n" + "a,0.5\n" * 500 + '"b, c",0.1\n', (), [0.5] * 500 + [0.1]),
    ('n\tp\n"a\nb"\t0.1\n"c\t0.2\nd"\t0.3\n', (), [0.1, 0.2, 0.3]),
    ('a,p,b\n"two\nlines",0.1,"two\nlines"\n', (), [0.1]),
    ('p "size, cm"\n0.1 1,5\n', (), [0.1]),
    ("space_split_silent.csv", ("--p-column", "Welch p value"), [0.61, 0.48, 0.00001]),
    ("P values\nid,p\na,0.1\n", (), [0.1]),
    ("type_row.txt", ("--p-scale", "neglog10"), [10**-4.2, 10**-0.002, np.nan, 10**-0.8]),
    ("log10p_small.txt", ("--p-scale", "neglog10"), 10 ** -np.array([0.31, 0.0012, 0.72, 0.05, 0.44])),
    ("P,LOG10P\n0.01,2\n", ("--p-scale", "neglog10"), [0.01]),
    ("stars.csv", (), [0.001, 0.012, 0.319]),
    ("id;p\na;0,06 .\nb;p = .03\nc;(0.2)\nd;0.4 ns\ne;0.09†\n", (), [0.06, 0.03, 0.2, 0.4, 0.09]),
    ("powers_of_ten.csv", (), [2e-8, 3.1e-5, 4e-6, 1.2e-4, 5e-7, 2e-4]),
    ("stata.csv", (), [0, 0.319, np.nan]),
    ("esttab.csv", (), [0, 0.319]),
    ("markdown.md", (), [0.0002, 0.4]),
    ("| term | Pr(>\\|t\\|) |\n|---|---|\n| a b | **0.01** |\n", (), [0.01]),
    ("+----+-----+\n| id | p   |\n+----+-----+\n| a  | 0.1 |\n+----+-----+\n", (), [0.1]),
    ("series.csv", (), [0.0001, 0.4, 0.03]),
    ("nested.jsonl", ("--p-column", "result.p"), [0.0002, 0.4]),
]


@pytest.mark.parametrize(("source", "options", "expected"), READABLE, ids=lambda case: str(case)[:24])
def test_every_row_is_read_with_its_own_p(decide, source, options, expected):
    assert p_values(decide(source, *options)) == pytest.approx(list(expected), rel=1e-12, abs=0, nan_ok=True)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("series.csv", ["0", "1", "2"]),
        ("named_index.parquet", ["GA", "GB", "GC"]),
        ("markdown.md", ["a", "b"]),
        ("esttab.csv", ["age", "bmi"]),
    ],
)
def test_row_names_are_ids(decide, source, expected):
    assert ids(decide(source)) == expected


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("space_split_silent.csv", "the columns are 'Treatment', 'Welch p value'"),
        ("space_split_adj.csv", "the columns are 'Gene', 'Fold change', 'Adjusted p-value'"),
        ("space_split_zero.csv", "the columns are 'Gene', 'Nominal p value'"),
        ("space_split_tabs.tsv", "'NOM p-val', 'FDR q-val', 'FWER p-val'"),
        ("Gene Adjusted p-value\ngene A 0.01\n", "no column of p-values"),
        ("Table of p values\nGene,padj\nA,0.1\n", "the columns are 'Gene', 'padj'"),
        ("type_row.txt", "--p-scale neglog10"),
        ("formula.xlsx", "row 2, column 'p': a formula with no stored value"),
    ],
)
def test_what_is_in_doubt_is_refused(decide, source, words):
    result = decide(source)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("filtered_nulls.csv", (), "look selected by p"),
        ("sorted_by_score.csv", (), "look sorted"),
        ("log10p_small.txt", ("--p-column", "LOG10P"), "its name says log"),
        ("accented_keys.csv", ("--key-column", "key"), "Unicode form"),
        ("p_and_pvalue.csv", (), "'pvalue' could hold the p-values too"),
        ("id,p\na,0.3\nb,0.2\na,0.001\n", (), "repeated within their key: 1, the first 'a'"),
        ("p\n0.00\n0.31\n0.00\n0.07\n", (), "exactly 0: 2."),
        ("0\n0.312345678\n", (), "the name that pandas gives"),
        ('{"key": "a", "p": 0.1, "context": {"x": 1}}\n', (), "`key` and `context` went unused"),
    ],
)
def test_what_is_suspect_gets_one_warning(decide, source, options, words):
    result = decide(source, *options)
    assert (result.exit_code, result.stderr.count("warning")) == (0, 1)
    assert words in result.stderr


@pytest.mark.parametrize("name", ["p", "logrank_p", "log rank p", "catalog p", "logistic.p"])
def test_a_column_that_was_named_gets_no_warning(decide, name):
    result = decide(f"pvalue,{name}\n0.5,0.25\n", "--p-column", name)
    assert result.stderr == f"tests: 1\ndiscoveries: 0\ncolumn tested: {name!r}\n"


def test_compare_advises_no_rule_on_tests_selected_by_p():
    assert "Which rule? None" in run("compare", INPUTS / "filtered_nulls.csv").stdout


def test_rows_with_no_id_are_not_repeats(decide):
    assert "warning" not in decide("id,p\n,0.3\n,0.2\n.,0.5\n.,0.7\n").stderr


def test_a_total_is_named_by_its_line_with_no_word_of_logs(decide):
    result = decide("total_row.csv")
    assert "line 8" in result.stderr
    assert "log" not in result.stderr.partition("line 8")[2]


def test_an_id_used_as_the_key_is_warned_of_and_counted(decide):
    result = decide(table(name=range(50), p=np.random.default_rng(0).random(50)), "--key-column", "name")
    assert "pooled over the keys is not controlled" in result.stderr
    assert "keys: 50\n" in result.stderr


def test_an_e_column_is_needed_only_by_a_key_whose_rule_takes_it(decide, tmp_path):
    config = write(tmp_path, '[[keys]]\npattern = "bets/*"\nrule = "e-lond"\n', "alphapurse.toml")
    options = ("--config", config, "--key-column", "key")
    assert p_values(decide("key,p\na,0.1\n", *options)) == [0.1]
    assert p_values(decide("key,p,e\na,0.1,\nbets/1,,4\n", *options)) == [0.1, 0.25]
    refused = decide("key,p\na,0.1\nbets/1,0.2\n", *options)
    assert (refused.exit_code, refused.stdout) == (2, "")


def test_events_are_taken_as_they_are(decide):
    p, context, _ = simulate("sparse", 3000, 1)
    events = [
        {"key": f"k{row % 2}", "id": row, "p": p[row], "context": {"x0": x["x0"], "weight": x["x1"]}}
        for row, x in enumerate(context.records())
    ]
    content = "".join(json.dumps(event) + "\n" for event in events)
    as_events = decide(content, "--events")
    assert as_events.stdout == decide(content, "--key-column", "key", "--context", "x0,weight").stdout
    assert "context: used" in as_events.stderr
    assert "warning" not in as_events.stderr


def test_dotted_paths_serve_every_column_option(decide, tmp_path):
    rows = [{"test": {"name": "a", "team": {"id": "k"}}, "result": {"p": 0.25, "w": 0.5}}]
    options = ["--p-column", "result.p", "--id-column", "test.name", "--key-column", "test.team.id"]
    options += ["--weight-column", "result.w"]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "nested")
    for result in (
        decide(json.dumps(rows[0]) + "\n", *options),
        run("decide", tmp_path / "nested", *options),
    ):
        [row] = records(result.stdout)
        assert [row[name] for name in ("key", "id", "p", "weight")] == ["k", "a", "0.25", "0.5"]
