"""Context that restates the p-value, such as an adjusted p, a test statistic or log p.

Honest context may predict very well which tests have a signal, but it says little about where a null's
p-value falls. So strength alone never counts: a field is named when it pins down the middling p-values,
which are mostly nulls, or when it is an exact function of p.
"""

import math
import re
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from alphapurse.arrays import Floats, Objects
from alphapurse.assumptions.ranks import correlation, rank_correlation, ranks, surely_above
from alphapurse.context import Context

_SAMPLE = 4000
_MIDDLING = (0.1, 0.9)
_LOG_CHANCE = math.log(1e-6)
_FEW_ROWS = 60

# A name never suffices. It lowers the evidence that is needed from the values.
_ADJUSTED = re.compile(r"padj.*|adjp.*|adjustedp.*|q|qval.*|fdr.*|bh|bonf.*|holm|fwer")
_STATISTIC = re.compile(
    r"(abs)?([ztf](stat(istic)?|score|value)?|stat(istic)?|chi(2|sq)|wald|log2?(fc|foldchange))"
    r"|(neg|minus|m)?log(10)?p(val(ue)?)?"
)


def restating_fields(context: Context, p: Floats) -> list[str]:
    """The names of the fields that give p away. Rows with a NaN p are ignored.

    >>> p = np.random.default_rng(1).random(50)
    >>> restating_fields(Context.from_columns({"evidence": -np.log(p), "size": np.arange(50)}), p)
    ['evidence']
    """
    rows = np.flatnonzero(~np.isnan(p))
    # A shuffle, so that the rows' order can't break ties in p's favour.
    rows = np.random.default_rng(0).permutation(rows)[:_SAMPLE]
    p = p[rows]
    found = [name for name, column in context.numbers.items() if _number_restates(name, column[rows], p)]
    found += [name for name, column in context.categories.items() if _category_restates(column[rows], p)]
    return list(dict.fromkeys(found))


def _number_restates(name: str, x: Floats, p: Floats) -> bool:
    known = np.isfinite(x)
    x, p = x[known], p[known]
    if len(x) < 3:
        return False
    word = re.sub(r"[\W_]", "", name.casefold())
    if _ADJUSTED.fullmatch(word) and x.max() <= 1 and (x >= p * 0.9).all():
        return True
    if x.min() == x.max():
        return False
    suspect = bool(_STATISTIC.fullmatch(word))
    if len(x) < _FEW_ROWS and _follows_a_formula(x, p, suspect):
        return True
    if _is_monotone(x, p) or (x.min() < 0 < x.max() and _is_monotone(np.abs(x), p)):
        return True
    middling = (p > _MIDDLING[0]) & (p < _MIDDLING[1])
    return _pins_down(x[middling], p[middling], bar=0.2 if suspect else 0.75)


def _category_restates(column: Objects, p: Floats) -> bool:
    """Whether the categories are bands of p, as "significant" or a count of stars is."""
    cells = ["" if cell is None else cell for cell in column.tolist()]
    codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    if not 2 <= len(codes) <= 10:
        return False
    coded = np.array([codes[cell] for cell in cells])
    means = np.bincount(coded, p) / np.bincount(coded)
    return _is_monotone(means[coded], p, log_tries=math.lgamma(len(codes) + 1))


def _is_monotone(x: Floats, p: Floats, log_tries: float = 0.0) -> bool:
    """Whether x never turns back as p rises, and that is too much for chance."""
    if _turns_back(x[:_FEW_ROWS], p[:_FEW_ROWS]) or _turns_back(x, p):  # A few rows mostly settle it.
        return False
    if len(np.unique(x)) < 10:
        # A flag that parts strong signals from all nulls is honest. One that cuts through the nulls isn't.
        x = x[p > 1e-3]
    ties = sum(math.lgamma(count + 1) for count in np.unique(x, return_counts=True)[1].tolist())
    return ties - math.lgamma(len(x) + 1) + log_tries < _LOG_CHANCE


def _turns_back(x: Floats, p: Floats) -> bool:
    x = x[np.argsort(p, kind="stable")]
    return not ((x[1:] >= x[:-1]).all() or (x[1:] <= x[:-1]).all())


def _follows_a_formula(x: Floats, p: Floats, suspect: bool) -> bool:
    """A handful of rows can't show a trend, but they can match a usual formula closely."""
    distinct = len(np.unique(p))
    if distinct < (4 if suspect else 5):
        return False
    bar = 0.99995 if not suspect else 0.999 if distinct < 7 else 0.98
    x = x / np.abs(x).max()
    # One far value can make a correlation by itself, so the order must agree too.
    sides = [side for side in (x, np.abs(x)) if abs(rank_correlation(side, p)) > 0.95]
    return any(abs(correlation(side, form)) > bar for side in sides for form in _usual_forms(p))


def _usual_forms(p: Floats) -> Iterator[Floats]:
    p = np.clip(p, 1e-300, 1 - 1e-15)
    quantile = np.vectorize(NormalDist().inv_cdf)
    yield from (p, np.log(p), quantile(p), quantile(p / 2), quantile(p / 2) ** 2)


def _pins_down(x: Floats, p: Floats, bar: float) -> bool:
    size = len(x)
    if size < 10:
        return False
    x_ranks, p_ranks = ranks(x), ranks(p)
    sides = (x_ranks, ranks(np.abs(x))) if x.min() < 0 else (x_ranks,)
    if any(surely_above(correlation(side, p_ranks), bar, size, errors=4) for side in sides):
        return True
    # Chatterjee's coefficient sees a function of any shape, such as an odds ratio's fold at 1.
    # NumPy's stable sort is quickest on small integers, and twice a rank is one.
    order = np.argsort((2 * x_ranks).astype(np.min_scalar_type(2 * size)), kind="stable")
    jumps = float(np.abs(np.diff(p_ranks[order])).sum())
    return 1 - 3 * jumps / (size**2 - 1) > 0.6 + 1.5 / math.sqrt(size) and len(np.unique(p)) > size / 2
