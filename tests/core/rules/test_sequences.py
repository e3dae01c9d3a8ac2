import numpy as np
import pytest

from alphapurse.rules.sequences import exponentials, lord_gamma, plain, saffron_gamma, stretch


@pytest.mark.parametrize("sequence", [lord_gamma, saffron_gamma], ids=["g", "s"])
def test_the_exponentials_stay_just_under_the_sequence_out_to_a_trillion(sequence):
    j = np.concatenate([np.arange(2, 1000), np.geomspace(1000, 1e12, 3001).round()])
    fit = exponentials(sequence, np.inf)
    ratio = np.exp(np.outer(j - 2, np.log1p(-fit.leaks))) @ fit.amplitudes / plain(sequence)(j)
    assert 1 - 2e-9 < ratio.min() <= ratio.max() <= 1
    assert fit.first + (fit.amplitudes / fit.leaks).sum() <= 1


def test_the_papers_first_term_is_g_over_a_horizon_of_100_000():
    assert stretch(lord_gamma, 1e5) * plain(lord_gamma)(1.0) == pytest.approx(0.117, abs=5e-4)


@pytest.mark.parametrize("horizon", [1, 7, 100_000, 2_000_000])
def test_a_stretched_sequence_sums_to_one(horizon):
    total = stretch(lord_gamma, float(horizon)) * plain(lord_gamma)(np.arange(1.0, horizon + 1)).sum()
    assert 1 - 1e-10 < total < 1 + 1e-14
