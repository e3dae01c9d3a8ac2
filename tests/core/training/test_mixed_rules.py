"""One model serves keys of any rule, although weights trained for cwlord++ average far more than 1."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from alphapurse import Checkpoint, Decider, Policy, make_rule
from alphapurse.scenarios import deal_keys, simulate
from tests.support.learning import decider

P, CONTEXT, LABEL = simulate("bump", 40_000, seed=2)
KEYS = np.array(deal_keys(len(P), 8))


@functools.cache
def trained_under(rule, objective="likelihood"):
    teacher = decider(rule, objective=objective, fit_every=500)
    teacher.test_many(*simulate("bump", 5000, seed=1)[:2])
    return Checkpoint.from_bytes(teacher.checkpoint.to_bytes())


def found(decisions):
    return (decisions.discovery & LABEL).sum()


@pytest.mark.parametrize("objective", ["likelihood", "edr"])
@pytest.mark.parametrize("rule", ["cwlord++", "cwsaffron", "paced"])
def test_a_model_is_not_scaled_for_the_rule_that_it_was_trained_under(rule, objective):
    assert trained_under(rule, objective).scale_for(make_rule(rule)) == 1


@pytest.mark.parametrize("objective", ["likelihood", "edr"])
def test_it_is_scaled_to_the_mean_that_another_rule_affords(objective):
    model = trained_under("cwlord++", objective)
    mean = model.weights(CONTEXT).mean()
    assert mean > 2
    for rule, affordable in (("paced", 1), ("cwlond", 1), ("cwsaffron", 0.8)):
        assert mean * model.scale_for(make_rule(rule)) == pytest.approx(affordable, rel=0.25)


def test_a_frozen_model_of_cwlord_helps_the_cwsaffron_keys_that_it_would_drain():
    model = trained_under("cwlord++")
    unscaled = replace(model, model=replace(model.model, mean_weight=0.0))
    scaled, drained, unweighted = (
        found(Decider("cwsaffron", 0.1, model=each).test_many(P, CONTEXT, keys=KEYS))
        for each in (model, unscaled, Checkpoint(0))
    )
    assert scaled > unweighted > 2 * drained


def test_a_policy_may_mix_the_two_while_it_learns():
    policy = Policy(make_rule("cwlord++", 0.1), (("k[0-2]", make_rule("cwsaffron", 0.1)),))
    rows = np.isin(KEYS, ["k0", "k1", "k2"])
    learned, unweighted = (Decider(policy).test_many(P, each, keys=KEYS) for each in (CONTEXT, None))
    assert learned.weight[~rows].mean() > 2 * learned.weight[rows].mean()
    assert (learned.discovery & LABEL)[rows].sum() > (unweighted.discovery & LABEL)[rows].sum()


def test_one_test_and_its_preview_are_scaled_as_a_batch_is():
    single, whole = (Decider("paced", 0.1, model=trained_under("cwlord++")) for _ in range(2))
    expected = whole.test_many(P[:20], CONTEXT[:20]).level.tolist()
    for p, record, level in zip(P[:20].tolist(), CONTEXT[:20].records(), expected, strict=True):
        assert single.standing("default", context=record).next_level[0] == level
        assert single.test(p, record).level == level
