import pytest

from alphapurse import Decider
from alphapurse.measures import fdp, power
from alphapurse.scenarios import simulate
from alphapurse.training import Learner, edr
from tests.support.learning import decider, trained


def baseline(rule, p):
    return Decider(rule, 0.1).test_many(p).discovery


def test_the_network_is_ten_layers_of_ten():
    assert Learner.from_bytes(trained("edr")).checkpoint.model.network.hidden.shape == (9, 10, 10)


@pytest.mark.parametrize("rule", ["cwlord++", "cwlord"])
def test_it_gains_on_the_papers_model_and_the_weights_stay_capped(rule):
    p, context, label = simulate("paper", 20_000, seed=1, share=0.5)
    decisions = decider(rule, objective="edr").test_many(p, context)
    assert power(decisions.discovery, label) > 1.025 * power(baseline(rule, p), label)
    assert fdp(decisions.discovery, label) < 0.1
    assert decisions.weight.max() <= edr.CAP


@pytest.mark.parametrize("rule", ["cwlord++", "cwlord", "cwsaffron"])
def test_a_key_that_earns_little_is_not_drained(rule):
    p, context, label = simulate("bump", 30_000, seed=1)
    found = decider(rule, objective="edr").test_many(p, context).discovery
    late = slice(20_000, None)
    assert power(found[late], label[late]) > power(baseline(rule, p)[late], label[late]) > 0
