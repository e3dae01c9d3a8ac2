import numpy as np
import pytest

from alphapurse import Bid, ContextualGAI, Decider, UsageError, make_rule
from alphapurse.rules.sequences import lord_gamma, plain
from tests.support.rules import mixed_stream, run

pytestmark = pytest.mark.usefixtures("own_rules")


def rule_bidding(bid, **attributes):
    body = {"name": "mine", "bid": lambda self, history, weight: bid(history, weight), **attributes}
    return type("Mine", (ContextualGAI,), body)(0.1)


def test_the_papers_rule_written_in_the_frame_is_the_built_in_one():
    def bid(history, weight):
        return Bid(
            min(
                plain(lord_gamma)(history.index - history.latest_discovery) * history.bound * weight,
                history.wealth,
            )
        )

    p, weights = mixed_stream(500, seed=3)
    mine, built_in = run(rule_bidding(bid), p, weights * 4), run(make_rule("cwlord++", 0.1), p, weights * 4)
    np.testing.assert_allclose(mine.level, built_in.level, rtol=1e-9)
    np.testing.assert_allclose(mine.wealth, built_in.wealth, rtol=1e-9)


@pytest.mark.parametrize(
    ("bid", "complaint"),
    [
        (Bid(0.06), "penalty must be from 0 to the wealth"),
        (Bid(0.01, penalty=-0.01), "penalty must be"),
        (Bid(0.01, penalty=0.001), "needs a penalty of at least"),
        (Bid(0.01, reward=0.051), "reward must be"),
        (Bid(0.01, penalty=0.02, reward=0.071), "reward must be"),
        (Bid(0.01, reward=np.nan), "reward must be"),
        (Bid(np.nan), "level must be"),
        (Bid(1.5), "level must be"),
    ],
)
def test_a_bid_outside_the_frame_is_refused_and_spends_nothing(bid, complaint):
    decider = Decider(rule_bidding(lambda history, weight: bid))
    with pytest.raises(UsageError, match=complaint):
        decider.test(0.001)
    assert decider.keys() == []


@pytest.mark.parametrize(("improved", "wealth"), [(True, 0.18), (False, 0.13)])
def test_only_gai_plus_plus_earns_all_of_alpha_after_the_first_discovery(improved, wealth):
    rule = rule_bidding(lambda history, weight: Bid(0.01), improved=improved)
    assert run(rule, [0, 0]).wealth.tolist() == pytest.approx([0.09, wealth])


def test_memory_survives_a_save():
    rule = rule_bidding(
        lambda history, weight: Bid(history.memory[0]),
        initial_memory=(0.01,),
        remember=lambda self, history, weight, discovery: (history.memory[0] / 2,),
    )
    decider = Decider(rule)
    decider.test(0.5)
    assert Decider.from_bytes(decider.to_bytes()).test(0.5).level == 0.005


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(UsageError, match="taken"):
        rule_bidding(None, name="paced")
