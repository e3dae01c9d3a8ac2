"""The real streams, and one way to run any rule on any stream."""

from pathlib import Path

import numpy as np
import pandas as pd

from alphapurse import Decider
from alphapurse.context import Context
from alphapurse.learner_settings import LearnerSettings

ALPHA = 0.1
PEERS = ("lord++", "saffron", "addis")

CONTEXT = {
    "airway": ["log_count"],
    "bottomly": ["log_count"],
    "gtex": ["expression", "aaf", "tss_distance", "chromatin_state"],
    "upworthy": ["n_arms", "n_headlines", "n_images", "headline_chars", "impressions", "clicks"],
    "estrogen": ["ord_high", "ord_mod"],
    "nab": ["hour", "weekday"],
}


def read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv.gz", float_precision="round_trip")


def context_of(frame: pd.DataFrame, columns: list[str]) -> Context:
    return Context.from_columns({name: frame[name].to_numpy() for name in columns}, ["chromatin_state"])


def shuffled(context: Context, seed: int) -> Context:
    """The same contexts, dealt to the wrong tests."""
    return context[np.random.default_rng([seed, 1]).permutation(len(context))]


def discoveries(rule, p, context=None, *, alpha=ALPHA, seed=0, objective="likelihood", **columns):
    decider = Decider(rule, alpha, learning=LearnerSettings(objective, seed))
    return decider.test_many(p, context, **columns).discovery


def markdown(table: pd.DataFrame, style: str = "{:.3f}") -> str:
    flat = table.reset_index()
    cells = [
        [style.format(c) if isinstance(c, float) else str(c) for c in row] for row in flat.itertuples(False)
    ]
    lines = [list(map(str, flat.columns)), ["---"] * flat.shape[1], *cells]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n"
