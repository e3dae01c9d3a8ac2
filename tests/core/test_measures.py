"""The offline procedures, the measures and the empirical null."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from alphapurse import EmpiricalNull, InputError, UsageError, bh, decide, measures, storey_bh
from tests.support.rules import mixed_stream


@given(seed=st.integers(0, 1000), alpha=st.sampled_from([0.01, 0.1, 0.3]))
def test_bh_and_storey_agree_with_scipys_adjusted_p_values(seed, alpha):
    p, _ = mixed_stream(300, seed)
    adjusted = false_discovery_control(p)
    assert (bh(p, alpha) == (adjusted <= alpha)).all()
    null_share = (1 + (p > 0.5).sum()) / 150
    assert (storey_bh(p, alpha) == (adjusted * null_share <= alpha)).all()


def test_a_gap_is_not_an_offline_test():
    assert bh([0.04, np.nan], 0.05).tolist() == [True, False]
    assert bh([]).tolist() == storey_bh([]).tolist() == []
    with pytest.raises(InputError):
        bh([1.5])


def test_fdr_averages_ratios_and_mfdr_divides_averages():
    runs = [([True, False, False], [False] * 3), ([True] * 3, [True] * 3)]
    assert measures.fdr(runs) == 0.5
    assert measures.mfdr(runs, eta=0) == 0.25
    assert measures.mfdr(runs) == pytest.approx(0.5 / 3)
    assert measures.fdp([], []) == measures.max_fdp([], []) == measures.power([], []) == 0
    with pytest.raises(UsageError):
        measures.fdp([True], [np.nan])


def test_the_fdp_estimates_are_those_that_the_rules_keep_under_alpha():
    p, _ = mixed_stream(2000, seed=4)
    lord, addis = decide(p, rule="lord++"), decide(p, rule="addis")
    by_lord = measures.lord_fdp_estimate(lord.level, lord.discovery)
    assert 0.01 < by_lord.max() <= 0.05
    assert 0.04 < measures.saffron_fdp_estimate(addis.level, addis.discovery, p, 0.25, 0.5).max() <= 0.05
    assert (
        measures.oracle_fdp_estimate(lord.level, lord.discovery, [False] * 2000).tolist() == by_lord.tolist()
    )


def test_the_power_bound_gives_the_discovery_rate_of_lord():
    size, rng = 400_000, np.random.default_rng(5)
    p = np.where(rng.random(size) < 0.05, rng.random(size) ** 20, rng.random(size))
    rate = decide(p, rule="lord", alpha=0.1, horizon=size).discovery.mean()
    bound = measures.power_bound(lambda a: 0.95 * a + 0.05 * a**0.05, b0=0.05, horizon=size)
    assert bound / (1 + bound) == pytest.approx(rate, rel=0.03)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_an_empirical_null_gives_valid_p_values_even_with_ties(tail):
    scores = np.random.default_rng(6).poisson(3, 30).astype(float)
    p = np.array([EmpiricalNull(np.delete(scores, i), tail).p_values([scores[i]])[0] for i in range(30)])
    assert all((p <= level).mean() <= level + 1e-12 for level in p)
    assert p.min() < 0.2


def test_an_empirical_null_skips_gaps_and_needs_a_score():
    null = EmpiricalNull([1, np.nan, 2], tail="lower")
    np.testing.assert_array_equal(null.p_values([0, np.nan, np.inf]), [null.smallest_p, np.nan, 1])
    with pytest.raises(InputError):
        EmpiricalNull([np.nan])
