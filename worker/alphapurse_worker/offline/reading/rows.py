"""A run of a file's rows, ready to be decided."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from alphapurse.arrays import Floats, Ints
from alphapurse.comparing.given import Given, evidence
from alphapurse.context import Context

DEFAULT_KEY = "default"


@dataclass(frozen=True)
class FileRows:
    """NaN marks a gap, and None a column that wasn't asked for. A row with neither p nor e is not tested.

    `ids` are as typed, or row numbers. `labels` are 1 for a real effect and 0 for a null.
    """

    ids: list[str | int]
    keys: list[str]
    p: Floats
    e: Floats | None = None
    weights: Floats | None = None
    labels: Floats | None = None
    context: Context | None = None

    @classmethod
    def concat(cls, parts: Sequence["FileRows"]) -> Self:
        """Parts of one file, in order."""

        def joined(columns: list[Floats | None]) -> Floats | None:
            present = [column for column in columns if column is not None]
            return np.concatenate(present) if present else None

        contexts = [part.context for part in parts if part.context is not None]
        return cls(
            list(chain.from_iterable(part.ids for part in parts)),
            list(chain.from_iterable(part.keys for part in parts)),
            np.concatenate([np.empty(0), *(part.p for part in parts)]),
            joined([part.e for part in parts]),
            joined([part.weights for part in parts]),
            joined([part.labels for part in parts]),
            Context.concat(contexts) if contexts else None,
        )

    @property
    def evidence(self) -> Floats:
        return evidence(self.p, self.e)

    @cached_property
    def slots(self) -> tuple[list[str], Ints]:
        """The distinct keys, and each row's place among them."""
        places = {key: place for place, key in enumerate(dict.fromkeys(self.keys))}
        return list(places), np.fromiter(map(places.__getitem__, self.keys), np.int64, len(self.keys))

    def to_compare(self) -> Given:
        return Given(*self.slots, self.evidence, self.e, self.weights, self.labels, self.context)

    def __len__(self) -> int:
        return len(self.p)

    def __getitem__(self, rows: slice) -> Self:
        e, weights, labels = (None if x is None else x[rows] for x in (self.e, self.weights, self.labels))
        context = None if self.context is None else self.context[rows]
        return type(self)(self.ids[rows], self.keys[rows], self.p[rows], e, weights, labels, context)
