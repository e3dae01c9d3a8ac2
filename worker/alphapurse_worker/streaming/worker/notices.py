"""What an operator should hear about a batch, each thing once. No decision depends on this."""

import logging
from collections.abc import Sequence

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.assumptions.findings import HEAVY_WEIGHTS, Finding
from alphapurse.engine import Outcome
from alphapurse.policy import Policy
from alphapurse.rules import Rule
from alphapurse.supplied import SuppliedWeights

log = logging.getLogger(__name__)

_KEYS_MATCHED_A_BATCH = 256
_KEYS_WATCHED = 10_000
_KEYS_NAMED = 20


class Notices:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._kept: set[tuple[Rule, Rule]] = set()
        self._supplied: dict[str, SuppliedWeights] = {}
        self._heavy: set[str] = set()
        self._told_of_horizon = False

    def check_rules(self, keys: Sequence[str], rules: Sequence[Rule], examples: Ints) -> None:
        """`examples` has a key of each distinct rule. Patterns are matched against a spread of the others."""
        spread = range(0, len(keys), len(keys) // _KEYS_MATCHED_A_BATCH + 1) if self._policy.patterns else ()
        for slot in (*examples.tolist(), *spread):
            stored, configured = rules[slot], self._policy.rule_for(keys[slot])
            if stored != configured and (stored, configured) not in self._kept:
                self._kept.add((stored, configured))
                log.warning(
                    "Key %r keeps its stored rule %r, as do others like it; %r applies to new keys only",
                    keys[slot],
                    stored,
                    configured,
                )

    def check_horizon(self, outcome: Outcome) -> None:
        if not self._told_of_horizon and outcome.is_past_horizon:
            self._told_of_horizon = True
            log.warning("A key has had more tests than its rule's horizon, and gets level 0 from now on")

    def check_weights(self, keys: Sequence[str], slots: Ints, supplied: Floats, outcome: Outcome) -> None:
        """A context-free rule keeps its guarantee only while a key's weights average 1 or less."""
        if len(self._heavy) >= _KEYS_NAMED:
            return
        tested = outcome.index > 0
        weighted = np.unique(slots[tested & ~np.isnan(supplied)]).tolist()
        weighted = [slot for slot in weighted if not outcome.rules[slot].takes_context]
        if not weighted and not self._supplied:
            return
        weights = np.minimum(outcome.weight[tested], 1e100)  # Squares stay finite.
        sums = [np.bincount(slots[tested], weights**power, len(keys)).tolist() for power in range(3)]
        for slot in {*weighted, *(slot for slot, key in enumerate(keys) if key in self._supplied)}:
            key = keys[slot]
            if len(self._supplied) >= _KEYS_WATCHED and key not in self._supplied:
                self._supplied.clear()
            supplied_so_far = self._supplied.setdefault(key, SuppliedWeights())
            supplied_so_far.count += int(sums[0][slot])
            supplied_so_far.total += sums[1][slot]
            supplied_so_far.squares += sums[2][slot]
            is_heavy = supplied_so_far.is_heavy(complete=False)
            if is_heavy and key not in self._heavy and len(self._heavy) < _KEYS_NAMED:
                self._heavy.add(key)
                log.warning("%s", Finding(HEAVY_WEIGHTS, key, supplied_so_far.mean).message)
