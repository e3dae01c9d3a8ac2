import numpy as np
import pytest
from scipy import stats

from alphapurse.assumptions import is_sorted, restating_fields
from alphapurse.context import Context
from alphapurse.scenarios import simulate


def study(n, seed=1, share=0.2):
    rng = np.random.default_rng(seed)
    signal = rng.random(n) < share
    z = rng.normal(size=n) + 3 * signal * rng.choice([-1, 1], n)
    return z, 2 * stats.norm.sf(np.abs(z)), signal


def restates(x, p, name="x"):
    return restating_fields(Context.from_columns({name: x}), p) == [name]


FORMS = {
    "p itself": lambda z, p: p,
    "signed z": lambda z, p: z,
    "rounded z": lambda z, p: z.round(2),
    "chi-square": lambda z, p: z**2,
    "log p": lambda z, p: np.log(p),
    "-log10 p": lambda z, p: -np.log10(p),
    "signed log p": lambda z, p: -np.log10(p) * np.sign(z),
    "rank": lambda z, p: stats.rankdata(p),
}


@pytest.mark.parametrize("n", [12, 50, 600, 20_000])
@pytest.mark.parametrize("form", FORMS)
def test_a_function_of_p_is_found_under_any_name(form, n):
    z, p, _ = study(n)
    assert restates(FORMS[form](z, p), p)


@pytest.mark.parametrize("n", [4, 8, 30, 5000])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_the_usual_columns_are_found_in_a_handful_of_rows(n, share):
    z, p, _ = study(n, share=share)
    assert restates(z, p, "z")
    assert restates(np.log10(p), p, "log10_p")
    assert restates(stats.false_discovery_control(p), p, "padj")


@pytest.mark.parametrize("adjust", [stats.false_discovery_control, lambda p: np.minimum(1, p * len(p))])
def test_an_adjusted_p_with_gaps_is_found_under_any_name(adjust):
    _, p, _ = study(3000)
    adjusted = adjust(p)
    adjusted[::7] = p[::11] = np.nan
    assert restates(adjusted, p)


def test_statistics_that_are_not_exact_functions_of_p_are_found():
    rng = np.random.default_rng(2)
    freedom = rng.integers(3, 50, 2000)
    t = rng.standard_t(freedom)
    p = 2 * stats.t.sf(np.abs(t), freedom)
    assert restates(t, p)
    assert restates(np.exp(t), p)
    assert restates(t * rng.lognormal(0, 0.8, 2000), p, "log2FoldChange")


def test_a_significance_flag_is_found():
    _, p, _ = study(500)
    assert restates(p < 0.05, p)
    assert restates(np.select([p < 0.01, p < 0.05], ["**", "*"], "ns"), p)


def test_context_that_knows_every_signal_is_honest():
    rng = np.random.default_rng(3)
    signal = rng.random(5000) < 0.3
    p = np.where(signal, 1e-12 * rng.random(5000), rng.random(5000))
    assert not restates(signal, p)
    assert not restates(signal + 0.01 * rng.normal(size=5000), p)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("n", [15, 40, 200, 20_000])
def test_context_that_is_the_true_effect_is_honest(n, sides):
    rng = np.random.default_rng(n)
    effect = rng.normal(0, 4, n)
    z = effect + rng.normal(size=n)
    p = stats.norm.sf(z) if sides == 1 else 2 * stats.norm.sf(np.abs(z))
    assert not restates(effect, p)


@pytest.mark.parametrize("name", ["paper", "sparse", "bump", "drift", "blind", "bursts", "null"])
def test_no_scenario_restates_p_or_is_sorted(name):
    p, context, _ = simulate(name, 6000, 4)
    for size in (12, 25, 100, 1000, 6000):
        assert restating_fields(context[:size], p[:size]) == []
        assert not is_sorted(p[:size])


def test_small_files_of_noise_raise_no_alarm():
    rng = np.random.default_rng(5)
    assert not any(restates(rng.normal(size=n), rng.random(n)) for n in range(1, 40) for _ in range(15))


def test_one_strong_test_with_a_large_value_raises_no_alarm():
    assert not restates(np.array([1e6, 1, 2, 3, 4]), np.array([1e-250, 0.5, 0.3, 0.8, 0.1]))


def test_equal_p_values_in_the_order_of_a_field_raise_no_alarm():
    assert not restates(np.arange(500), np.full(500, 0.5))


@pytest.mark.parametrize("n", [8, 1000])
def test_sorted_rows_are_noticed_in_either_direction(n):
    p = np.sort(study(n)[1])
    assert is_sorted(p)
    assert is_sorted(p[::-1])


def test_rows_sorted_within_keys_or_by_an_adjusted_p_are_noticed():
    _, p, _ = study(3000)
    assert is_sorted(np.sort(p.reshape(100, 30)).ravel())
    assert is_sorted(p[np.argsort(stats.false_discovery_control(p), kind="stable")])
