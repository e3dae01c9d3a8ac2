"""The little that the learner needs to know of a rule: what a test costs and what a discovery earns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.training.rows import DecidedTests

if TYPE_CHECKING:
    from alphapurse.rules import Rule


@dataclass(frozen=True)
class CostModel:
    """A test pays only if low < p <= high. `spare_reward` and `plans_ahead` are as on `Rule`."""

    alpha: float
    low: float = 0.0
    high: float = 1.0
    spare_reward: float = 0.0
    plans_ahead: bool = False

    @classmethod
    def of(cls, rule: "Rule") -> Self:
        return cls(rule.alpha, *rule.pays_between, rule.spare_reward, rule.plans_ahead)

    @property
    def highest_level(self) -> float:
        return self.low or 1.0

    def unweighted_levels(self, rows: DecidedTests) -> Floats:
        """About the level that each test would have had with a weight of 1."""
        levels = rows.level / rows.weight
        # A level at the rule's ceiling hides how high it would have gone, so it counts as at least average.
        return np.where(rows.level >= self.highest_level, np.maximum(levels, levels.mean()), levels)

    def costs(self, level: Floats, p: Floats) -> Floats:
        return level * ((p >= self.low) & (p <= self.high)) / (self.high - self.low)


Economy = CostModel  # Its name in release 0.1.0.
