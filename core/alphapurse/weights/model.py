"""A whole weight function: encoding, network and the step from its outputs to a weight."""

import math
from dataclasses import dataclass

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.compiling import compiled
from alphapurse.context import Context, Record
from alphapurse.weights.encoding import Encoding, Inputs, Singles
from alphapurse.weights.ladder import Ladder
from alphapurse.weights.network import Network

# Rows encoded at a time, so that a long array needs little scratch memory.
_CHUNK = 16_384


@dataclass(frozen=True, eq=False)
class Model:
    """With no ladder, the weight is the exponential of the network's one output."""

    encoding: Encoding
    network: Network
    ladder: Ladder | None
    floor: float
    cap: float
    #: What its weights average, counted by what the tests cost. 0 if it need not be scaled for any rule.
    mean_weight: float = 0.0

    def weights(self, context: Context) -> Floats:
        if len(context) > _CHUNK:
            starts = range(0, len(context), _CHUNK)
            return np.concatenate([self.weights(context[start : start + _CHUNK]) for start in starts])
        inputs = self.encoding.encode(context)
        weights = np.minimum(np.maximum(self._unbounded(inputs), self.floor), self.cap)
        weights[inputs.blank | np.isnan(weights)] = 1.0
        return weights

    def weight(self, record: Record) -> float:
        inputs = self.encoding.encode_one(record)
        weight = math.nan if inputs.blank[0] else self._unbounded(inputs).item()
        return 1.0 if math.isnan(weight) else min(max(weight, self.floor), self.cap)

    def _unbounded(self, inputs: Inputs) -> Floats:
        outputs = self.network.outputs(inputs)
        return _exponentials(outputs[0]) if self.ladder is None else self.ladder.weights(outputs)

    def is_sound(self) -> bool:
        """Whether the parts fit each other. The compiled loops check no bounds, so they rely on this."""
        if self.ladder is not None and not self.ladder.is_sound():
            return False
        outputs = 1 if self.ladder is None else self.ladder.tilts.shape[1]
        return (
            self.encoding.is_sound()
            and self.network.is_sound(len(self.encoding.input_keys), outputs)
            and 1e-6 <= self.floor <= self.cap <= 1e6
            and 0 <= self.mean_weight <= 1e6
        )


@compiled
def _exponentials(outputs: Singles) -> Floats:
    # NumPy's exp may round differently by the length of the array.
    out = np.empty(len(outputs))
    for test in range(len(outputs)):
        out[test] = math.exp(np.float64(outputs[test]))
    return out
