"""What an operator should hear about a batch, each thing once. No decision depends on this."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.engine import Outcome
from alphapurse.policy import Policy
from alphapurse.rules import Rule

log = logging.getLogger(__name__)

_KEYS_MATCHED_A_BATCH = 256
_KEYS_WATCHED = 10_000
_KEYS_NAMED = 20
_STANDARD_ERRORS = 4


class Notices:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._kept: set[tuple[Rule, Rule]] = set()
        self._excess: dict[str, Floats] = {}  # Tests, and the sums of weight − 1 and of its square.
        self._heavy: set[str] = set()

    def check_rules(self, keys: Sequence[str], rules: Sequence[Rule], examples: Ints) -> None:
        """`examples` has a key of each distinct rule. Patterns are matched against a spread of the others."""
        spread = range(0, len(keys), len(keys) // _KEYS_MATCHED_A_BATCH + 1) if self._policy.patterns else ()
        for slot in (*examples.tolist(), *spread):
            stored, configured = rules[slot], self._policy.rule_for(keys[slot])
            if stored != configured and (stored, configured) not in self._kept:
                self._kept.add((stored, configured))
                log.warning(
                    "key %r keeps its stored rule %r, as do others like it; %r applies to new keys only",
                    keys[slot],
                    stored,
                    configured,
                )

    def check_weights(self, keys: Sequence[str], slots: Ints, supplied: Floats, outcome: Outcome) -> None:
        """A context-free rule keeps its guarantee only while a key's weights average 1 or less."""
        if len(self._heavy) >= _KEYS_NAMED:
            return
        tested = outcome.index > 0
        weighted = np.unique(slots[tested & ~np.isnan(supplied)]).tolist()
        weighted = [slot for slot in weighted if not outcome.rules[slot].takes_context]
        if not weighted and not self._excess:
            return
        excess = np.minimum(outcome.weight[tested], 1e100) - 1
        sums = np.stack([np.bincount(slots[tested], excess**power, len(keys)) for power in range(3)], axis=1)
        for slot in {*weighted, *(slot for slot, key in enumerate(keys) if key in self._excess)}:
            if len(self._excess) >= _KEYS_WATCHED and keys[slot] not in self._excess:
                self._excess.clear()
            totals = self._excess[keys[slot]] = self._excess.get(keys[slot], 0.0) + sums[slot]
            count, total, squares = totals.tolist()
            if total > _STANDARD_ERRORS * math.sqrt(squares):
                self._warn_of_weights(keys[slot], outcome.rules[slot], 1 + total / count)

    def _warn_of_weights(self, key: str, rule: Rule, mean: float) -> None:
        if key not in self._heavy and len(self._heavy) < _KEYS_NAMED:
            self._heavy.add(key)
            log.warning(
                "the supplied weights of key %r have a mean of %.3g, and %s keeps its guarantee only for "
                "a mean of 1 or less; scale them down, or use a rule that takes context",
                key,
                mean,
                rule.name,
            )
