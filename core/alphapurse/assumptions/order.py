"""Rows sorted by p or by a score: the order then tells each test's p-value before the level is set."""

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.assumptions.ranks import rank_correlation

# Seven values fall in order by chance once in 2,520 times.
_FEWEST_STEPS = 6
_MANY_STEPS = 40


def is_sorted(p: Floats) -> bool:
    """Whether the p-values rise or fall: wholly, within long blocks such as keys, or but for local swaps.

    Two-sided p-values in the order of a signed score rise and then fall, which counts too.

    >>> is_sorted(np.linspace(0, 1, 20)), is_sorted(np.random.default_rng(1).random(20))
    (True, False)
    """
    p = p[~np.isnan(p)]
    changes = np.diff(p)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    steps = rises + falls
    # Independent values turn at two steps in three.
    turns = int(np.count_nonzero(np.diff(np.sign(changes[changes != 0]))))
    if steps < _MANY_STEPS:
        return turns <= 1 and steps >= _FEWEST_STEPS * (1 + 2 * turns)
    if min(rises, falls, turns) < 0.15 * steps:
        return True
    places = np.arange(len(p), dtype=np.float64)
    peak = float(np.median(places[p >= np.quantile(p, 0.95)]))
    # A slow drift can make one hill of a few dozen values.
    shapes = (places, np.abs(places - peak)) if len(p) >= 200 else (places,)
    return any(abs(rank_correlation(shape, p)) > 0.9 for shape in shapes)
