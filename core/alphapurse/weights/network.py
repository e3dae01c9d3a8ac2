"""The weight network's forward pass: a linear term plus ReLU layers of one width.

Each test's sums run in one fixed order, so its result has the same bits in any batch. BLAS gives no such
promise, and a replay depends on it.
"""

from dataclasses import dataclass

import numpy as np

from alphapurse.compiling import compiled, inlined
from alphapurse.weights.encoding import Inputs, Singles, Tokens

# Tests go through the layers side by side, this many at a time, which lets the compiler use SIMD.
TILE = 64


@dataclass(frozen=True, eq=False)
class Network:
    first: Singles  # (inputs, width + outputs): the first hidden layer, then the linear term.
    first_bias: Singles  # (width + outputs)
    hidden: Singles  # (layers, width, width)
    hidden_bias: Singles  # (layers, width)
    last: Singles  # (width, outputs)

    def arrays(self) -> tuple[Singles, Singles, Singles, Singles, Singles]:
        return self.first, self.first_bias, self.hidden, self.hidden_bias, self.last

    def outputs(self, inputs: Inputs) -> Singles:
        """One output a row, one test a column."""
        out = np.empty((self.last.shape[1], len(inputs.blank)), dtype=np.float32)
        _forward(inputs.scores, inputs.tokens, *self.arrays(), out)
        return out

    def is_sound(self, inputs: int, outputs: int) -> bool:
        if self.hidden.ndim != 3:
            return False
        layers, width, _ = self.hidden.shape
        both = width + outputs
        shapes = [(inputs, both), (both,), (layers, width, width), (layers, width), (width, outputs)]
        return all(
            array.shape == shape and np.isfinite(array).all()
            for array, shape in zip(self.arrays(), shapes, strict=True)
        )


@inlined
def _add_product(target: Singles, start: int, source: Singles, matrix: Singles, rows: int) -> None:
    whole = rows - rows % 4
    for unit in range(matrix.shape[1]):
        sums = target[start + unit]
        for row in range(0, whole, 4):
            a, b, c, d = source[row], source[row + 1], source[row + 2], source[row + 3]
            wa, wb = matrix[row, unit], matrix[row + 1, unit]
            wc, wd = matrix[row + 2, unit], matrix[row + 3, unit]
            for lane in range(len(sums)):
                sums[lane] += (wa * a[lane] + wb * b[lane]) + (wc * c[lane] + wd * d[lane])
        for row in range(whole, rows):
            a, wa = source[row], matrix[row, unit]
            for lane in range(len(sums)):
                sums[lane] += wa * a[lane]


@inlined
def _fill(target: Singles, bias: Singles) -> None:
    for unit in range(len(bias)):
        for lane in range(TILE):
            target[unit, lane] = bias[unit]


@inlined
def _rectify(target: Singles, source: Singles) -> None:
    for unit in range(len(target)):
        for lane in range(TILE):
            target[unit, lane] = max(source[unit, lane], np.float32(0))


@compiled
def _forward(
    scores: Singles,
    tokens: Tokens,
    first: Singles,
    first_bias: Singles,
    hidden: Singles,
    hidden_bias: Singles,
    last: Singles,
    out: Singles,
) -> None:
    fields, size = scores.shape
    width, outputs = last.shape
    given = np.zeros((fields, TILE), dtype=np.float32)
    sums = np.empty((width + outputs, TILE), dtype=np.float32)
    active = np.empty((width, TILE), dtype=np.float32)
    for start in range(0, size, TILE):
        count = min(TILE, size - start)
        for field in range(fields):
            for lane in range(count):
                given[field, lane] = scores[field, start + lane]
        _fill(sums, first_bias)
        _add_product(sums, 0, given, first, fields)
        for field in range(len(tokens)):
            for lane in range(count):
                token = tokens[field, start + lane]
                if token:
                    for unit in range(width + outputs):
                        sums[unit, lane] += first[fields + token, unit]
        _rectify(active, sums)
        for layer in range(len(hidden)):
            _fill(sums, hidden_bias[layer])
            _add_product(sums, 0, active, hidden[layer], width)
            _rectify(active, sums)
        _add_product(sums, width, active, last, width)
        for output in range(outputs):
            for lane in range(count):
                out[output, start + lane] = sums[width + output, lane]
