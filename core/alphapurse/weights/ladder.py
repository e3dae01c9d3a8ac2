"""From the network's outputs to a weight, for a network that models the p-value's distribution.

The outputs tilt a mixture of fixed components. Each rung of the ladder is a level, and `surplus` says, for
each component, how far the discoveries gained by raising the level there exceed their price. A test climbs
while its own mixture shows a surplus, and takes the weight of the place where it stops.
"""

import math
from dataclasses import dataclass

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.compiling import compiled, inlined
from alphapurse.weights.encoding import Singles
from alphapurse.weights.network import TILE


@dataclass(frozen=True, eq=False)
class Ladder:
    base: Floats  # (components): the mixture's logits when every output is 0.
    tilts: Floats  # (components, outputs)
    surplus: Floats  # (rungs, components)
    rungs: Floats  # (rungs): the weight at each.

    def weights(self, outputs: Singles) -> Floats:
        out = np.empty(outputs.shape[1])
        _climb(outputs, self.base, self.tilts, self.surplus, self.rungs, out)
        return out

    def is_sound(self) -> bool:
        return (
            (self.base.ndim, self.tilts.ndim, self.rungs.ndim) == (1, 2, 1)
            and len(self.tilts) == len(self.base) > 0
            and len(self.rungs) > 1
            and self.surplus.shape == (len(self.rungs), len(self.base))
            and all(np.isfinite(array).all() for array in (self.base, self.tilts, self.surplus, self.rungs))
            and bool((self.rungs > 0).all())
        )


@inlined
def _surplus_at(surplus: Floats, rung: int, shares: Floats, lane: int) -> float:
    total = 0.0
    for component in range(len(shares)):
        total += surplus[rung, component] * shares[component, lane]
    return total


@compiled
def _climb(
    outputs: Singles, base: Floats, tilts: Floats, surplus: Floats, rungs: Floats, out: Floats
) -> None:
    # A tile of tests is bisected in step, so that one test's sums overlap with the next one's.
    shares, low = np.empty((len(base), TILE)), np.empty(TILE, dtype=np.int64)
    for start in range(0, len(out), TILE):
        count = min(TILE, len(out) - start)
        for component in range(len(base)):
            for lane in range(count):
                logit = base[component]
                for output in range(len(outputs)):
                    logit += tilts[component, output] * outputs[output, start + lane]
                shares[component, lane] = math.exp(min(logit, 300.0))
        low[:], span = 0, len(rungs) - 1
        while span > 1:
            half = span // 2
            for lane in range(count):
                low[lane] += half * (_surplus_at(surplus, low[lane] + half, shares, lane) > 0)
            span -= half
        for lane in range(count):
            rung = low[lane]
            below, above = (
                _surplus_at(surplus, rung, shares, lane),
                _surplus_at(surplus, rung + 1, shares, lane),
            )
            along = 0.0 if below <= 0 else 1.0 if above >= 0 else below / (below - above)
            out[start + lane] = rungs[rung] + along * (rungs[rung + 1] - rungs[rung])
