"""The little that the learner needs to know of a rule: what a test costs and what a discovery earns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from alphapurse.arrays import Floats

if TYPE_CHECKING:
    from alphapurse.rules import Rule


@dataclass(frozen=True)
class Economy:
    """A test pays only if low < p <= high.

    `spare_reward` is what a discovery earns under a rule that leaves most of it idle, and 0 under a rule
    that plans to spend it all. Only the former can afford weights that average more than 1.
    """

    alpha: float
    low: float = 0.0
    high: float = 1.0
    spare_reward: float = 0.0

    @classmethod
    def of(cls, rule: "Rule") -> Self:
        spare = {"cwlord++": rule.alpha, "cwlord": rule.alpha - rule.settings.get("w0", 0.0)}.get(
            rule.name, 0.0
        )
        return cls(rule.alpha, *rule.pays_between, spare)

    def costs(self, level: Floats, p: Floats) -> Floats:
        return level * ((p >= self.low) & (p <= self.high)) / (self.high - self.low)
