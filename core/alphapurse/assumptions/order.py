"""Rows sorted by p: the order then tells each test's p-value before the level is set."""

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.assumptions.ranks import rank_correlation

# Seven values fall in order by chance once in 2,520 times.
_FEWEST_STEPS = 6
_MANY_STEPS = 40


def is_sorted(p: Floats) -> bool:
    """Whether the p-values rise or fall: wholly, within long blocks such as keys, or but for local swaps.

    >>> is_sorted(np.linspace(0, 1, 20)), is_sorted(np.random.default_rng(1).random(20))
    (True, False)
    """
    p = p[~np.isnan(p)]
    changes = np.diff(p)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    steps = rises + falls
    if steps < _MANY_STEPS:
        return steps >= _FEWEST_STEPS and min(rises, falls) == 0
    if min(rises, falls) < 0.15 * steps:
        return True
    return abs(rank_correlation(np.arange(len(p), dtype=np.float64), p)) > 0.9
