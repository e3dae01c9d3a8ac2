"""How well a rule did, as Chen and Kasiviswanathan measure it. `label` is true for a real effect.

>>> discovery, label = [True, True, False, True], [False, True, True, True]
>>> round(fdp(discovery, label), 3), max_fdp(discovery, label), round(power(discovery, label), 3)
(0.333, 1.0, 0.667)
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from alphapurse.arrays import Bools, Floats
from alphapurse.errors import UsageError
from alphapurse.rules.sequences import lord_gamma, plain, stretch

Run = tuple[ArrayLike, ArrayLike]


def fdp(discovery: ArrayLike, label: ArrayLike) -> float:
    """The false discovery proportion V/max(R, 1) at the end of the stream."""
    found, real = _paired(discovery, label)
    return int((found & ~real).sum()) / max(int(found.sum()), 1)


def fdp_path(discovery: ArrayLike, label: ArrayLike) -> Floats:
    """The false discovery proportion after each test."""
    found, real = _paired(discovery, label)
    return _per_discovery(found & ~real, found)


def max_fdp(discovery: ArrayLike, label: ArrayLike) -> float:
    """The worst that the proportion ever was. Its mean over runs overstates the FDR."""
    return float(fdp_path(discovery, label).max(initial=0.0))


def power(discovery: ArrayLike, label: ArrayLike) -> float:
    """The share of real effects that were found, which the paper calls TDP."""
    found, real = _paired(discovery, label)
    return int((found & real).sum()) / max(int(real.sum()), 1)


def fdr(runs: Iterable[Run]) -> float:
    """The mean FDP of some (discovery, label) runs."""
    return float(np.mean([fdp(*run) for run in _some(runs)]))


def mfdr(runs: Iterable[Run], eta: float = 1.0) -> float:
    """E[V]/(E[R] + η) over some (discovery, label) runs."""
    pairs = [_paired(*run) for run in _some(runs)]
    false = np.mean([(found & ~real).sum() for found, real in pairs])
    return float(false / (np.mean([found.sum() for found, _ in pairs]) + eta)) if false else 0.0


def oracle_fdp_estimate(level: ArrayLike, discovery: ArrayLike, label: ArrayLike) -> Floats:
    """The nulls' levels so far over max(R, 1), after each test."""
    found, real = _paired(discovery, label)
    return _per_discovery(np.nan_to_num(level) * ~real, found)


def lord_fdp_estimate(level: ArrayLike, discovery: ArrayLike) -> Floats:
    """All levels so far over max(R, 1), after each test. The LORD rules keep it under α."""
    return _per_discovery(np.nan_to_num(level), discovery)


def saffron_fdp_estimate(
    level: ArrayLike, discovery: ArrayLike, p: ArrayLike, lambda_: float = 0.5, tau: float = 1.0
) -> Floats:
    """Σ α_j·1{λ < p_j ≤ τ}/(τ − λ) over max(R, 1). `paced`, SAFFRON and ADDIS keep it under α."""
    if not 0 <= lambda_ < tau <= 1:
        raise UsageError(f"expected 0 <= lambda < tau <= 1, got {lambda_} and {tau}")
    pays = (np.asarray(p) > lambda_) & (np.asarray(p) <= tau)
    return _per_discovery(np.nan_to_num(level) * pays / (tau - lambda_), discovery)


def power_bound(marginal: Callable[[Floats], Floats], b0: float, horizon: int = 1_000_000) -> float:
    """The paper's long-run bound for weighted LORD: 1/Σ_m Π_{j≤m} (1 − D(b0·γ_j)).

    `marginal` is D(a) = P(p/ω ≤ a), nulls and signals together; γ is g scaled to the horizon, where the sum
    stops. The sum is the mean wait between discoveries, less one, so the bound counts discoveries a test:
    divide it by the share of signals to set it beside `power`. Leaving out the wait's first step, as the
    paper does, overstates the rate r as r/(1 − r), which matters only when discoveries are frequent.
    """
    levels = b0 * stretch(lord_gamma, float(horizon)) * plain(lord_gamma)(np.arange(1.0, horizon + 1))
    waits = float(np.cumprod(1 - np.asarray(marginal(levels))).sum())
    return 1 / max(waits, 1.0)


def _paired(discovery: ArrayLike, label: ArrayLike) -> tuple[Bools, Bools]:
    found, real = np.asarray(discovery, bool), np.asarray(label)
    if found.shape != real.shape or not np.isin(real, (0, 1)).all():
        raise UsageError(f"expected a label of true or false for each of {found.size} tests")
    return found, real.astype(bool)


def _per_discovery(amounts: ArrayLike, discovery: ArrayLike) -> Floats:
    ratio: Floats = np.cumsum(amounts) / np.maximum(np.cumsum(discovery), 1)
    return ratio


def _some(runs: Iterable[Run]) -> list[Run]:
    if not (listed := list(runs)):
        raise UsageError("expected at least one run")
    return listed
