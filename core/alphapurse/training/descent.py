"""Gradient descent on the weight network. The only module that imports torch."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from alphapurse.training.parameters import Parameters
from alphapurse.weights.encoding import NO_TOKEN, Inputs, Singles

# From the network's outputs (one test a column), the extras and a batch of the objective's own data.
Loss = Callable[[Tensor, Tensor, Tensor], Tensor]

_MOMENTUM_DECAY, _VARIANCE_DECAY = 0.9, 0.99


def descend(
    parameters: Parameters,
    inputs: Inputs,
    data: Singles,
    loss: Loss,
    *,
    steps: int,
    rate: float,
    shrinkage: Singles | None = None,
    averaging: float = 1.0,
) -> None:
    """Take `steps` of Adam, each on its own slice of the columns of `inputs` and `data`.

    `shrinkage` is the strength of an L2 penalty, parameter by parameter. `averaging` is how
    far the averaged network moves towards the current one at each step.
    """
    shapes = parameters.layout.shapes(len(parameters.encoding.input_keys))
    with _isolated():
        table = _tensor(parameters.table)
        current, average, momentum, variance = table
        penalty = torch.zeros_like(current) if shrinkage is None else _tensor(shrinkage)
        pieces = current.split([math.prod(shape) for shape in shapes])
        leaves = [
            piece.view(shape).detach().requires_grad_() for piece, shape in zip(pieces, shapes, strict=True)
        ]
        batches = (_batches(array, steps) for array in (inputs.scores, inputs.tokens.astype(np.int64), data))
        for scores, tokens, targets in zip(*batches, strict=True):
            value = loss(forward(scores, tokens, *leaves[:-1]), leaves[-1], targets)
            gradients = torch.autograd.grad(value, leaves, allow_unused=True, materialize_grads=True)
            gradient = torch.cat([part.reshape(-1) for part in gradients]).addcmul_(penalty, current)
            # Adam by hand: torch.optim imports torch's compiler, which takes longer than a whole run's fits.
            parameters.steps += 1
            momentum.lerp_(gradient, 1 - _MOMENTUM_DECAY)
            variance.lerp_(gradient.square_(), 1 - _VARIANCE_DECAY)
            unbiased = math.sqrt(1 - _VARIANCE_DECAY**parameters.steps) / (
                1 - _MOMENTUM_DECAY**parameters.steps
            )
            current.addcdiv_(momentum, variance.sqrt().add_(1e-6), value=-rate * unbiased)
            average.lerp_(current, max(averaging, 3 / (parameters.steps + 2)))
        # Numbers that decay for ever end up subnormal, which some processors are very slow at.
        parameters.table = table.masked_fill(table.abs() < 1e-20, 0).numpy()


def forward(
    scores: Tensor,
    tokens: Tensor,
    first: Tensor,
    first_bias: Tensor,
    hidden: Tensor,
    hidden_bias: Tensor,
    last: Tensor,
) -> Tensor:
    """What `Network.outputs` computes."""
    numeric, embedding = torch.split(first, [len(scores), len(first) - len(scores)])
    sums = torch.addmm(first_bias, scores.T, numeric)
    if len(tokens):
        sums = sums + torch.nn.functional.embedding_bag(tokens.T, embedding, mode="sum", padding_idx=NO_TOKEN)
    active, linear = torch.split(sums, list(last.shape), dim=1)
    for matrix, bias in zip(hidden, hidden_bias, strict=True):
        active = torch.addmm(bias, active.relu(), matrix)
    return torch.addmm(linear.T, last.T, active.relu().T)


def _tensor(array: NDArray[Any]) -> Tensor:
    # A copy in torch's own aligned memory: BLAS may round differently by the alignment of its operands.
    return torch.from_numpy(array).clone(memory_format=torch.contiguous_format)


def _batches(array: NDArray[Any], steps: int) -> Tensor:
    return _tensor(array.reshape(len(array), steps, array.shape[1] // steps).swapaxes(0, 1))


@contextmanager
def _isolated() -> Iterator[None]:
    """One thread, so that results don't depend on the cores; and gradients on, whatever the caller set."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode(False), torch.enable_grad(), torch.autocast("cpu", enabled=False):
            yield
    finally:
        torch.set_num_threads(threads)
