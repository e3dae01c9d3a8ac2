"""The library shows what the checker finds, however the tests are given to it."""

import warnings

import numpy as np
import pytest

import alphapurse
from alphapurse import Decider, decide, make_rule
from alphapurse.assumptions import Checker, findings
from alphapurse.scenarios import simulate

RNG = np.random.default_rng(0)
UNIFORM = RNG.random(3000)
CORRELATED = simulate("correlated", 3000, 1).p
SIGNED = 2 * np.minimum(np.sort(UNIFORM), 1 - np.sort(UNIFORM))

FAULTS = {
    "serially correlated": {"p": CORRELATED},
    "selected by p": {"p": UNIFORM / 100},
    "sorted by p": {"p": SIGNED},
    "too coarse": {"p": RNG.integers(1, 101, 3000) / 100},
    "(b + 1)/(m + 1)": {"p": RNG.integers(0, 20, 3000) / 20},
    "restates the p-value": {"p": UNIFORM, "weights": -np.log(UNIFORM)},
    "nearly every key has one test": {"p": UNIFORM, "keys": [f"k{n}" for n in range(3000)]},
    "or a final . or": {"p": UNIFORM, "keys": ["shop", "shop."] * 1500},
    "differ only in letter case": {"p": UNIFORM, "keys": ["caf\u00e9", "Cafe\u0301"] * 1500},
}


def said(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


def one_at_a_time(p, keys=None, weights=None):
    decider = Decider()
    for row, value in enumerate(p):
        decider.test(value, key=keys[row] if keys else "k", weight=None if weights is None else weights[row])


@pytest.mark.parametrize("words", FAULTS)
@pytest.mark.parametrize("way", [decide, lambda **given: Decider().test_many(**given), one_at_a_time])
def test_each_fault_gets_one_warning_that_points_at_the_caller(way, words):
    [message] = said(lambda: way(**FAULTS[words]))
    assert words in message


@pytest.mark.parametrize("name", ["paper", "sparse", "blind", "bursts", "null", "conservative"])
def test_good_streams_get_none(name):
    assert said(lambda: decide(simulate(name, 30_000, 2).p)) == []


@pytest.mark.parametrize("mean", [3, 4, 5, 6, 8])
def test_a_stream_of_nothing_but_signals_is_not_called_selected(mean):
    from scipy.stats import norm

    rng = np.random.default_rng(mean)
    for size in (30, 300, 30_000):
        assert said(lambda: decide(2 * norm.sf(np.abs(rng.normal(mean, size=size))))) == []  # noqa: B023


def test_a_rule_that_allows_dependence_gets_no_advice_about_it():
    decider = Decider("lond-dep")
    assert said(lambda: decider.test_many(CORRELATED)) == []
    assert decider.checker.is_correlated


def test_a_lag_is_advised_only_where_there_is_none():
    [advice] = said(lambda: decide(CORRELATED, rule="addis"))
    assert "set the rule's parameter lag" in advice
    [notice] = said(lambda: decide(CORRELATED))
    assert "has tripped" in notice
    assert (
        said(lambda: decide(CORRELATED, lag=30))
        == said(lambda: decide(CORRELATED, rule="addis", lags=30))
        == []
    )


def test_discrete_p_values_are_a_fault_only_under_a_moving_window():
    p = np.where(UNIFORM < 0.05, UNIFORM**3, np.ceil(UNIFORM * 12) / 12)
    assert said(lambda: decide(p)) == said(lambda: decide(UNIFORM.round(6), window="auto")) == []
    [message] = said(lambda: decide(p, window="auto"))
    assert "the p-values are discrete" in message


def test_discrete_p_values_are_noticed_within_a_few_hundred_single_tests():
    decider, p = Decider(window="auto"), np.ceil(UNIFORM[:250] * 100) / 101
    assert any("discrete" in message for message in said(lambda: [decider.test(x) for x in p.tolist()]))


def test_keys_that_were_tested_before_are_not_called_single_use():
    decider, keys = Decider(), [f"k{n}" for n in range(100)]
    decider.test_many(UNIFORM[:100], keys=keys)
    resumed = Decider.from_bytes(decider.to_bytes())
    assert said(lambda: (resumed.test_many(UNIFORM[100:200], keys=keys), resumed.check_weights())) == []


def test_one_key_s_heavy_weights_are_not_hidden_by_another_s_light_ones():
    [message] = said(
        lambda: decide(UNIFORM, rule="lord++", keys=["a", "b"] * 1500, weights=[1.5, 0.1] * 1500)
    )
    assert "under key 'a' the supplied weights have a mean of 1.5," in message


def test_a_field_that_the_model_uses_is_missed_when_it_stops_coming():
    p, context, _ = simulate("sparse", 6000, 1)
    teacher = Decider(alpha=0.1)
    teacher.test_many(p[:5000], context[:5000])
    frozen, later = Decider(model=teacher.checkpoint), context[5000:].records()
    assert said(lambda: frozen.test_many(p[5000:5500], later[:500])) == []
    without = [{**record, "x0": "unknown"} for record in later[500:]]
    [message] = said(lambda: frozen.test_many(p[5500:], without))
    assert "the model uses the context 'x0'" in message


def test_single_tests_wait_to_be_checked_but_not_past_a_horizon():
    checker, rule = Checker(), make_rule("paced", horizon=3000, lag=0)
    found = [
        (index, finding.kind)
        for index, p in enumerate([*CORRELATED, 0.5], 1)
        for finding in checker.observe_one("k", rule, index, p, 1e-4 * (index <= 3000), 1.0)
    ]
    assert [kind for _, kind in found] == [findings.SERIAL, findings.PAST_HORIZON]
    assert found[1][0] == 3001


def test_a_repeated_id_is_found_across_batches_and_only_within_its_key():
    checker, slots = Checker(waits_for_end=True), np.arange(1000) % 2
    for start in range(0, 20_000, 1000):
        checker.preview(["a", "b"], slots, RNG.random(1000), ids=[n // 2 for n in range(start, start + 1000)])
    assert checker.finish() == []
    checker.preview(["b"], np.zeros(3, np.int64), np.array([np.nan, 0.3, 0.4]), ids=[1, "17", 9999])
    [finding] = checker.finish()
    assert (finding.kind, finding.key, finding.names, finding.count) == (
        findings.REPEATED_IDS,
        "b",
        ("17",),
        2,
    )


def test_the_package_offers_its_modules_and_version():
    assert alphapurse.measures.fdp(np.array([True]), np.array([False])) == 1
    assert "sparse" in alphapurse.scenarios.SCENARIOS
    assert alphapurse.__version__[0].isdigit()
    assert isinstance(Decider().standing("k"), alphapurse.Standing)
