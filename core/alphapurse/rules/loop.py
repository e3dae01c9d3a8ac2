"""The loop that every compiled rule runs in.

A level never depends on its own p-value or a later one: a rule's `level_of` is not shown the p-value,
and its `settle`, which is, runs only once the level is fixed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from alphapurse.arrays import Bools, Floats, Ints
from alphapurse.compiling import inlined

# A key's state is a row of floats: these four, then the rule's own. SPENT is the numerator of the rule's
# estimate of the false discovery proportion.
TESTS, DISCOVERIES, WEALTH, SPENT, OWN = range(5)

# Decaying amounts stop here, short of the subnormal floats, on which arithmetic is many times slower.
NEGLIGIBLE = 1e-200


class Tests(NamedTuple):
    """Tests in order. A NaN p is shown its level and changes nothing. The last four fields are written."""

    slot: Ints
    p: Floats
    learned: Bools
    weight: Floats
    position: Ints
    level: Floats
    wealth: Floats

    @classmethod
    def blank(cls, slot: Ints, p: Floats, learned: Bools, weight: Floats) -> "Tests":
        size = len(p)
        return cls(slot, p, learned, weight, np.zeros(size, np.int64), np.empty(size), np.empty(size))


class Result(NamedTuple):
    """One test as its rule sees it: a context-free rule sees p/ω and its unweighted level."""

    p: float
    level: float
    weight: float
    discovery: bool


@inlined
def run_tests(
    level_of: Callable[[Floats, float, Any], float],
    settle: Callable[[Floats, Result, Any], None],
    weight_limit: Callable[[Floats, Any], float],
    takes_context: bool,
    terms: Any,
    states: Floats,
    tests: Tests,
) -> None:
    """`level_of(state, weight, terms)`, then `settle(state, result, terms)`, for each test."""
    slots, p_values, learned, weights, positions, levels, wealths = tests
    for row in range(len(p_values)):
        state, p, weight = states[slots[row]], p_values[row], weights[row]
        is_open = state[TESTS] < terms.horizon
        if is_open and learned[row]:
            weight = weights[row] = min(weight, max(weight_limit(state, terms), NEGLIGIBLE))
        own_level = level_of(state, weight if takes_context else 1.0, terms) if is_open else 0.0
        level = levels[row] = min(1.0, own_level if takes_context else own_level * weight)
        if p == p:
            discovery = p <= level
            if is_open:
                own_p = p if takes_context else p / weight
                if discovery:  # Rounding in p/ω must not lift a discovery over its level.
                    own_p = min(own_p, own_level)
                settle(state, Result(own_p, own_level, weight, discovery), terms)
            state[TESTS] += 1
            state[DISCOVERIES] += discovery
            positions[row] = state[TESTS]
        wealths[row] = state[WEALTH]


@inlined
def any_weight(state: Floats, terms: Any) -> float:
    return np.inf


@inlined
def pay(state: Floats, cost: float) -> None:
    state[WEALTH] = max(state[WEALTH] - cost, 0.0)
    state[SPENT] += cost


@inlined
def reward(state: Floats, full: float, w0: float) -> float:
    """What a discovery earns. The first pays back the wealth that the key was lent at the start."""
    return full - w0 if state[DISCOVERIES] == 0 else full


@inlined
def affordable(wealth: float, age: float, pace: float) -> float:
    """The most that a learned weight may stake, `age` steps after the latest discovery.

    At most half the wealth, and ever less of it, so that a wrong model drains a quiet key like a power of
    the age and not to zero.
    """
    return wealth * pace / (2 * pace - 1 + age)
