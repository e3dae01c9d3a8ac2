"""Each rule against its formula written out slowly, from the whole history, with weights and parameters."""

import math

import numpy as np
import pytest

from alphapurse.rules import make_rule
from tests.support.rules import mixed_stream, run

ALPHA = 0.1


def g(j):
    return 0.07720838 * math.log(max(j, 2)) / (j * math.exp(math.sqrt(math.log(j))))


def s(j):
    return 0.4374901658 * j**-1.6


def over(sequence, horizon):
    total = sum(map(sequence, range(1, horizon + 1)))
    return lambda j: sequence(j) / total


def hits(p, levels):
    return [t for t, (value, level) in enumerate(zip(p, levels, strict=False), 1) if value <= level]


def due(gamma, w0, reward, ticks, found):
    earned = [(0, w0)] + [(t, reward - w0 * (t == found[0])) for t in found]
    return sum(amount * gamma(1 + sum(ticks[t:])) for t, amount in earned)


def paper(p, weights, improved, w0=ALPHA / 2, gamma=g):
    levels, wealth = [], w0
    for t, (value, weight) in enumerate(zip(p, weights, strict=True), 1):
        found = hits(p, levels)
        reward = ALPHA if improved and found else ALPHA - w0
        budget = reward if improved or found else w0
        levels.append(min(gamma(t - max(found, default=0)) * budget * weight, wealth))
        wealth += reward * (value <= levels[-1]) - levels[-1]
    return levels


def cwsaffron(p, weights, w0=ALPHA / 2, cut=0.5):
    levels = []
    for t, weight in enumerate(weights):
        found, ticks = hits(p, levels), [value > cut for value in p[:t]]
        paid = sum(level / (1 - cut) for level, tick in zip(levels, ticks, strict=True) if tick)
        wealth = max((ALPHA * len(found) or w0) - paid, 0)
        levels.append(min(cut, (1 - cut) * min(due(s, w0, ALPHA, ticks, found) * weight, wealth)))
    return levels


def cwlond(p, weights):
    levels, budget = [], 1
    for t, weight in enumerate(weights, 1):
        odds = weight * g(t) / (1 - sum(map(g, range(1, t + 1))))
        share = budget * odds / (1 + odds)
        budget -= share
        levels.append(ALPHA * share * (len(hits(p, levels)) + 1))
    return levels


def paced(p, weights, w0=0.8 * ALPHA, cut=0.5, tau=1.0):
    shares, rate = np.array([0.57, 0, 0, 0.41, 0.02]), np.array([0, 0, 0.025, 0, 0])
    haste, pressure = np.array([32, 32, 32, 1, 0.3]), np.array([0, 0, 0.025, 5e-5, 0])
    levels, purses = [], shares * w0
    for n, (value, weight) in enumerate(zip(p, weights, strict=True)):
        odds = weight * (rate + haste / (n + 75) + pressure * purses / ALPHA)
        stakes = purses * odds / (1 + odds)
        stakes *= min(1, cut / (tau - cut) / stakes.sum())
        level = (tau - cut) * stakes.sum()
        if cut < value <= tau:
            purses = purses - stakes
        if value <= min(level, cut):
            young = 0.41 * 75 / (n + 75) * np.array([1, 0, 0, -1, 0])
            purses = purses + (shares + young) * (ALPHA if hits(p, levels) else ALPHA - w0)
        purses = purses + np.array([-purses[0], purses[0] - purses[1], purses[1], 0, 0]) / 3
        levels.append(min(level, cut))
    return levels


def clock(p, gamma, w0, reward=ALPHA, low=-1, high=math.inf, scale=1, cap=1):
    levels = []
    for t in range(len(p)):
        ticks = [low < value <= high for value in p[:t]]
        levels.append(min(cap, scale * due(gamma, w0, reward, ticks, hits(p, levels))))
    return levels


def lord3(p, w0=ALPHA / 10):
    levels, wealth = [], [w0]
    for t, value in enumerate(p, 1):
        latest = max(hits(p, levels), default=0)
        levels.append(g(t - latest) * wealth[latest])
        wealth.append(wealth[-1] - levels[-1] + (ALPHA - w0) * (value <= levels[-1]))
    return levels


