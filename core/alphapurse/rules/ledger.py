"""Σ earned·γ(ticks since it was earned + 1) over all that a key has earned, in constant time and space."""

from alphapurse.arrays import Floats
from alphapurse.compiling import inlined
from alphapurse.rules.loop import NEGLIGIBLE, OWN
from alphapurse.rules.sequences import Exponentials

# FRESH was earned since the last tick, AGE ticks ago for the latest. OLDER is the sum of the terms.
FRESH, OLDER, AGE, TERMS = range(OWN, OWN + 4)


def opening(fresh: float, sequence: Exponentials) -> list[float]:
    return [fresh, 0.0, 0.0, *[0.0] * len(sequence.leaks)]


@inlined
def due(state: Floats, sequence: Exponentials) -> float:
    return float(sequence.first * state[FRESH] + state[OLDER])


@inlined
def due_after(state: Floats, sequence: Exponentials, ticks: float) -> float:
    """What will be due after so many more ticks, if nothing more is earned."""
    total = 0.0
    for k in range(len(sequence.leaks) if ticks else 0):
        kept = 1 - sequence.leaks[k]
        total += (state[TERMS + k] * kept + state[FRESH] * sequence.amplitudes[k]) * kept ** (ticks - 1)
    return max(total, 0.0) if ticks else due(state, sequence)


@inlined
def earn(state: Floats, amount: float) -> None:
    state[FRESH] += amount
    state[AGE] = 0.0


@inlined
def tick(state: Floats, sequence: Exponentials) -> None:
    fresh, terms = state[FRESH], state[TERMS:]
    amplitudes, leaks = sequence.amplitudes, sequence.leaks
    for k in range(len(leaks)):
        term = terms[k] - terms[k] * leaks[k] + fresh * amplitudes[k]
        terms[k] = term if abs(term) > NEGLIGIBLE else 0.0
    # Four sums side by side run in parallel, and in an order that is the same on every machine.
    a = b = c = d = 0.0
    for k in range(len(leaks) // 4):
        a, b, c, d = a + terms[4 * k], b + terms[4 * k + 1], c + terms[4 * k + 2], d + terms[4 * k + 3]
    state[OLDER] = max((a + b) + (c + d), 0.0)
    state[FRESH] = 0.0
    state[AGE] += 1
