import csv
import io

import pytest
from click.testing import CliRunner

from alphapurse import scenarios
from alphapurse_worker.cli.simulate import simulate


def rows_of(*arguments):
    result = CliRunner().invoke(simulate, arguments, catch_exceptions=False)
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_the_file_holds_the_stream_exactly():
    p, context, label = scenarios.simulate("sparse", 10_050, seed=4)
    rows = rows_of("sparse", "--n", "10050", "--seed", "4")
    assert list(rows[0]) == ["id", "p", *(f"x{i}" for i in range(10)), "label"]
    assert [int(row["id"]) for row in rows] == list(range(1, 10_051))
    assert [float(row["p"]) for row in rows] == p.tolist()
    assert [float(row["x7"]) for row in rows] == context.numbers["x7"].tolist()
    assert [row["label"] == "1" for row in rows] == label.tolist()


def test_gaps_are_empty_and_keys_get_a_column():
    rows = rows_of("gaps", "--n", "100", "--n-keys", "2")
    assert "" in {row["x1"] for row in rows}
    assert {row["key"] for row in rows} == {"k0", "k1"}


@pytest.mark.parametrize("name", scenarios.SCENARIOS)
def test_the_help_names_every_scenario(name):
    assert name in simulate.help
