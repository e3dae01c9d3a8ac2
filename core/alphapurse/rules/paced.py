"""The default rule: a few purses, each spent at its own pace.

Whatever the weights, Σ α_j·1{λ < p_j ≤ τ}/(τ − λ) ≤ α·max(R, 1) at every step, because a purse never stakes
more than it holds. The rule is monotone because both what a purse stakes and what it keeps grow with what
it holds; odds that grew faster than in a straight line would break that.
"""

from functools import cached_property
from typing import NamedTuple

from alphapurse.arrays import Floats
from alphapurse.compiling import compiled_in_place, inlined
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

# Most of a reward goes to the quick purse, which follows bursts. It waits in two others on the way, for
# about five tests, by which time a run of correlated nulls is mostly over. The steady purse carries the
# level between discoveries, and the reserve, which fades only like a power of time, keeps a quiet key's
# levels from vanishing. docs/rules.md says how the constants were chosen.
ARRIVED, WAITING, QUICK, STEADY, RESERVE = PURSES = tuple(range(5))
SHARES = (0.57, 0.0, 0.0, 0.41, 0.02)
RATES = (0.0, 0.0, 0.025, 0.0, 0.0)
# Lets a young key spend like a short stream.
HASTES = (32.0, 32.0, 32.0, 1.0, 0.3)
# The more rewards a purse holds, the faster it spends, so that little lies idle at any rate of discovery.
PRESSURES = (0.0, 0.0, 0.025, 5e-5, 0.0)
YOUTH = 75.0
HANDED_ON = 1 / 3

# No weight takes a purse's last coin.
_LONGEST_ODDS = 1e6


class _Terms(NamedTuple):
    horizon: float
    alpha: float
    w0: float
    cut: float
    tau: float


@inlined
def _stake(state: Floats, purse: int, weight: float, terms: _Terms) -> float:
    held, tests = state[OWN + purse], state[TESTS]
    pace = RATES[purse] + HASTES[purse] * (1 / (tests + YOUTH)) + PRESSURES[purse] * (1 / terms.alpha) * held
    odds = min((pace + 1 / (terms.horizon - tests)) * weight, _LONGEST_ODDS)
    return float(held * odds / (1 + odds))


@inlined
def _total_stake(state: Floats, weight: float, terms: _Terms) -> float:
    total = 0.0
    for purse in range(len(PURSES)):
        total += _stake(state, purse, weight, terms)
    return total


@inlined
def _level(state: Floats, weight: float, terms: _Terms) -> float:
    return min(terms.cut, (terms.tau - terms.cut) * _total_stake(state, weight, terms))


@inlined
def _settle(state: Floats, result: Result, terms: _Terms) -> None:
    if terms.cut < result.p <= terms.tau:
        cost = result.level / (terms.tau - terms.cut)
        state[SPENT] += cost
        scale = 1.0 if result.level < terms.cut else cost / _total_stake(state, result.weight, terms)
        for purse in range(len(PURSES)):
            state[OWN + purse] -= scale * _stake(state, purse, result.weight, terms)
    elif result.discovery:
        earned = reward(state, terms.alpha, terms.w0)
        for purse in range(len(PURSES)):
            state[OWN + purse] += SHARES[purse] * earned
        # A young key may end soon, so it saves less.
        unsaved = SHARES[STEADY] * earned * YOUTH / (state[TESTS] + YOUTH)
        state[OWN + STEADY] -= unsaved
        state[OWN + ARRIVED] += unsaved
    for purse in (WAITING, ARRIVED):
        handed = HANDED_ON * state[OWN + purse]
        state[OWN + purse] -= handed
        state[OWN + purse + 1] += handed
    wealth = 0.0
    for purse in range(len(PURSES)):
        if state[OWN + purse] < NEGLIGIBLE:
            state[OWN + purse] = 0.0
        wealth += state[OWN + purse]
    state[WEALTH] = wealth


@compiled_in_place
def _run(terms: _Terms, states: Floats, tests: Tests) -> None:
    run_tests(_level, _settle, any_weight, True, terms, states, tests)


class Paced(Rule):
    """The default. It follows bursts, spends evenly between discoveries, and keeps a reserve.

    After n tests, a purse that holds W stakes W·f/(1 + f), with f = ω·(rate + haste/(n + 75) + pressure·W/α),
    and α_t = min(λ, (τ − λ)·Σ stakes). The stakes are paid if λ < p ≤ τ, and a discovery earns α. With fixed
    weights, FDR for independent p-values, by the proof for SAFFRON (Ramdas, Zrnic, Wainwright and Jordan,
    2018); with learned weights, mFDR. A τ under 1 discards like ADDIS, and needs its conservative nulls.

    >>> from alphapurse import decide
    >>> decide([1e-5, 0.3, 0.9, 0.02]).level.round(4).tolist()
    [0.0035, 0.0049, 0.0049, 0.0035]
    """

    name = "paced"
    guarantee = Guarantee.FDR_FIXED_WEIGHTS
    takes_context = True

    def defaults(self) -> dict[str, float]:
        return {"w0": 0.8 * self.alpha, "lambda": 0.5, "tau": 1.0}

    def check(self) -> None:
        self.require(0 < self.settings["w0"] <= self.alpha, "0 < w0 <= alpha")
        self.require(0 < self.settings["lambda"] < self.settings["tau"] <= 1, "0 < lambda < tau <= 1")

    @cached_property
    def _terms(self) -> _Terms:
        return _Terms(self.horizon, self.alpha, self.settings["w0"], *self.pays_between)

    def initial_state(self) -> Floats:
        w0 = self.settings["w0"]
        return new_state(w0, *(share * w0 for share in SHARES))

    def run(self, states: Floats, tests: Tests) -> None:
        _run(self._terms, states, tests)
