"""The mean weight that a rule can afford. Weights may move wealth about, but must not drain a key."""

from dataclasses import dataclass, replace

import numpy as np

from alphapurse.training.economy import CostModel
from alphapurse.training.rows import DecidedTests
from alphapurse.weights.checkpoint import PLANNED_MEAN
from alphapurse.weights.model import Model

RECENT = 6000
# The share of recent earnings that may be spent. The rest is kept for a dry spell.
_THRIFT = 0.85
_HIGHEST = 10.0


@dataclass(eq=False)
class Budget:
    saved: float = 0.0  # What unit weights would have spent so far, less what was spent.
    mean_weight: float = 1.0

    def update(self, batch: DecidedTests, recent: DecidedTests, cost_model: CostModel) -> None:
        """`recent` is the latest rows, the batch among them."""
        recent_cost = float(cost_model.costs(cost_model.unweighted_levels(recent), recent.p).sum()) + 1e-12
        if cost_model.spare_reward:
            earned = _THRIFT * cost_model.spare_reward * int(recent.discovery.sum())
            self.mean_weight = min(max(earned / recent_cost, 1.0), _HIGHEST)
        elif cost_model.plans_ahead:
            # The mean stays under 1 until a reserve is saved, and falls again when the reserve is drawn on.
            self.saved += float(
                cost_model.costs(cost_model.unweighted_levels(batch) - batch.level, batch.p).sum()
            )
            self.mean_weight = min(max(PLANNED_MEAN + 0.4 * self.saved / recent_cost, 0.3), 1.0)

    def with_mean(self, model: Model, tests: DecidedTests, cost_model: CostModel) -> Model:
        """The model, with the mean by which it is scaled down for the keys of a rule that affords less."""
        if cost_model.plans_ahead:  # No rule affords less.
            return model
        costs = cost_model.costs(np.ones(len(tests)), tests.p) + 1e-12
        mean = float(np.average(model.weights(tests.context), weights=costs))
        # Within the budget, so that the rule it was trained under takes its weights as they are.
        return replace(model, mean_weight=min(mean, self.mean_weight))
