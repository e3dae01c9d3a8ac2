"""Small streams and hand-driven learners for the tests of learning."""

import functools

import numpy as np

from alphapurse import Decider
from alphapurse.context import Context
from alphapurse.learner_settings import LearnerSettings
from alphapurse.rules import make_rule
from alphapurse.training import Learner


def easy_stream(n, seed=0, sign=1):
    """Signals sit where `sign` times `x` is high and `region` is "eu", so that a few fits are enough."""
    rng = np.random.default_rng(seed)
    x, region = rng.normal(size=n), rng.choice(np.array(["eu", "us", "asia"], dtype=object), n)
    label = rng.random(n) < 1 / (1 + np.exp(3 - 2.5 * sign * x - (region == "eu")))
    p = np.where(label, rng.beta(0.12, 1, n), rng.random(n))
    return p, Context(n, {"x": x, "noise": rng.normal(size=n)}, {"region": region}), label


def new_learner(objective="likelihood", rule="paced", **settings):
    return Learner(LearnerSettings(objective, **settings), make_rule(rule, alpha=0.1))


def show(learner, p, context, labels=None):
    """As if each test had been decided at level 0.01 with no weights."""
    learner.observe(context, p, np.full(len(p), 0.01), np.ones(len(p)), p <= 0.01, labels)


def teach(learner, p, context, labels=None):
    """Fit whenever it is due. Everything published, in order."""
    published, start = [], 0
    while start < len(p):
        rows = slice(start, start + learner.room)
        show(learner, p[rows], context[rows], None if labels is None else labels[rows])
        if learner.is_due and (checkpoint := learner.fit()):
            published.append(checkpoint)
        start = rows.stop
    return published


def decider(rule="paced", **settings):
    return Decider(rule, 0.1, learning=LearnerSettings(**settings))


@functools.cache
def trained(objective="likelihood"):
    """The bytes of a learner that has a model in force."""
    learner = new_learner(objective, fit_every=500)
    teach(learner, *easy_stream(3000)[:2])
    return learner.to_bytes()


def favours_high_x(checkpoint):
    low, high = checkpoint.weights(Context.from_records([{"x": -1.5}, {"x": 1.5}]))
    return high > 3 * low
