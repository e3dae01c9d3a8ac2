"""The job as one would write it for a framework that hands over one event at a time.

It does a little less than the worker. The network has the checkpoint's layers, but its inputs are not
rescaled and its output is just exponentiated. The rule is a simpler `paced`, with four purses at fixed
paces. Nothing is validated, and nothing is monitored.
"""

import json
import math
from pathlib import Path

import numpy as np

ALPHA, W0, CUT = 0.05, 0.0375, 0.5
SHARES = (0.40, 0.45, 0.10, 0.05)
RATES = (2e-2, 1e-3, 1e-5, 1e-7)
HASTES = (30, 5, 0.3, 0)


class Job:
    def __init__(self, network_file):
        network = json.loads(Path(network_file).read_text())
        self.names = network["names"]
        self.layers = [(np.array(layer["matrix"]), np.array(layer["bias"])) for layer in network["layers"]]

    def weigh(self, context):
        values = np.array([context.get(name, 0.0) for name in self.names])
        for depth, (matrix, bias) in enumerate(self.layers):
            values = (np.maximum(values, 0) if depth else values).dot(matrix) + bias
        return math.exp(min(max(values[0], -3.5), 3.5))

    def decide(self, key, event, state, partition, offset):
        """The decision, and the key's next state."""
        purses, tests, discoveries = state or ([share * W0 for share in SHARES], 0, 0)
        p, weight = event["p"], self.weigh(event["context"])
        odds = [(rate + haste / (tests + 20)) * weight for rate, haste in zip(RATES, HASTES, strict=True)]
        stakes = [purse * f / (1 + f) for purse, f in zip(purses, odds, strict=True)]
        level = min(CUT, (1 - CUT) * sum(stakes))
        discovery = p <= level
        paid = level / (1 - CUT) / sum(stakes) if p > CUT else 0
        earned = 0 if not discovery else ALPHA if discoveries else ALPHA - W0
        purses = [
            w + share * earned - paid * stake for w, share, stake in zip(purses, SHARES, stakes, strict=True)
        ]
        decision = {
            "key": key,
            "id": event["id"],
            "index": tests + 1,
            "p": p,
            "level": level,
            "discovery": discovery,
            "weight": weight,
            "wealth": sum(purses),
            "rule": "paced",
            "alpha": ALPHA,
            "model": 1,
            "partition": partition,
            "offset": offset,
            "context": event["context"],
        }
        return decision, [purses, tests + 1, discoveries + discovery]
