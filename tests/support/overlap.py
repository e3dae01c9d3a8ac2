"""Scripts of tests that start, finish, are cancelled and come in batches, and what each may know."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from alphapurse import Decider

p_values = st.one_of(st.floats(0, 1), st.floats(0, 1e-3), st.sampled_from([0.0, 0.25, 0.5, 1.0]))


class Played(NamedTuple):
    decider: Decider
    level: np.ndarray
    weight: list
    wealth: list


class Script(NamedTuple):
    """A step is (what, the test's number, its batch label). Tests are numbered from 0 as they begin."""

    steps: list
    p: list
    weights: list

    def play(self, rule, saves=False):
        decider, begun, wealth = Decider(rule), [], []
        for what, test, batch in self.steps:
            weight = self.weights[test] if rule.takes_context else None
            if what == "test":
                begun.append(decider.test(self.p[test], weight=weight, batch=batch))
            elif what == "start":
                begun.append(decider.start(test, weight=weight, batch=batch))
            elif what == "finish":
                assert decider.finish(test, self.p[test]).level == begun[test].level
            else:
                decider.cancel(test)
            wealth.append(decider.standing().wealth[0])
            decider = Decider.from_bytes(decider.to_bytes()) if saves else decider
        return Played(
            decider, np.array([each.level for each in begun]), [each.weight for each in begun], wealth
        )


@st.composite
def scripts(draw):
    kinds = st.sampled_from(["test", "start", "start", "finish", "finish", "cancel"])
    drawn = st.tuples(kinds, st.integers(0, 9), st.sampled_from([None, None, "a", "a", "b"]))
    steps, still_open, count = [], [], 0
    for what, choice, batch in draw(st.lists(drawn, min_size=10, max_size=40)):
        if what in ("finish", "cancel") and still_open:
            steps.append((what, still_open.pop(choice % len(still_open)), None))
        else:
            steps.append(("start" if what == "start" else "test", count, batch))
            still_open += [count] * (what == "start")
            count += 1
    sized = {"min_size": count, "max_size": count}
    return Script(steps, draw(st.lists(p_values, **sized)), draw(st.lists(st.floats(0.01, 100), **sized)))


def known_before(script, lag):
    """Entry [t, i] says whether test t's level may use test i's p-value."""
    known, finished, batch_from, label = np.zeros((len(script.p),) * 2, bool), [], 0, None
    for what, test, batch in script.steps:
        if what in ("test", "start"):
            batch_from, label = batch_from if batch is not None and batch == label else test, batch
            known[test, [each for each in finished if each < min(batch_from, test - lag)]] = True
        if what in ("test", "finish"):
            finished.append(test)
    return known
