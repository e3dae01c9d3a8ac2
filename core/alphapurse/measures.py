"""How well a rule did, as Chen and Kasiviswanathan measure it."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from alphapurse.arrays import Bools, Floats
from alphapurse.errors import UsageError
from alphapurse.rules.sequences import lord_gamma, plain, stretch

Run = tuple[ArrayLike, ArrayLike]


def fdp(discovery: ArrayLike, label: ArrayLike) -> float:
    """The false discovery proportion V/max(R, 1) at the end of the stream.

    Args:
        discovery: Whether each test was a discovery.
        label: Whether each test's effect is real.

    Returns:
        The share of the discoveries that are false, or 0 if there are none.

    Raises:
        UsageError: The lengths differ, or a label is neither true nor false.

    >>> fdp([True, True, False], [False, True, True])
    0.5
    """
    found, real = _paired(discovery, label)
    return int((found & ~real).sum()) / max(int(found.sum()), 1)


def fdp_path(discovery: ArrayLike, label: ArrayLike) -> Floats:
    """The false discovery proportion after each test.

    Args:
        discovery: Whether each test was a discovery.
        label: Whether each test's effect is real.

    Returns:
        One proportion for each test.

    Raises:
        UsageError: The lengths differ, or a label is neither true nor false.

    >>> fdp_path([True, True, False], [False, True, True]).tolist()
    [1.0, 0.5, 0.5]
    """
    found, real = _paired(discovery, label)
    return _per_discovery(found & ~real, found)


def max_fdp(discovery: ArrayLike, label: ArrayLike) -> float:
    """The worst that the proportion ever was. Its mean over runs overstates the FDR.

    Args:
        discovery: Whether each test was a discovery.
        label: Whether each test's effect is real.

    Returns:
        The largest value of `fdp_path`, or 0 if there are no tests.

    Raises:
        UsageError: The lengths differ, or a label is neither true nor false.

    >>> max_fdp([True, True, False], [False, True, True])
    1.0
    """
    return float(fdp_path(discovery, label).max(initial=0.0))


def power(discovery: ArrayLike, label: ArrayLike) -> float:
    """The share of real effects that were found, which the paper calls TDP.

    Args:
        discovery: Whether each test was a discovery.
        label: Whether each test's effect is real.

    Returns:
        That share, or 0 if no effect is real.

    Raises:
        UsageError: The lengths differ, or a label is neither true nor false.

    >>> power([True, True, False], [False, True, True])
    0.5
    """
    found, real = _paired(discovery, label)
    return int((found & real).sum()) / max(int(real.sum()), 1)


def fdr(runs: Iterable[Run]) -> float:
    """The mean FDP of some (discovery, label) runs.

    Args:
        runs: A (discovery, label) pair for each run, as `fdp` takes them.

    Returns:
        An estimate of the false discovery rate.

    Raises:
        UsageError: There is no run, or one that `fdp` would refuse.

    >>> fdr([([True, True], [False, True]), ([False, False], [False, True])])
    0.25
    """
    return float(np.mean([fdp(*run) for run in _some(runs)]))


def mfdr(runs: Iterable[Run], eta: float = 1.0) -> float:
    """E[V]/(E[R] + η) over some (discovery, label) runs.

    Args:
        runs: A (discovery, label) pair for each run, as `fdp` takes them.
        eta: η, which keeps the ratio finite where discoveries are rare.

    Returns:
        An estimate of the marginal false discovery rate.

    Raises:
        UsageError: There is no run, or one that `fdp` would refuse.

    >>> mfdr([([True, True], [False, True]), ([False, False], [False, True])])
    0.25
    """
    pairs = [_paired(*run) for run in _some(runs)]
    false = np.mean([(found & ~real).sum() for found, real in pairs])
    return float(false / (np.mean([found.sum() for found, _ in pairs]) + eta)) if false else 0.0


def oracle_fdp_estimate(level: ArrayLike, discovery: ArrayLike, label: ArrayLike) -> Floats:
    """The nulls' levels so far over max(R, 1), after each test.

    Args:
        level: Each test's level. NaN, for a row that was not tested, counts as 0.
        discovery: Whether each test was a discovery.
        label: Whether each test's effect is real.

    Returns:
        One estimate for each test.

    Raises:
        UsageError: The lengths differ, or a label is neither true nor false.

    >>> oracle_fdp_estimate([0.01, 0.02], [True, False], [True, False]).tolist()
    [0.0, 0.02]
    """
    found, real = _paired(discovery, label)
    return _per_discovery(_levels(level, found) * ~real, found)


def lord_fdp_estimate(level: ArrayLike, discovery: ArrayLike) -> Floats:
    """All levels so far over max(R, 1), after each test. The LORD rules keep it under α.

    Args:
        level: Each test's level. NaN, for a row that was not tested, counts as 0.
        discovery: Whether each test was a discovery.

    Returns:
        One estimate for each test.

    Raises:
        UsageError: The lengths differ.

    >>> lord_fdp_estimate([0.01, 0.03], [True, True]).tolist()
    [0.01, 0.02]
    """
    return _per_discovery(_levels(level, discovery), discovery)


def saffron_fdp_estimate(
    level: ArrayLike, discovery: ArrayLike, p: ArrayLike, lambda_: float = 0.5, tau: float = 1.0
) -> Floats:
    """Σ α_j·1{λ < p_j ≤ τ}/(τ − λ) over max(R, 1). `paced`, SAFFRON and ADDIS keep it under α.

    Args:
        level: Each test's level. NaN, for a row that was not tested, counts as 0.
        discovery: Whether each test was a discovery.
        p: Each test's p-value.
        lambda_: The rule's λ.
        tau: The rule's τ.

    Returns:
        One estimate for each test.

    Raises:
        UsageError: The lengths differ, or 0 ≤ λ < τ ≤ 1 does not hold.

    >>> saffron_fdp_estimate([0.01, 0.02], [True, False], [0.001, 0.9]).tolist()
    [0.0, 0.04]
    """
    if not 0 <= lambda_ < tau <= 1:
        raise UsageError(f"expected 0 <= lambda < tau <= 1, got {lambda_} and {tau}")
    pays = (np.asarray(p) > lambda_) & (np.asarray(p) <= tau)
    return _per_discovery(_levels(level, discovery, p) * pays / (tau - lambda_), discovery)


def power_bound(marginal: Callable[[Floats], Floats], b0: float, horizon: int = 1_000_000) -> float:
    """The paper's long-run bound for weighted LORD: 1/Σ_m Π_{j≤m} (1 − D(b0·γ_j)).

    The sum is the mean wait between discoveries, less one. Leaving out the wait's first step, as the paper
    does, overstates the rate r as r/(1 − r), which matters only when discoveries are frequent.

    Args:
        marginal: D(a) = P(p/ω ≤ a), for nulls and signals together, on an array of levels.
        b0: What a discovery earns.
        horizon: The number of terms in the sum. γ is g, scaled to sum to 1 over them.

    Returns:
        The discoveries a test, at most 1. Divide it by the share of signals to set it beside `power`.

    Raises:
        UsageError: b0 is not between 0 and 1, or the horizon is under 1.

    >>> round(power_bound(lambda a: a**0.5, b0=0.05, horizon=10_000), 3)
    0.01
    """
    if not (0 < b0 < 1 and horizon >= 1):
        raise UsageError(f"expected 0 < b0 < 1 and a horizon of 1 or more, got {b0} and {horizon}")
    levels = b0 * stretch(lord_gamma, float(horizon)) * plain(lord_gamma)(np.arange(1.0, horizon + 1))
    waits = float(np.cumprod(1 - np.asarray(marginal(levels))).sum())
    return 1 / max(waits, 1.0)


def _paired(discovery: ArrayLike, label: ArrayLike) -> tuple[Bools, Bools]:
    found, real = np.asarray(discovery, bool), np.asarray(label)
    if found.shape != real.shape or not np.isin(real, (0, 1)).all():
        raise UsageError(f"expected a label of true or false for each of {found.size} tests")
    return found, real.astype(bool)


def _levels(level: ArrayLike, *others: ArrayLike) -> Floats:
    """One level may stand for all."""
    if len(shapes := {np.shape(each) for each in (level, *others)} - {()}) > 1:
        raise UsageError(
            f"expected one value for each test in every argument, got the shapes {sorted(shapes)}"
        )
    return np.nan_to_num(np.asarray(level, np.float64))


def _per_discovery(amounts: ArrayLike, discovery: ArrayLike) -> Floats:
    ratio: Floats = np.cumsum(amounts) / np.maximum(np.cumsum(discovery), 1)
    return ratio


def _some(runs: Iterable[Run]) -> list[Run]:
    if not (listed := list(runs)):
        raise UsageError("expected at least one run")
    return listed
