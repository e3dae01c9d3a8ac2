"""What the library answers with."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from alphapurse.arrays import Bools, Floats, Ints, Objects
from alphapurse.engine import Outcome


@dataclass(frozen=True)
class Decision:
    """The verdict on one test, with the fields of the decision message. It is true if it is a discovery."""

    key: str
    index: int
    p: float
    level: float
    discovery: bool
    weight: float
    wealth: float
    rule: str
    model: int

    def __bool__(self) -> bool:
        return self.discovery


@dataclass(frozen=True, eq=False)
class Decisions:
    """The same by column, in input order. A row with no p-value has index 0 and NaN for a level."""

    key: Objects
    index: Ints
    p: Floats
    level: Floats
    discovery: Bools
    weight: Floats
    wealth: Floats
    rule: Objects
    model: Ints

    @classmethod
    def _blank(cls, key: Objects, rule: Objects) -> Self:
        size = len(key)
        return cls(
            key=key,
            index=np.empty(size, np.int64),
            p=np.empty(size),
            level=np.empty(size),
            discovery=np.empty(size, bool),
            weight=np.empty(size),
            wealth=np.empty(size),
            rule=rule,
            model=np.zeros(size, np.int64),
        )

    def _fill(self, rows: slice, outcome: Outcome, model: int) -> None:
        for name in ("index", "p", "level", "discovery", "weight", "wealth"):
            getattr(self, name)[rows] = getattr(outcome, name)
        if model:
            self.model[rows] = outcome.modelled * model

    def columns(self) -> dict[str, np.ndarray[Any, Any]]:
        return dict(vars(self))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, row: int) -> Decision:
        return Decision(**{name: column.item(row) for name, column in vars(self).items()})
