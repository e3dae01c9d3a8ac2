"""Fits are rare while the stream stays the same, and come at once when it changes."""

import functools

import numpy as np
import pytest
from scipy.special import expit, ndtr

from alphapurse import Context
from alphapurse.training import Learner, mixture
from alphapurse.training.gate import Gate
from alphapurse.training.staleness import Staleness
from tests.support.learning import new_learner, teach

PATTERNS = {
    "the same": lambda x, y, shop: 2 * x,
    "a new slope": lambda x, y, shop: 2 * x + y,
    "a new interaction": lambda x, y, shop: 2 * x + x * y,
    "a shop that turns rich": lambda x, y, shop: 2 * x + 2.5 * (shop == "a"),
}


def stream(pattern, n, seed):
    rng = np.random.default_rng(seed)
    x, y, shop = *rng.normal(size=(2, n)), rng.choice(np.array(list("abcde"), dtype=object), n)
    signal = rng.random(n) < expit(-2.5 + PATTERNS[pattern](x, y, shop))
    return np.where(signal, rng.beta(0.1, 1, n), rng.random(n)), Context(n, {"x": x, "y": y}, {"shop": shop})


@functools.cache
def settled():
    """The bytes of a learner that has seen 24,000 tests, and has just been fitted."""
    learner = new_learner()
    teach(learner, *stream("the same", 24_000, seed=0))
    seed = 100
    while not teach(learner, *stream("the same", learner.room, seed)):
        seed += 1
    return learner.to_bytes()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_only_a_change_brings_the_next_fit_forward(pattern):
    published = teach(Learner.from_bytes(settled()), *stream(pattern, 4500, seed=1))
    assert bool(published) == (pattern != "the same")


def test_a_new_field_brings_it_forward_too():
    p, context = stream("the same", 1500, seed=1)
    (published,) = teach(
        Learner.from_bytes(settled()), p, Context(1500, {**context.numbers, "z": np.arange(1500.0)})
    )
    assert "z" in published.numeric_names


def test_a_save_and_restore_between_fits_changes_nothing():
    p, context = stream("the same", 12_000, seed=1)
    whole, parts, published = Learner.from_bytes(settled()), Learner.from_bytes(settled()), []
    expected = teach(whole, p, context)
    for start in range(0, 12_000, 2000):
        published += teach(parts, p[start : start + 2000], context[start : start + 2000])
        parts = Learner.from_bytes(parts.to_bytes())
    assert 1 <= len(expected) <= 2
    assert [each.to_bytes() for each in published] == [each.to_bytes() for each in expected]


def test_the_tests_from_before_a_change_do_not_hold_the_weights_back():
    learner = Learner.from_bytes(settled())
    latest = teach(learner, *stream("a new slope", 12_000, seed=1))[-1]
    alone, helped = latest.weight({"x": 1, "y": 0}), latest.weight({"x": 0.5, "y": 1})
    assert helped == pytest.approx(alone, rel=0.3)


@pytest.mark.parametrize(("strength", "is_underfitted"), [(0.5, True), (1.0, False)])
def test_a_network_with_weak_outputs_has_more_to_learn(strength, is_underfitted):
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    p = 2 * ndtr(-np.abs(rng.normal(size=5000) + 3 * (rng.random(5000) < expit(2 * x - 2))))
    base = np.full(mixture.COMPONENTS, -30.0)
    base[[1, 4]] = 0, -2  # The uniform null, and effects of 3.
    gate = Gate()
    gate.score_fit(base, np.float32([2 * strength * x, 0 * x, 0 * x]), p)
    assert gate.is_underfitted == is_underfitted


def test_a_misfit_that_older_tests_share_is_no_change():
    def errors(tests, mean):
        return Staleness(tests, np.array([tests * mean]), np.array([float(tests)]))

    latest = errors(1500, 0.2)
    assert latest.shows_a_misfit
    assert not latest.differs_from(errors(30_000, 0.2))
    assert latest.differs_from(errors(30_000, 0.0))
