"""A context's fields as a model reads them: numbers that came as text, and one record with no arrays."""

import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from alphapurse.context import MAX_NAMES, Context, Record

# Part of the checkpoint's format, and so not shared with the reader of files: a change would change weights.
_NUMBER = re.compile(r"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
_PLAIN_TYPES = frozenset({float, np.float64, str, type(None)})
_LARGEST_PLAIN_INTEGER = 2**63


def number_in(text: str | None) -> float:
    """NaN unless the text is a finite decimal number.

    >>> number_in("2.5"), number_in("-1e3"), number_in("2,5"), number_in("inf")
    (2.5, -1000.0, nan, nan)
    """
    number = float(text) if text is not None and _NUMBER.fullmatch(text) else math.nan
    return number if math.isfinite(number) else math.nan


def with_text_as_numbers(context: Context, names: Collection[str]) -> Context:
    """Under these names, text that spells a number becomes that number. Other text stays."""
    numbers, categories = dict(context.numbers), dict(context.categories)
    for name in categories.keys() & names:
        read = np.fromiter(map(number_in, categories[name].tolist()), np.float64, len(context))
        numbers[name] = np.where(np.isnan(read), context.number(name), read)
        categories[name] = categories[name].copy()
        categories[name][~np.isnan(read)] = None
    return Context(len(context), numbers, categories)


def plain_fields(record: Record) -> Mapping[str, float | str | None]:
    """The record's numbers and texts, as `Context.from_records` reads them. A number may not be finite."""
    if isinstance(record, list | tuple | np.ndarray) and getattr(record, "ndim", 1) == 1:
        record = {str(position): value for position, value in enumerate(record)}
    if type(record) is dict and len(record) <= MAX_NAMES:
        for name, value in record.items():
            is_plain = type(value) in _PLAIN_TYPES or (
                type(value) is int and abs(value) < _LARGEST_PLAIN_INTEGER
            )
            if not is_plain or type(name) is not str:
                break
        else:
            return record
    return Context.from_records([record]).records()[0]
