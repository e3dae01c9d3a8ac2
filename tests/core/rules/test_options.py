"""`window=auto`, `max_level` and `max_keys`."""

import numpy as np
import pytest

from alphapurse import AssumptionWarning, Decider, UsageError, make_rule, measures
from alphapurse.rules import rule_types
from alphapurse.scenarios import deal_keys, simulate
from tests.support.rules import mixed_stream, run

pytestmark = pytest.mark.filterwarnings("ignore::alphapurse.AssumptionWarning")


def fdr_and_power(name, **parameters):
    streams = [simulate(name, 10_000, seed) for seed in range(10)]
    runs = [(Decider(alpha=0.1, **parameters).test_many(each.p).discovery, each.label) for each in streams]
    return measures.fdr(runs), np.mean([measures.power(*each) for each in runs])


@pytest.mark.parametrize("lag", [0, 20])
@pytest.mark.parametrize(("name", "least_gain"), [("one-sided", 1.2), ("blind", 0.97)])
def test_a_moving_window_gains_on_one_sided_tests_and_costs_little_elsewhere(name, least_gain, lag):
    fdr, power = fdr_and_power(name, window="auto", lag=lag)
    assert fdr <= 0.105
    assert power >= least_gain * fdr_and_power(name, lag=lag)[1]


@pytest.mark.parametrize("lag", [0, 20])
def test_a_moving_window_never_spends_more_than_it_has_earned(lag):
    (p, weights), decider = mixed_stream(3000, seed=2), Decider(alpha=0.1, window="auto", lag=lag)
    for rows in np.split(np.arange(3000), 60):
        decider.test_many(np.sqrt(p[rows]), weights=weights[rows])
        standing = decider.standing()
        assert standing.spent[0] + standing.wealth[0] <= 0.1 * max(standing.discoveries[0], 1) + 1e-12


@pytest.mark.parametrize("name", [name for name, kind in rule_types().items() if kind.caps_levels])
def test_no_level_is_above_max_level(name):
    p, weights = mixed_stream(600, seed=1)
    assert run(make_rule(name, 0.5), p, weights).level.max() > 0.002
    assert run(make_rule(name, 0.5, max_level=0.002), p, weights).level.max() <= 0.002


def test_a_capped_test_pays_only_for_its_level():
    outcome = run(make_rule("paced", 0.1, max_level=0.001), [0.9])
    assert (outcome.level[0], outcome.wealth[0]) == (0.001, pytest.approx(0.08 - 0.001 / 0.5))


@pytest.mark.parametrize("name", ["paced", "lord++", "saffron", "addis", "cwlord++"])
def test_max_keys_holds_the_error_rate_over_all_keys(name):
    keys, runs = deal_keys(4000, 400), {1: [], 400: []}
    for seed in range(30):
        p, _, label = simulate("null", 4000, seed)
        for most, found in runs.items():
            found.append((Decider(name, 0.1, max_keys=most).test_many(p, keys=keys).discovery, label))
    assert measures.mfdr(runs[400]) <= 0.1 < measures.mfdr(runs[1])


def test_max_keys_needs_a_starting_wealth_and_warns_of_one_key_too_many():
    with pytest.raises(UsageError, match="lond has no starting wealth"):
        make_rule("lond", max_keys=5)
    with pytest.warns(AssumptionWarning, match="more keys than max_keys"):
        Decider(max_keys=2).test_many([0.5] * 3, keys=["a", "b", "c"])
