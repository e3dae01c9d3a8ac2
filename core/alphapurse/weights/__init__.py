"""From context to weight, with no torch: the encoding, the network's forward pass and the checkpoint."""

from alphapurse.weights.checkpoint import Checkpoint

__all__ = ["Checkpoint"]
