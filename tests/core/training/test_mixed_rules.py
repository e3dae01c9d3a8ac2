"""One model serves keys of any rule, although weights trained for cwlord++ average far more than 1."""

import functools

import numpy as np
import pytest

from alphapurse import Checkpoint, make_rule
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
