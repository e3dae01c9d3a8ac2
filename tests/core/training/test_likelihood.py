import warnings

import numpy as np
import pytest

from alphapurse import Decider
from alphapurse.context import Context
from alphapurse.measures import fdp, power
from alphapurse.scenarios import deal_keys, oracle, simulate
from alphapurse.training import Learner
from alphapurse.training.economy import CostModel
from alphapurse.training.gate import Gate
from alphapurse.training.rows import DecidedTests
from alphapurse.weights import Checkpoint
from tests.support.learning import decider, easy_stream, favours_high_x, new_learner, show, teach, trained


@pytest.mark.parametrize("name", ["bump", "interactions", "categories", "heavy-tails", "gaps"])
def test_context_of_any_shape_brings_most_of_the_oracles_power(name):
    p, context, label = simulate(name, 16_000, seed=11)
    found = decider(fit_every=1000).test_many(p, context).discovery
    assert power(found, label) > 1.15 * power(Decider(alpha=0.1).test_many(p).discovery, label)
    assert power(found, label) > 0.6 * power(oracle(name, 16_000, seed=11, alpha=0.1), label)
    assert fdp(found, label) < 0.14


@pytest.mark.parametrize("name", ["blind", "null"])
def test_useless_context_is_not_published(name):
    learner = new_learner(fit_every=600)
    assert teach(learner, *simulate(name, 6000, seed=1)[:2]) == []
    assert "no better" in learner.report.reason


def test_a_model_is_withdrawn_when_the_stream_turns_and_the_new_pattern_is_learned():
    learner = Learner.from_bytes(trained())
    assert favours_high_x(learner.checkpoint)
    withdrawal, *_, latest = teach(learner, *easy_stream(2000, seed=1, sign=-1)[:2])
    assert withdrawal.is_unit
    low, high = latest.weights(Context.from_records([{"x": -1.5}, {"x": 1.5}]))
    assert low > 3 * high


def test_weights_that_clearly_lose_discoveries_shut_the_gate():
    p = np.tile([0.005, 0.9], 50)
    batch = DecidedTests(Context(100), p, np.full(100, 0.01), np.ones(100), p < 0.01, np.full(100, np.nan))
    for weights, stays_open in (([2.0, 0.1], True), ([0.1, 2.0], False)):
        gate = Gate.trusting()
        gate.score_discoveries(batch, np.tile(weights, 50), CostModel(0.1))
        assert gate.is_open == stays_open


def test_a_pattern_that_no_linear_term_sees_is_found_after_a_long_run_of_nulls():
    learner = new_learner(fit_every=1000)
    teach(learner, *simulate("null", 10_000, seed=1)[:2])
    latest = teach(learner, *simulate("interactions", 10_000, seed=2)[:2])[-1]
    alike, unlike = latest.weights(Context.from_records([{"x0": 1.3, "x1": 1.3}, {"x0": 1.3, "x1": -1.3}]))
    assert alike > 5 * unlike


def test_short_keys_gain_from_one_shared_model():
    p, context, label = easy_stream(6000)
    keys = deal_keys(6000, 120)
    shared = decider(fit_every=500).test_many(p, context, keys=keys).discovery
    assert (shared & label).sum() > 1.1 * (Decider(alpha=0.1).test_many(p, keys=keys).discovery & label).sum()


def test_fields_may_come_go_and_change_type():
    learner = Learner.from_bytes(trained())
    p, context, _ = easy_stream(3000, seed=1)
    band = np.where(context.numbers["x"] > 0.5, "high", "low").astype(object)
    latest = teach(learner, p, Context(3000, {"region": context.numbers["noise"]}, {"x": band}))[-1]
    low, high = latest.weights(Context.from_records([{"x": "low"}, {"x": "high"}]))
    assert high > 3 * low


@pytest.mark.parametrize(("starts", "before"), [(0, np.nan), (1000, np.nan), (1000, 1.0)])
def test_a_field_that_restates_p_is_left_out_and_reported(starts, before):
    p, context, _ = easy_stream(3000)
    leak = np.where(np.arange(3000) < starts, before * context.numbers["noise"], -np.log(p))
    learner = new_learner(fit_every=500)
    published = teach(learner, p, Context(3000, {**context.numbers, "evidence": leak}))
    assert learner.report.left_out == ("evidence",)
    assert not any("evidence" in later.numeric_names for later in published if later.rows > starts)
    assert favours_high_x(published[-1])


@pytest.mark.filterwarnings("ignore::alphapurse.AssumptionWarning")
@pytest.mark.parametrize("objective", ["likelihood", "edr"])
@pytest.mark.parametrize("values", [[0.0], [1.0], [0.5], [5e-324, 1.0], [1e-300, 1e-9, 0.3]])
def test_extreme_p_values_and_features_train_to_finite_weights(objective, values):
    rng = np.random.default_rng(0)
    p = rng.choice(values, 600)
    wild = rng.choice([-1.7e308, -1.0, 0.0, 5e-324, 1.7e308], 600)
    context = Context(600, {"wild": wild, "same": np.ones(600), "absent": np.full(600, np.nan)})
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        learning = decider(objective=objective, fit_every=150)
        decisions = learning.test_many(p, context)
    assert np.isfinite([decisions.weight, decisions.level]).all()
    assert np.isfinite(list(learning.learner.report.gate.values())).all()


def test_the_largest_context_still_fits_in_a_checkpoint():
    rng = np.random.default_rng(0)
    texts = np.array([f"{code:03}" + "\U0001f600" * 190 for code in range(100)], dtype=object)
    brief = np.array([str(code) for code in range(100)], dtype=object)
    categories = {f"c{i}": rng.choice(brief if i else texts, 1000) for i in range(30)}
    numbers = {f"{i}" + "\x01" * 190: rng.normal(size=1000) for i in range(150)}
    for column in numbers.values():
        column[:10] = np.nan
    p, context, _ = easy_stream(1000)
    learner = new_learner(fit_every=1000)
    for _ in range(3):
        show(learner, p, Context(1000, {**numbers, **context.numbers}, categories))
        learner.fit()
    assert not Checkpoint.from_bytes(learner.checkpoint.to_bytes()).is_unit
