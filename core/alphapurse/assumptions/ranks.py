"""Rank statistics, without SciPy's second of import time."""

import math

import numpy as np

from alphapurse.arrays import Floats


def ranks(values: Floats) -> Floats:
    """Ranks from 1. Equal values share their mean rank."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    shared: Floats = np.cumsum(counts) - (counts - 1) / 2
    return shared[places]


def correlation(x: Floats, y: Floats) -> float:
    """Pearson's correlation, or 0 where either side is constant."""
    x, y = x - x.mean(), y - y.mean()
    scale = math.sqrt(float(x @ x) * float(y @ y))
    return float(x @ y) / scale if scale > 0 else 0.0


def rank_correlation(x: Floats, y: Floats) -> float:
    return correlation(ranks(x), ranks(y))


def surely_above(measured: float, bar: float, size: int, errors: float) -> bool:
    """Whether a correlation's size is over the bar by that many standard errors, on Fisher's scale."""
    if size <= 3:
        return False
    return math.atanh(min(abs(measured), 1 - 1e-6)) - errors / math.sqrt(size - 3) > math.atanh(bar)
