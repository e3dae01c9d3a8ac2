"""`lag=auto`: no lag until a key's neighbouring null-like p-values correlate, and a growing one from then on.

The guard is shown only results that are released as they arrive, and it never resets. Its five numbers end
the key's row.
"""

import math

from alphapurse.arrays import Floats
from alphapurse.compiling import inlined

WIDTH = 5
#: The pairs seen, or -1 once the guard has tripped; the moving mean; the latest deviation from it; and the
#: sums of the pairs' products and squares.
PAIRS, _MEAN, _LAST, _PRODUCTS, _SQUARES = range(-WIDTH, 0)

# Signals may come in bursts without harm, so smaller p-values are left out.
_NULL_LIKE = 0.1
_HARMLESS_CORRELATION = 0.03
_STANDARD_ERRORS = 3.5
# A moving mean, since a drifting share of signals is no dependence.
_MEAN_MEMORY = 256.0
# Old pairs fade, so that dependence which starts late is still noticed.
_PAIRS_MEMORY = 8192.0
_SHORTEST_LAG, _LONGEST_LAG, _TESTS_PER_LAG = 10.0, 300.0, 20.0


def opening() -> list[float]:
    return [0.0, (1 + _NULL_LIKE) / 2, 0.0, 0.0, 0.0]


@inlined
def has_tripped(state: Floats) -> bool:
    return bool(state[len(state) + PAIRS] < 0)


@inlined
def lag_after_tripping(tests: float) -> float:
    return min(max(math.floor(tests / _TESTS_PER_LAG), _SHORTEST_LAG), _LONGEST_LAG)


@inlined
def watch(state: Floats, p: float) -> None:
    end = len(state)
    last, pairs = state[end + _LAST], state[end + PAIRS]
    if p <= _NULL_LIKE:
        state[end + _LAST] = 0.0
        return
    deviation = state[end + _LAST] = p - state[end + _MEAN]
    state[end + _MEAN] += deviation / min(pairs + 10, _MEAN_MEMORY)
    if last != 0.0:
        kept = 1.0 if pairs < _PAIRS_MEMORY else 1 - 1 / _PAIRS_MEMORY
        pairs = min(pairs + 1, _PAIRS_MEMORY)
        products = state[end + _PRODUCTS] = kept * state[end + _PRODUCTS] + deviation * last
        squares = state[end + _SQUARES] = kept * state[end + _SQUARES] + (deviation**2 + last**2) / 2
        excess = products - _HARMLESS_CORRELATION * squares
        trips = excess > 0 and excess**2 * pairs > (_STANDARD_ERRORS * squares) ** 2
        state[end + PAIRS] = -1.0 if trips else pairs
