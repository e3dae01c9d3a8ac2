"""The false discovery rate: with learning on, over keys that share a model, and under correlated nulls."""

import numpy as np
import pandas as pd

from alphapurse import Decider
from alphapurse.learner_settings import LearnerSettings
from alphapurse.measures import fdp, power
from alphapurse.rules import rule_types
from alphapurse.scenarios import SCENARIOS, deal_keys, simulate
from benchmarks.power.streams import ALPHA, discoveries, markdown

SEEDS = range(1001, 1101)
TESTS = 5000


def _learning_run(name, seed, keys):
    p, context, label = simulate(name, TESTS, seed, share=0.5)
    dealt = np.array(deal_keys(TESTS, keys, seed))
    learning = LearnerSettings(seed=seed)
    decisions = Decider("paced", ALPHA, learning=learning).test_many(p, context, keys=dealt)
    found = decisions.discovery
    return {
        "FDR": np.mean([fdp(found[dealt == key], label[dealt == key]) for key in np.unique(dealt)]),
        "power": power(found, label),
        "tests weighed": np.mean(decisions.model > 0),
    }


def _summary(runs):
    frame = pd.DataFrame(runs)
    means = frame.mean()
    return {"FDR": means.pop("FDR"), "standard error": frame["FDR"].sem(), **means}


def with_learning(_):
    names = [name for name in SCENARIOS if name != "correlated"]
    table = {name: _summary([_learning_run(name, seed, 1) for seed in SEEDS]) for name in names}
    return markdown(pd.DataFrame(table).T.rename_axis("scenario"))


def shared_model(_):
    """The FDR is each key's own, averaged over the keys."""
    cases = [("bump", 20), ("null", 20)]
    table = {
        f"{name}, {keys} keys": _summary([_learning_run(name, seed, keys) for seed in SEEDS])
        for name, keys in cases
    }
    return markdown(pd.DataFrame(table).T.rename_axis("scenario"))


def correlated_nulls(_):
    runs = {}
    for seed in SEEDS:
        p, _, label = simulate("correlated", 20_000, seed)
        found = {name: discoveries(name, p) for name, kind in rule_types().items() if not kind.takes_e}
        for name, discovery in found.items():
            runs.setdefault(name, []).append({"FDR": fdp(discovery, label), "power": power(discovery, label)})
    table = pd.DataFrame({name: _summary(rows) for name, rows in runs.items()}).T
    return markdown(table.rename_axis("rule").sort_values("FDR", ascending=False))
