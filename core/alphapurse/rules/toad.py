"""TOAD, which may turn a test into a discovery until its deadline, and never takes a discovery back.

A test needs some number of discoveries in all to pass. After each new test, the largest set of waiting tests
that meets its own needs becomes discoveries. The notes are the index, p and deadline of each waiting test.
"""

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.compiling import compiled_in_place
from alphapurse.rules.base import Guarantee, new_state
from alphapurse.rules.deferred import DeferredRule, KeyTests, Verdicts
from alphapurse.rules.loop import DISCOVERIES, TESTS, WEALTH
from alphapurse.rules.sequences import lord_gamma


def _needs(p: Floats, shares: Floats) -> Floats:
    """The least whole m from 1 up with p <= share·m, as that product rounds."""
    with np.errstate(all="ignore"):
        need: Floats = np.fmax(np.ceil(p / shares) - 1, 1.0)
        for _ in range(2):
            need += p > shares * need
    return need


@compiled_in_place
def _run(
    found: float, need: Floats, deadline: Floats, start: Floats, queue: Ints, waiting: int, counts: Floats
) -> None:
    """Writes the count of discoveries that each test is judged by. Only the last, new tests have a `start`.

    The first `waiting` of `queue` are the tests that could still pass, by need.
    """
    most, first_new = found + len(need), len(need) - len(start)
    for test in range(first_new, len(need)):
        passing = 0
        if need[test] <= most:
            place = waiting
            while place and need[queue[place - 1]] > need[test]:
                queue[place] = queue[place - 1]
                place -= 1
            queue[place], before, waiting = test, waiting + 1, 0
            for other in queue[:before]:
                if other == test or deadline[other] >= start[test - first_new]:
                    queue[waiting] = other
                    waiting += 1
                    passing = waiting if need[other] <= found + waiting else passing
        found += passing
        counts[test] = found + 1
        if passing:
            for place in range(waiting):
                if place < passing:
                    counts[queue[place]] = found
                else:
                    queue[place - passing] = queue[place]
            waiting -= passing


class Toad(DeferredRule):
    """LOND in which a test can still become a discovery until its deadline, with the help of later ones.

    After each test, the k waiting tests with the least p/g(t) become discoveries, for the largest k at which
    each has p ≤ α·g(t)·(D + k). That bound is a discovery's level; another test shows α·g(t)·(D + 1) as of
    its own row. FDR for independent or positively dependent (PRDS) p-values. Fisher, 2022.

    >>> from alphapurse import decide
    >>> decide([0.004, 0.001], deadlines=[1, 2], rule="toad").discovery.tolist()
    [False, False]
    >>> decide([0.004, 0.001], deadlines=[2, 2], rule="toad").discovery.tolist()
    [True, True]
    """

    name = "toad"
    guarantee = Guarantee.FDR_POSITIVE
    waits_for = "deadlines"

    def initial_state(self) -> Floats:
        return new_state(self.alpha)

    def run_key(self, state: Floats, notes: Floats, tests: KeyTests) -> Verdicts:
        new = np.column_stack([state[TESTS] + 1 + np.arange(len(tests.p)), tests.p, tests.deadline])
        table = np.concatenate([notes.reshape(-1, 3), new])
        index, p, deadline = np.ascontiguousarray(table.T)
        earlier, found = len(table) - len(new), state[DISCOVERIES]
        shares = self.alpha * self.gamma_at(lord_gamma, index.astype(np.int64))
        need, queue, counts = _needs(p, shares), np.empty(len(p), np.int64), np.zeros(len(p))
        queue[:earlier] = np.argsort(need[:earlier])
        waiting = int(np.count_nonzero(need[:earlier] <= found + len(p)))
        _run(found, need, deadline, tests.start, queue, waiting, counts)
        level = np.minimum(shares * counts, 1.0)
        wealth = np.maximum(np.subtract.accumulate([state[WEALTH], *shares[earlier:].tolist()])[1:], 0.0)
        state[WEALTH] = wealth[-1]
        revised = np.column_stack([index, p, level])[:earlier][counts[:earlier] > 0]
        waits = (p > level) & (deadline >= tests.start[-1]) & np.isfinite(need)
        return Verdicts(level[earlier:], wealth, table[waits], revised)
