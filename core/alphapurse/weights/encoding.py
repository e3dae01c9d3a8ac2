"""Context as the network's inputs. The encoding is fixed with the checkpoint, so it never looks ahead.

A number becomes its normal score among earlier values, which no scale or heavy tail can upset. A known
category, or a gap in a field that often has gaps, becomes a token. Anything else is passed over.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphapurse.arrays import Bools, Floats
from alphapurse.compiling import compiled_in_place
from alphapurse.context import Context

Singles = NDArray[np.float32]
Tokens = NDArray[np.int32]

KNOTS = 16
NO_TOKEN = 0
# Differences of numbers within this bound can't overflow.
LARGEST = 1e300


class Inputs(NamedTuple):
    """One field a row, one test a column. `blank` marks the tests of which nothing was recognised."""

    scores: Singles
    tokens: Tokens
    blank: Bools


@dataclass(frozen=True, eq=False)
class Encoding:
    numeric_names: tuple[str, ...]
    knots: Floats  # For each numeric field, KNOTS rising values,
    scores: Floats  # and the normal score at each.
    gap_names: tuple[str, ...]
    vocabularies: dict[str, tuple[str, ...]]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.numeric_names, *self.vocabularies)))

    @property
    def is_empty(self) -> bool:
        return not self.names

    @cached_property
    def input_keys(self) -> list[tuple[str, ...]]:
        """What each row of the network's first layer stands for: the scores, then the tokens from 0."""
        return [
            *(("number", name) for name in self.numeric_names),
            ("nothing",),
            *(("gap", name) for name in self.gap_names),
            *(("category", name, value) for name, values in self.vocabularies.items() for value in values),
        ]

    @cached_property
    def _category_tokens(self) -> dict[str, dict[str, int]]:
        tokens: dict[str, dict[str, int]] = {name: {} for name in self.vocabularies}
        for token, key in enumerate(self.input_keys[len(self.numeric_names) :]):
            if key[0] == "category":
                tokens[key[1]][key[2]] = token
        return tokens

    def encode(self, context: Context) -> Inputs:
        size = len(context)
        values = np.empty((len(self.numeric_names), size))
        for row, name in enumerate(self.numeric_names):
            values[row] = context.number(name)
        scores = np.empty(values.shape, dtype=np.float32)
        blank = np.ones(size, dtype=np.bool_)
        _normal_scores(values, self.knots, self.scores, scores, blank)

        tokens = np.empty((len(self.gap_names) + len(self.vocabularies), size), dtype=np.int32)
        for row, name in enumerate(self.gap_names):
            tokens[row] = np.isnan(context.number(name)) * (row + 1)
        for row, (name, known) in enumerate(self._category_tokens.items(), len(self.gap_names)):
            found = map(known.get, context.category(name).tolist(), repeat(NO_TOKEN))
            tokens[row] = np.fromiter(found, np.int32, size)
        if len(tokens):
            blank &= ~tokens.any(axis=0)
        return Inputs(scores, tokens, blank)

    def is_sound(self) -> bool:
        return (
            self.knots.shape == self.scores.shape == (len(self.numeric_names), KNOTS)
            and bool((np.abs(self.knots) <= LARGEST).all() and (np.abs(self.scores) <= 10).all())
            and bool((np.diff(self.knots) >= 0).all())
        )


@compiled_in_place
def _normal_scores(values: Floats, knots: Floats, scores: Floats, out: Singles, blank: Bools) -> None:
    for field in range(values.shape[0]):
        at, score = knots[field], scores[field]
        for test in range(values.shape[1]):
            value = values[field, test]
            present = value == value
            blank[test] &= not present
            value = min(max(value, at[0]), at[KNOTS - 1]) if present else at[0]
            low = 8 * (at[8] <= value)
            low += 4 * (at[low + 4] <= value)
            low += 2 * (at[low + 2] <= value)
            low += at[low + 1] <= value
            high = min(low + 1, KNOTS - 1)
            along = (value - at[low]) / max(at[high] - at[low], 5e-324)
            out[field, test] = score[low] + along * (score[high] - score[low]) if present else 0.0
