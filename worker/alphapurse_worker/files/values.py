"""A column of cells as numbers or as categories."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from alphapurse.arrays import Floats, Objects
from alphapurse_worker.files.cells import as_text, is_gap, read_number, read_plain_numbers

_WHOLE = re.compile(r"(-?[0-9]+)[.,]0")


def read_numbers(cells: Sequence[Any], decimal: str | None, typed: bool) -> tuple[Floats, list[int]]:
    """The values, NaN at each gap, and the rows that hold something else."""
    if not typed:
        values, left = read_plain_numbers(cells, decimal)
    else:
        values, left = _read_typed(cells)
    texts = {row: as_text(cells[row]) for row in left}
    # Only a text cell can have had a decimal comma.
    known = {text: read_number(text, decimal) for text in set(texts.values())}
    others = []
    for row, text in texts.items():
        number = known[text] if isinstance(cells[row], str) else read_number(text, ".")
        if number is None:
            others.append(row)
        else:
            values[row] = number
    return values, others


def _read_typed(cells: Sequence[Any]) -> tuple[Floats, list[int]]:
    if set(map(type, cells)) <= {float, int, type(None)}:
        try:
            return np.array(cells, dtype=np.float64), []
        except OverflowError:
            pass
    values = np.array([cell if type(cell) is float else math.nan for cell in cells])
    return values, [row for row, cell in enumerate(cells) if type(cell) is not float]


def read_categories(cells: Sequence[Any], rows: Sequence[int]) -> Objects:
    """Those rows' categories, and None elsewhere."""
    texts = [as_text(cells[row]) for row in rows]
    known = {text: _category(text) for text in set(texts)}
    categories = np.full(len(cells), None, dtype=object)
    categories[np.asarray(rows, dtype=np.int64)] = [known[text] for text in texts]
    return categories


def _category(text: str) -> str | None:
    """TRUE is true and 3.0 is 3, so that a category doesn't depend on the program that saved it."""
    if is_gap(text):
        return None
    text = text.strip()
    if text.casefold() in ("true", "false"):
        return text.casefold()
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def decimal_mark(cells: Sequence[Any]) -> str | None:
    """The mark in the first p-value that has one. A p-value has no thousands, so it can't mislead."""
    for cell in cells:
        if isinstance(cell, str) and (mark := re.search(r"[.,](?=[0-9])", cell)):
            return mark[0]
    return None