def decay(p, delta=0.99, eta=0.5):
    levels = []
    for t in range(1, len(p) + 1):
        memory = sum(delta ** (t - k) * g(t - k) for k in hits(p, levels))
        levels.append(ALPHA * (eta * max(g(t), 1 - delta) + memory))
    return levels


def lond(p, gamma=g):
    levels = []
    for t in range(1, len(p) + 1):
        levels.append(ALPHA * gamma(t) * (len(hits(p, levels)) + 1))
    return levels


CONTEXTUAL = [
    ("paced", {}, paced),
    ("paced", {"w0": 0.1, "lambda": 0.05, "tau": 0.6}, lambda p, w: paced(p, w, 0.1, 0.05, 0.6)),
    ("cwlord++", {}, lambda p, w: paper(p, w, True)),
    ("cwlord++", {"w0": 0.07, "horizon": 400}, lambda p, w: paper(p, w, True, 0.07, over(g, 400))),
    ("cwlord", {"w0": 0.02}, lambda p, w: paper(p, w, False, 0.02)),
    ("cwsaffron", {}, cwsaffron),
    ("cwsaffron", {"w0": 0.02, "lambda": 0.2}, lambda p, w: cwsaffron(p, w, 0.02, 0.2)),
    ("cwlond", {}, cwlond),
]
CONTEXT_FREE = [
    ("lord", {}, lambda p: paper(p, [1] * len(p), False)),
    ("lord", {"w0": 0.01}, lambda p: paper(p, [1] * len(p), False, 0.01)),
    ("lord++", {"horizon": 400}, lambda p: clock(p, over(g, 400), ALPHA / 10)),
    ("lord-discard", {"tau": 0.8}, lambda p: clock(p, g, ALPHA / 10, 0.8 * ALPHA, high=0.8, cap=0.8)),
    ("saffron", {"lambda": 0.3, "w0": 0.1}, lambda p: clock(p, s, 0.1, low=0.3, scale=0.7, cap=0.3)),
    ("addis", {"lambda": 0.1, "tau": 0.7}, lambda p: clock(p, s, ALPHA / 2, ALPHA, 0.1, 0.7, 0.6, 0.1)),
    ("lord3", {}, lord3),
    ("lord-decay", {}, decay),
    ("lord-decay", {"delta": 0.9, "eta": 0.2}, lambda p: decay(p, 0.9, 0.2)),
    ("lond", {"horizon": 400}, lambda p: lond(p, over(g, 400))),
    ("e-lond", {}, lond),
]


@pytest.mark.parametrize("scale", [0, 1, 8], ids=["unit", "weighted", "heavy"])
@pytest.mark.parametrize(("name", "parameters", "formula"), CONTEXTUAL)
def test_a_contextual_rule_follows_its_formula(name, parameters, formula, scale):
    p, weights = mixed_stream(350, seed=7)
    weights = weights * scale if scale else np.ones(350)
    outcome = run(make_rule(name, ALPHA, **parameters), p, weights)
    np.testing.assert_allclose(
        outcome.level, formula(p.tolist(), weights.tolist()), rtol=1e-7, atol=1e-8 * scale
    )
    assert outcome.discovery.sum() > 2  # The first reward and later ones were both earned.


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("name", "parameters", "formula"), CONTEXT_FREE)
def test_a_context_free_rule_follows_its_formula_on_p_over_the_weight(name, parameters, formula, weighted):
    p, weights = mixed_stream(350, seed=8)
    weights = weights if weighted else np.ones(350)
    outcome = run(make_rule(name, ALPHA, **parameters), p, weights)
    expected = np.minimum(np.array(formula((p / weights).tolist())) * weights, 1)
    np.testing.assert_allclose(outcome.level, expected, rtol=1e-8)
    assert outcome.discovery.sum() > 10


def test_a_quiet_key_can_still_make_a_discovery():
    nulls = np.random.default_rng(9).uniform(0.01, 1, 100_000)
    assert run(make_rule(), np.append(nulls, 1e-12)).discovery[-1]
