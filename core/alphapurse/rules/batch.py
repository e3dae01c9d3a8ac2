"""The batch rules: Benjamini-Hochberg within each batch, at a rate a_b that the earlier batches set.

Batch i owes a_i·r_i⁺/(r_i⁺ + T − r_i), where r_i are its discoveries, T those of all batches, and r_i⁺ what
it would have had with its largest p-value at 0. The notes add up a_i·r_i⁺ for each gap r_i⁺ − r_i. The gaps
of n tests sum to at most n, so there are at most √(2n) + 1 different ones.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.compiling import compiled_in_place, inlined
from alphapurse.rules.base import Guarantee, new_state
from alphapurse.rules.deferred import DeferredRule, KeyTests, Verdicts, batch_starts
from alphapurse.rules.loop import DISCOVERIES, OWN, WEALTH
from alphapurse.rules.sequences import saffron_gamma

# The batches so far, and α times the sum of their γ.
BATCHES, GRANTED = range(OWN, OWN + 2)
_GAP, _OWED = range(2)


class _Terms(NamedTuple):
    alpha: float
    horizon: float
    reuses: bool
    #: Storey's λ, or 0.
    cut: float


@inlined
def _bound(rank: int, size: int, rate: float, large: int, terms: _Terms) -> float:
    """The most that the p-value of this rank may be. `large` counts those above λ."""
    scale = (1 + large) / (1 - terms.cut) if terms.cut else float(size)
    return 1.0 if rate >= 1 else min(rate * rank / scale, 1.0)


@compiled_in_place
def _step_up(ordered: Floats, zeros: int, rate: float, large: int, terms: _Terms) -> int:
    """The discoveries among `zeros` p-values of 0 and the ordered ones."""
    size = zeros + len(ordered)
    rank = size
    while rank > zeros and ordered[rank - zeros - 1] > _bound(rank, size, rate, large, terms):
        rank -= 1
    return rank


@compiled_in_place
def _owed(debts: Floats, found: float) -> float:
    total = 0.0
    for row in range(len(debts)):
        total += debts[row, _OWED] / (found + debts[row, _GAP])
    return total


@compiled_in_place
def _run(
    terms: _Terms, state: Floats, debts: Floats, kept: int, ordered: Floats, edges: Ints, grants: Floats,
    levels: Floats, wealths: Floats,
) -> int:  # fmt: skip
    """The first `kept` rows of `debts` are in use. Returns how many are afterwards."""
    found, owed = state[DISCOVERIES], _owed(debts[:kept], state[DISCOVERIES])
    for batch in range(len(grants)):
        p = ordered[edges[batch] : edges[batch + 1]]
        size, large = len(p), 0
        while terms.cut and large < size and p[size - 1 - large] > terms.cut:
            large += 1
        state[BATCHES] += 1
        state[GRANTED] += grants[batch]
        budget = max(state[GRANTED] - owed, 0.0) if terms.reuses else grants[batch]
        rate = budget * (size + found) / size if state[BATCHES] <= terms.horizon else 0.0
        count = _step_up(p, 0, rate, large, terms)
        found += count
        if terms.reuses and (large or not terms.cut):
            most = _step_up(p[: size - 1], 1, rate, max(large - 1, 0), terms)
            row = 0
            while row < kept and debts[row, _GAP] != most - count:
                row += 1
            kept = max(kept, row + 1)
            debts[row, _GAP] = most - count
            debts[row, _OWED] += rate * most
        owed = _owed(debts[:kept], found) if terms.reuses else state[GRANTED]
        levels[batch] = _bound(max(count, 1), size, rate, large, terms)
        wealths[batch] = state[WEALTH] = max(terms.alpha - owed, 0.0)
    return kept


class _BatchRule(DeferredRule):
    guarantee = Guarantee.FDR_INDEPENDENT
    waits_for = "batches"
    horizon_counts = BATCHES
    #: What a batch doesn't use is left for the next.
    reuses: ClassVar[bool] = True
    monotone = False

    def initial_state(self) -> Floats:
        return new_state(self.alpha, 0.0, 0.0)

    def run_key(self, state: Floats, notes: Floats, tests: KeyTests) -> Verdicts:
        edges = np.append(batch_starts(tests.label), len(tests.p))
        sizes = np.diff(edges)
        batches = np.arange(len(sizes))
        ordered = tests.p[np.lexsort((tests.p, np.repeat(batches, sizes)))]
        grants = self.alpha * self.gamma_at(saffron_gamma, int(state[BATCHES]) + 1 + batches)
        debts = np.concatenate([notes, np.zeros(2 * len(sizes))]).reshape(-1, 2)
        levels, wealths = np.empty((2, len(sizes)))
        terms = _Terms(self.alpha, self.horizon, self.reuses, self.settings.get("lambda", 0.0))
        kept = _run(terms, state, debts, len(notes) // 2, ordered, edges, grants, levels, wealths)
        return Verdicts(np.repeat(levels, sizes), np.repeat(wealths, sizes), debts[:kept])


class BatchBH(_BatchRule):
    """Benjamini-Hochberg within each batch, at a rate that grows with the earlier batches' discoveries.

    Batch b, of n tests after T discoveries, has the rate a = (α·(s(1) + … + s(b)) − what the earlier batches
    used)·(n + T)/n. Its level is a·k/n, where k is its number of discoveries, or 1. FDR for independent
    p-values. Zrnic, Jiang, Ramdas and Jordan, 2020.

    >>> from alphapurse import decide
    >>> decide([0.01, 0.02, 0.3], batches=["a", "a", "b"], rule="batch-bh").level.round(6).tolist()
    [0.021875, 0.021875, 0.021648]
    """

    name = "batch-bh"


class BatchStoreyBH(_BatchRule):
    """`batch-bh` that estimates each batch's share of nulls, so it gains where signals are common.

    The level is a·k/(π·n), with π = (1 + #{p > λ})/((1 − λ)·n), and a batch with no p-value above λ uses
    nothing. FDR for independent p-values. Zrnic, Jiang, Ramdas and Jordan, 2020.

    >>> from alphapurse import decide
    >>> decide([0.01, 0.02, 0.3], batches=["a", "a", "b"], rule="batch-storey-bh").level.round(6).tolist()
    [0.021875, 0.021875, 0.043636]
    """

    name = "batch-storey-bh"

    def defaults(self) -> dict[str, float]:
        return {"lambda": 0.5}

    def check(self) -> None:
        self.require(0 < self.settings["lambda"] < 1, "0 < lambda < 1")


class BatchPRDS(_BatchRule):
    """Benjamini-Hochberg within each batch, whose tests may depend on each other positively.

    Batch b, of n tests after T discoveries, has the rate a = α·s(b)·(n + T)/n. Its level is a·k/n, where k is
    its number of discoveries, or 1. FDR for independent batches that are each positively dependent (PRDS).
    Zrnic, Jiang, Ramdas and Jordan, 2020.

    >>> from alphapurse import decide
    >>> decide([0.01, 0.02, 0.3], batches=["a", "a", "b"], rule="batch-prds").level.round(6).tolist()
    [0.021875, 0.021875, 0.021648]
    """

    name = "batch-prds"
    guarantee = Guarantee.FDR_BATCHES
    reuses = False
    monotone = True
