"""Decided tests as the learner keeps them. Every bound on its memory is here."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from alphapurse.arrays import Bools, Floats, Ints, Objects
from alphapurse.context import Context

WINDOW = 60_000
MAX_FIELDS = 128
MAX_TEXT = 200


@dataclass(frozen=True, eq=False)
class DecidedTests:
    context: Context
    p: Floats
    level: Floats
    weight: Floats
    discovery: Bools
    label: Floats  # 1 for a real effect, 0 for a null, NaN where unknown.

    @classmethod
    def empty(cls) -> Self:
        none = np.empty(0)
        return cls(Context(0), none, none, none, np.empty(0, dtype=np.bool_), none)

    @classmethod
    def concat(cls, parts: Sequence["DecidedTests"]) -> Self:
        """The latest WINDOW rows, with the fields most often present, in an order that no split changes."""
        parts = [cls.empty(), *parts]
        contexts = [part.context for part in parts]
        kept = sorted(name for name, _ in _by_presence(contexts)[:MAX_FIELDS])
        context = Context(
            sum(map(len, contexts)),
            {name: np.concatenate([c.number(name) for c in contexts]) for name, text in kept if not text},
            {name: np.concatenate([c.category(name) for c in contexts]) for name, text in kept if text},
        )
        columns = zip(*((r.p, r.level, r.weight, r.discovery, r.label) for r in parts), strict=True)
        return cls(context, *map(np.concatenate, columns))[-WINDOW:]

    def without(self, names: Collection[str]) -> Self:
        return replace(self, context=select(self.context, names, keep=False))

    def __len__(self) -> int:
        return len(self.p)

    def __getitem__(self, rows: slice | Ints | Bools) -> Self:
        columns = (self.p[rows], self.level[rows], self.weight[rows])
        return type(self)(self.context[rows], *columns, self.discovery[rows], self.label[rows])


@dataclass
class Backlog:
    """Tests that wait for the next fit. Only the latest WINDOW of them are ever used."""

    parts: list[DecidedTests]
    size: int = 0

    def add(self, rows: DecidedTests) -> None:
        if len(rows):
            self.parts.append(rows)
            self.size += len(rows)
        if len(self.parts) > 1000 or self.size > 2 * WINDOW:
            self.parts = [DecidedTests.concat(self.parts)]
            self.size = len(self.parts[0])

    def take(self) -> DecidedTests:
        rows = DecidedTests.concat(self.parts)
        self.parts, self.size = [], 0
        return rows


def own_copy(context: Context) -> Context:
    """A copy that the caller can't change, without names or categories too long to be worth keeping."""
    numbers = {name: np.array(x, np.float64) for name, x in context.numbers.items() if len(name) <= MAX_TEXT}
    categories = {name: _short(x) for name, x in context.categories.items() if len(name) <= MAX_TEXT}
    return Context(len(context), numbers, categories)


def select(context: Context, names: Collection[str], *, keep: bool = True) -> Context:
    return Context(
        len(context),
        {name: column for name, column in context.numbers.items() if (name in names) == keep},
        {name: column for name, column in context.categories.items() if (name in names) == keep},
    )


def presence(contexts: Sequence[Context]) -> Counter[tuple[str, bool]]:
    """How many rows have each field. A field is a name, and whether it holds text."""
    counts: Counter[tuple[str, bool]] = Counter()
    for context in contexts:
        for name, numbers in context.numbers.items():
            counts[name, False] += int(np.count_nonzero(numbers == numbers))
        for name, texts in context.categories.items():
            counts[name, True] += len(texts) - texts.tolist().count(None)
    return +counts


def _by_presence(contexts: Sequence[Context]) -> list[tuple[tuple[str, bool], int]]:
    return sorted(presence(contexts).items(), key=lambda entry: (-entry[1], entry[0]))


def _short(texts: Objects) -> Objects:
    return np.array([t if t is not None and len(t) <= MAX_TEXT else None for t in texts.tolist()], object)


Rows = DecidedTests  # Its name in release 0.1.0.
