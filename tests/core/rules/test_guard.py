"""`lag=auto`, the default of new `paced` keys."""

import numpy as np
import pytest
from scipy.special import ndtr

from alphapurse import Decider, measures
from alphapurse.scenarios import DEPENDENT, simulate

pytestmark = pytest.mark.filterwarnings("ignore::alphapurse.AssumptionWarning")


@pytest.mark.parametrize("name", ["sparse", "bursts", "drift", "null", "conservative", "one-sided"])
def test_independent_tests_get_the_levels_of_no_lag_to_the_bit(name):
    for seed in range(3):
        p = simulate(name, 30_000, seed).p
        guarded, plain = Decider().test_many(p), Decider(lag=0).test_many(p)
        assert (guarded.level.tolist(), guarded.lag.any()) == (plain.level.tolist(), False)


@pytest.mark.parametrize("shift", [-2, 2.5])
def test_p_values_that_lean_to_one_side_are_no_dependence(shift):
    p = ndtr(-np.random.default_rng(0).normal(shift, 1, 400_000))
    decisions = Decider().test_many(p, keys=np.arange(len(p)) % 200)
    assert len(set(decisions.key[decisions.lag > 0])) <= 1


@pytest.mark.parametrize("value", [0.5, 1.0])
def test_a_constant_p_value_is_decided_like_any_other(value):
    assert np.isfinite(Decider().test_many(np.full(50_000, value)).level).all()


@pytest.mark.parametrize("name", DEPENDENT)
def test_dependent_tests_trip_it_and_keep_the_error_rate(name):
    streams = [simulate(name, 5000, seed) for seed in range(200)]
    runs = {lag: [Decider(alpha=0.1, lag=lag).test_many(each.p) for each in streams] for lag in (0, "auto")}
    fdr = {
        lag: measures.fdr(zip([d.discovery for d in runs[lag]], [s.label for s in streams], strict=True))
        for lag in runs
    }
    assert fdr["auto"] <= 0.1 < fdr[0]
    for decisions in runs["auto"]:
        tripped = int(decisions.lag.astype(bool).argmax())
        assert decisions.lag[tripped:].tolist() == np.clip(np.arange(tripped, 5000) // 20, 10, 300).tolist()


@pytest.mark.parametrize("name", ["paced", "saffron"])
def test_it_trips_at_the_same_test_however_the_tests_come(name):
    p = simulate("rolling", 400, seed=1).p
    whole, singly, finishing = (Decider(name, lag="auto") for _ in range(3))
    expected = whole.test_many(p)
    assert [singly.test(value) for value in p.tolist()] == list(expected)
    lags = [(finishing.start(row), finishing.finish(row, value))[1].lag for row, value in enumerate(p)]
    assert np.flatnonzero(lags)[0] == np.flatnonzero(expected.lag)[0]
    assert (whole.standing().guard_tripped[0], whole.standing().lag[0]) == (True, 20)


def test_a_key_that_has_tripped_stays_under_300_bytes_and_leaves_the_others_alone():
    dependent, independent = simulate("rolling", 200_000).p, simulate("blind", 200_000).p
    decider = Decider()
    for rows in np.array_split(np.arange(200_000), 23):
        both = decider.test_many(
            np.column_stack([dependent, independent])[rows].ravel(), keys=["a", "b"] * len(rows)
        )
        assert len(decider._states["a"]) < 300
    assert both.level[1::2].tolist() == Decider(lag=0).test_many(independent).level[rows].tolist()
