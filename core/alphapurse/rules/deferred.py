"""The rules whose verdict on a test depends on later tests, so that they take a key's tests together."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.errors import UsageError
from alphapurse.rules.base import Rule
from alphapurse.rules.loop import Tests


class KeyTests(NamedTuple):
    """One key's tests, in order. A label of 0, or a NaN deadline, means that a test waits for no other."""

    p: Floats
    label: Floats
    start: Floats
    deadline: Floats


class Verdicts(NamedTuple):
    """`revised` has the index, p and level of each earlier test that has now become a discovery."""

    level: Floats
    wealth: Floats
    notes: Floats
    revised: Floats = np.empty((0, 3))


def batch_starts(labels: Floats) -> Ints:
    """Where each run of one label begins."""
    return np.flatnonzero((np.diff(labels, prepend=0.0) != 0) | (labels == 0))


class DeferredRule(Rule):
    """`waits_for` says which later tests a verdict depends on. Such a rule takes no weights."""

    takes_gamma = True

    @abstractmethod
    def run_key(self, state: Floats, notes: Floats, tests: KeyTests) -> Verdicts:
        """Decide the tests and update the wealth in `state`. `notes` are those of the last verdicts, flat."""

    def run(self, states: Floats, tests: Tests) -> None:
        raise UsageError(f"{self.name} takes a key's tests together; run it through a Decider")
