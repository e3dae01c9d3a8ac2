"""The default rule: a few purses, each spent at its own pace.

Whatever the weights, Σ α_j·1{p_j > λ}/(1 − λ) ≤ α·max(R, 1) at every step, because a purse never stakes
more than it holds.
"""

from functools import cached_property
from typing import NamedTuple

from alphapurse.arrays import Floats
from alphapurse.compiling import compiled, inlined
from alphapurse.rules.base import Guarantee, Rule, new_state
from alphapurse.rules.loop import (
    NEGLIGIBLE,
    OWN,
    SPENT,
    TESTS,
    WEALTH,
    Result,
    Tests,
    any_weight,
    reward,
    run_tests,
)

SHARES = (0.40, 0.45, 0.10, 0.05)
RATES = (2e-2, 1e-3, 1e-5, 1e-7)
HASTES = (30.0, 5.0, 0.3, 0.0)


class _Terms(NamedTuple):
    horizon: float
    alpha: float
    w0: float
    cut: float


@inlined
def _stake(state: Floats, purse: int, weight: float, terms: _Terms) -> float:
    tests = state[TESTS]
    odds = min((RATES[purse] + HASTES[purse] / (tests + 20) + 1 / (terms.horizon - tests)) * weight, 1e6)
    return float(state[OWN + purse] * odds / (1 + odds))


@inlined
def _total_stake(state: Floats, weight: float, terms: _Terms) -> float:
    total = 0.0
    for purse in range(len(SHARES)):
        total += _stake(state, purse, weight, terms)
    return total


@inlined
def _level(state: Floats, weight: float, terms: _Terms) -> float:
    return min(terms.cut, (1 - terms.cut) * _total_stake(state, weight, terms))


@inlined
def _settle(state: Floats, result: Result, terms: _Terms) -> None:
    paid = 0.0
    if result.p > terms.cut and result.level > 0:
        cost = result.level / (1 - terms.cut)
        paid = min(cost / _total_stake(state, result.weight, terms), 1.0)
        state[SPENT] += cost
    earned = reward(state, terms.alpha, terms.w0) if result.discovery else 0.0
    wealth = 0.0
    for purse in range(len(SHARES)):
        left = state[OWN + purse] - paid * _stake(state, purse, result.weight, terms) + SHARES[purse] * earned
        state[OWN + purse] = left if left > NEGLIGIBLE else 0.0
        wealth += state[OWN + purse]
    state[WEALTH] = wealth


@compiled
def _run(terms: _Terms, states: Floats, tests: Tests) -> None:
    run_tests(_level, _settle, any_weight, True, terms, states, tests)


class Paced(Rule):
    """Spends evenly between discoveries, and never goes deaf. The default."""

    name = "paced"
    guarantee = Guarantee.FDR_FIXED_WEIGHTS
    takes_context = True

    def defaults(self) -> dict[str, float]:
        return {"w0": 0.75 * self.alpha, "lambda": 0.5}

    def check(self) -> None:
        self.require(0 < self.settings["w0"] <= self.alpha, "0 < w0 <= alpha")
        self.require(0 < self.settings["lambda"] < 1, "0 < lambda < 1")

    @cached_property
    def _terms(self) -> _Terms:
        return _Terms(self.horizon, self.alpha, self.settings["w0"], self.settings["lambda"])

    def initial_state(self) -> Floats:
        w0 = self.settings["w0"]
        return new_state(w0, *(share * w0 for share in SHARES))

    def run(self, states: Floats, tests: Tests) -> None:
        _run(self._terms, states, tests)
