"""Whether context helps, judged only on tests that the network had not yet been fitted to.

Each batch is scored before it is learned from. The score is the log-likelihood that the network gains over
the same mixture without context, at each of several strengths: its outputs scaled from nothing to a little
over whole. The best strength is the one published, which undoes any overfitting.
"""

from dataclasses import dataclass, field

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.training.mixture import LIKELIHOODS, TILTS, bins_of, rebase, shares_of
from alphapurse.weights.encoding import Singles

STRENGTHS = np.array([0.15, 0.3, 0.5, 0.75, 1.0, 1.25])

# In nats. Without any help from context, a given strength passes with a chance of about exp(-_TO_OPEN).
_TO_OPEN, _TO_CLOSE = 3.0, 1.0
_MEMORY = 0.85
_SHOCK = 3.0


@dataclass(eq=False)
class Gate:
    gains: Floats = field(default_factory=lambda: np.zeros(len(STRENGTHS)))
    tests: float = 0.0
    is_open: bool = False

    @property
    def strength(self) -> float:
        return float(STRENGTHS[self.gains.argmax()])

    def score(self, base: Floats, outputs: Singles, p: Floats) -> bool:
        """Take in a batch. False if it did so much worse than no context that the stream must have changed."""
        likelihoods = LIKELIHOODS[bins_of(p)].T
        overall = shares_of(base, outputs).mean(axis=1)
        without = np.log(overall @ likelihoods)
        gains = np.array(
            [
                np.log((shares_of(*temper(base, outputs, s)) * likelihoods).sum(axis=0)) - without
                for s in STRENGTHS
            ]
        )
        in_use = gains[self.gains.argmax()]
        if self.is_open and in_use.sum() < -_SHOCK * max(np.sqrt((in_use**2).sum()), 2):
            return False
        self.gains = _MEMORY * self.gains + gains.sum(axis=1)
        self.tests = _MEMORY * self.tests + len(p)
        self.is_open = bool(self.gains.max() > (_TO_CLOSE if self.is_open else _TO_OPEN))
        return True

    def scores(self) -> dict[str, float]:
        gain = float(self.gains.max())
        return {"gain": gain, "tests": self.tests, "strength": self.strength if gain > 0 else 0.0}


def temper(base: Floats, outputs: Singles, strength: float) -> tuple[Floats, Singles]:
    """The base and outputs at this strength, with the same mixture over all the tests as before."""
    scaled = outputs * np.float32(strength)
    start = base + TILTS @ (outputs - scaled).mean(axis=1)
    return rebase(start, scaled, shares_of(base, outputs).mean(axis=1)), scaled
