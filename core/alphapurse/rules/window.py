"""`window=auto`: the range of p-values that pay, chosen from a key's released tests.

A test pays its level over the window's width, so the cheapest window is the one with the least weight per
unit of width. Any window chosen from the past is valid if the nulls are uniformly conservative.
"""

import math

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.compiling import compiled_in_place, inlined

_EDGES = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0])
_BINS = len(_EDGES) - 1
#: A histogram has each bin's sum of weights, and then each bin's sum of squared weights.
HISTOGRAM = 2 * _BINS
TESTS_BETWEEN_CHOICES = 50

_STANDARD_ERRORS = 2.0
# Old tests fade, over about 20,000, so that the window follows a stream that changes.
_KEPT = 1 - TESTS_BETWEEN_CHOICES / 20_000
# Squares stay finite.
_LARGEST_WEIGHT = 1e100


@inlined
def count(histogram: Floats, p: float, weight: float) -> None:
    weight = min(weight, _LARGEST_WEIGHT)
    for bin_ in range(_BINS):
        if _EDGES[bin_] < p <= _EDGES[bin_ + 1]:
            histogram[bin_] += weight
            histogram[_BINS + bin_] += weight * weight


@compiled_in_place
def choose(histogram: Floats, stake: float, low: float, high: float) -> tuple[float, float]:
    """`low` and `high`, unless a window is clearly cheaper and has room under it for this stake's level."""
    weights = squares = usual = 0.0
    for bin_ in range(_BINS):
        histogram[bin_] *= _KEPT
        histogram[_BINS + bin_] *= _KEPT**2
        weights, squares = weights + histogram[bin_], squares + histogram[_BINS + bin_]
        overlap = max(min(high, _EDGES[bin_ + 1]) - max(low, _EDGES[bin_]), 0.0)
        usual += histogram[bin_] * overlap / (_EDGES[bin_ + 1] - _EDGES[bin_])
    if weights <= 0:
        return low, high
    # One test more in every window, so that an empty one doesn't look certain to stay so.
    typical, least = squares / weights, usual / (high - low)
    for start in range(_BINS):
        weights, squares = typical, typical**2
        for stop in range(start + 1, _BINS + 1):
            weights, squares = weights + histogram[stop - 1], squares + histogram[_BINS + stop - 1]
            width = _EDGES[stop] - _EDGES[start]
            price = (weights + _STANDARD_ERRORS * math.sqrt(squares)) / width
            if price < least and width * stake <= _EDGES[start]:
                least, low, high = price, _EDGES[start], _EDGES[stop]
    return low, high
