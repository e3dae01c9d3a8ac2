"""The levels of R onlineFDR."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pytest

from alphapurse.rules import make_rule
from tests.support.rules import run

COLUMNS = {
    "lord_pp": make_rule("lord++"),
    "lord_pp_w0half": make_rule("lord++", w0=0.025),
    "lord_discard": make_rule("lord-discard"),
    "saffron": make_rule("saffron"),
    "addis": make_rule("addis"),
    "alpha_investing": make_rule("alpha-investing"),
    "lond": make_rule("lond"),
    "lond_max": make_rule("lond", original=0),
    "lond_dep": make_rule("lond-dep"),
    "lord_dep": make_rule("lord-dep"),
    "alpha_spending": make_rule("alpha-spending"),
    "online_fallback": make_rule("online-fallback"),
    "addis_spending": make_rule("addis-spending"),
    "addis_exhaustive": make_rule("addis-exhaustive"),
    "suplord": make_rule("suplord"),
}


def column(stream, name):
    with gzip.open(Path(__file__).parent / "reference" / f"{stream}.csv.gz", "rt") as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)])


@pytest.mark.parametrize("stream", ["hand_15", "mixed_2000"])
@pytest.mark.parametrize("name", COLUMNS)
def test_levels_and_discoveries_are_those_of_r(stream, name):
    p, expected = column(stream, "p"), column(stream, name)
    outcome = run(COLUMNS[name], p)
    np.testing.assert_allclose(outcome.level, expected, rtol=1e-8)
    assert (outcome.discovery == (p <= expected)).all()


def test_lord3_pays_its_rewards_on_time_unlike_r():
    hand = run(make_rule("lord3"), column("hand_15", "p"))
    assert hand.level[3] == pytest.approx(0.004896361848621831, rel=1e-12)
    assert hand.discovery.sum() == 5
    assert run(make_rule("lord3"), column("mixed_2000", "p")).discovery.sum() == 92


@pytest.mark.parametrize(
    ("weighted", "plain"), [("cwsaffron", "saffron"), ("cwlond", "lond"), ("cwlord", "lord")]
)
def test_a_contextual_rule_with_unit_weights_is_its_plain_twin(weighted, plain):
    p = column("mixed_2000", "p")
    np.testing.assert_allclose(run(make_rule(weighted), p).level, run(make_rule(plain), p).level, rtol=1e-11)
