"""Chen and Kasiviswanathan's contextual generalised alpha-investing, as a frame for rules of one's own.

W(t) = W(t−1) − φ_t + R_t·ψ_t, with φ_t ≤ W(t−1) and ψ_t ≤ min(φ_t + b_t, φ_t/α_t + b_t − 1). A bid that
breaks either bound is refused before it is used, so any rule written here controls mFDR.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

from alphapurse.arrays import Floats
from alphapurse.errors import UsageError
from alphapurse.rules.base import Guarantee, Rule, new_state
from alphapurse.rules.loop import DISCOVERIES, OWN, SPENT, TESTS, WEALTH, Tests

LATEST_DISCOVERY, WEALTH_THEN, MEMORY = range(OWN, OWN + 3)

# A reward worked out by another formula may round to just over the bound; it is then cut to the bound.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class History:
    """All that a bid may depend on beside the test's weight. No p-value is in it.

    Attributes:
        index: The test's place among its key's tests, from 1.
        discoveries: The discoveries before it.
        latest_discovery: The index of the latest discovery, or 0 before the first.
        wealth: W(t − 1), the most that the test may pay.
        wealth_at_latest_discovery: The wealth just after that discovery, or w0 before the first.
        bound: b_t, which limits the reward. It is α − w0, and under GAI++ α after the first discovery.
        memory: What the rule's `remember` returned last, or its `initial_memory`.

    >>> history = History(5, 1, 2, wealth=0.04, wealth_at_latest_discovery=0.06, bound=0.05, memory=())
    >>> Bid(level=history.wealth / (1 + history.index - history.latest_discovery)).level
    0.01
    """

    index: int
    discoveries: int
    latest_discovery: int
    wealth: float
    wealth_at_latest_discovery: float
    bound: float
    memory: tuple[float, ...]


@dataclass(frozen=True)
class Bid:
    """The terms of one test. `ContextualGAI` checks them, and raises UsageError for any out of range.

    Args:
        level: α_t, from 0 to 1. The test is a discovery if its p-value is no greater.
        penalty: φ_t, which the test pays whatever its result: from α_t·(1 − b_t) up to the wealth. By
            default it is the level.
        reward: ψ_t, which a discovery earns: from 0 to min(φ_t + b_t, φ_t/α_t + b_t − 1). By default it
            is that most.

    >>> Bid(level=0.01, penalty=0.02)
    Bid(level=0.01, penalty=0.02, reward=None)
    """

    level: float
    penalty: float | None = None
    reward: float | None = None


class ContextualGAI(Rule):
    """Subclass with a `name` and a `bid`. It then works wherever a built-in rule does, at Python's speed.

    The context reaches the bid as its weight, supplied or learned. If more discoveries never lower a later
    level, and the weights are fixed, the rule also controls FDR for independent p-values.

    Args:
        alpha: The error rate to stay under, between 0 and 1.
        **parameters: `w0`, the starting wealth, which is α/2 by default; `horizon`, `max_level` and
            `max_keys`, as for `Rule`; and any that the subclass adds in `defaults`.

    Raises:
        UsageError: A parameter is unknown, or the subclass has no `name` of its own. On first use, if w0 is
            not between 0 and α. While testing, if a bid or the memory is out of range.

    >>> from alphapurse import decide
    >>> class Tithe(ContextualGAI):
    ...     name = "tithe"
    ...     def bid(self, history, weight):
    ...         return Bid(level=min(history.wealth * weight / (9 + weight), 0.5))
    >>> decide([0.001, 0.3], rule=Tithe(alpha=0.1)).level.round(4).tolist()
    [0.005, 0.0095]
    """

    guarantee = Guarantee.MFDR
    takes_context = True
    monotone = False
    caps_levels = True
    #: GAI++, whose bound b_t rises to α after the first discovery. False gives plain GAI.
    improved: ClassVar[bool] = True
    #: Numbers of the rule's own, kept with each key and renewed by `remember`.
    initial_memory: ClassVar[tuple[float, ...]] = ()

    @abstractmethod
    def bid(self, history: History, weight: float) -> Bid:
        """The terms of the next test. It may be called without a test, so it must change nothing.

        Args:
            history: The key's past.
            weight: The test's weight, supplied or learned, or 1.

        Returns:
            Its level, penalty and reward.
        """

    def remember(self, history: History, weight: float, discovery: bool) -> tuple[float, ...]:
        """The memory after a test. By default it stays as it was.

        Args:
            history: What the test's bid was shown.
            weight: The test's weight.
            discovery: Whether it was a discovery.

        Returns:
            As many finite numbers as `initial_memory` has.
        """
        return history.memory

    def defaults(self) -> dict[str, float]:
        return {"w0": self.alpha / 2}

    def initial_state(self) -> Floats:
        w0 = self.settings.get("w0", math.nan)
        self.require(0 < w0 < self.alpha, "0 < w0 < alpha")
        return new_state(w0, 0.0, w0, *self.initial_memory)

    def run(self, states: Floats, tests: Tests) -> None:
        rows = zip(tests.slot.tolist(), tests.p.tolist(), tests.weight.tolist(), strict=True)
        for row, (slot, p, weight) in enumerate(rows):
            state = states[slot]
            history = self._history(state)
            bid = self.bid(history, weight) if history.index <= self.horizon else Bid(0.0)
            if self.bounds.max_level < bid.level <= 1:
                bid = replace(bid, level=self.bounds.max_level, reward=None)
            penalty, reward = self._checked(bid, history)
            if not math.isnan(p):
                discovery = p <= bid.level
                state[MEMORY:] = self._checked_memory(self.remember(history, weight, discovery))
                state[WEALTH] = history.wealth - penalty + discovery * reward
                state[SPENT] += bid.level
                state[TESTS] = tests.position[row] = history.index
                if discovery:
                    state[DISCOVERIES] += 1
                    state[LATEST_DISCOVERY], state[WEALTH_THEN] = history.index, state[WEALTH]
            tests.level[row], tests.wealth[row] = bid.level, state[WEALTH]

    def _history(self, state: Floats) -> History:
        values = state.tolist()
        repaid = self.improved and values[DISCOVERIES] > 0
        return History(
            index=int(values[TESTS]) + 1,
            discoveries=int(values[DISCOVERIES]),
            latest_discovery=int(values[LATEST_DISCOVERY]),
            wealth=values[WEALTH],
            wealth_at_latest_discovery=values[WEALTH_THEN],
            bound=self.alpha if repaid else self.alpha - self.settings["w0"],
            memory=tuple(values[MEMORY:]),
        )

    def _checked(self, bid: Bid, history: History) -> tuple[float, float]:
        where = f"{self.name}, test {history.index}"
        penalty = bid.level if bid.penalty is None else bid.penalty
        if not 0 <= bid.level <= 1:
            raise UsageError(f"{where}: the level must be from 0 to 1, got {bid.level}")
        if not 0 <= penalty <= history.wealth:
            raise UsageError(
                f"{where}: the penalty must be from 0 to the wealth {history.wealth}, got {penalty}"
            )
        most = history.bound + min(penalty, penalty / bid.level - 1 if bid.level else math.inf)
        if most < -_ROUNDING:
            least = bid.level * (1 - history.bound)
            raise UsageError(
                f"{where}: the level {bid.level} needs a penalty of at least {least}, got {penalty}"
            )
        if bid.reward is not None and not 0 <= bid.reward <= most + _ROUNDING:
            raise UsageError(f"{where}: the reward must be from 0 to {most}, got {bid.reward}")
        return penalty, max(most if bid.reward is None else min(bid.reward, most), 0.0)

    def _checked_memory(self, memory: tuple[float, ...]) -> tuple[float, ...]:
        size = len(self.initial_memory)
        if len(memory) != size or not all(map(math.isfinite, memory)):
            raise UsageError(f"{self.name}: `remember` must return {size} finite numbers, got {memory}")
        return memory
