"""The paper's rule and baseline, and the two controls that show where a gain comes from."""

import numpy as np

from alphapurse import Decider
from alphapurse.context import Context
from alphapurse.training.edr import CAP
from alphapurse.weights import Checkpoint
from benchmarks.power.streams import discoveries, shuffled

BASELINE, LEARNED, CONSTANT, SHUFFLED = "LORD++", "CwLORD++", "constant weight", "shuffled context"


def with_controls(p, context: Context, alpha: float, seed: int) -> dict:
    """The paper's "LORD++" is `cwlord++` with no context."""
    learning = {"alpha": alpha, "seed": seed, "objective": "edr"}
    return {
        BASELINE: discoveries("cwlord++", p, alpha=alpha),
        LEARNED: discoveries("cwlord++", p, context, **learning),
        CONSTANT: with_constant_weight(p, alpha),
        SHUFFLED: discoveries("cwlord++", p, shuffled(context, seed), **learning),
    }


def with_constant_weight(p, alpha: float):
    return discoveries("cwlord++", p, alpha=alpha, weights=np.full(len(p), CAP))


def with_frozen_model(p, context: Context, alpha: float, model: Checkpoint):
    return Decider("cwlord++", alpha, model=model).test_many(p, context).discovery
