"""The quick way through lines that hold nothing odd: Arrow parts them, and reads their numbers."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from alphapurse.arrays import Floats
from alphapurse_worker.offline.formats.table import ROWS_IN_A_BLOCK, Block, QuickCells


class _ArrowCells(QuickCells):
    def __init__(self, texts: Any) -> None:
        self._texts = texts

    @cached_property
    def _cells(self) -> list[str]:
        cells: list[str] = self._texts.to_pylist()
        return cells

    @cached_property
    def numbers(self) -> Floats | None:
        for has_gaps in (False, True):
            texts = self._texts
            if has_gaps:
                texts = pc.replace_substring_regex(texts, "^(NA)?$", "nan")
            try:
                doubles = texts.cast(pa.float64())
            except pa.ArrowInvalid:
                continue
            # Not by to_numpy, which would import pandas.
            return np.frombuffer(doubles.buffers()[1], np.float64, len(doubles), 8 * doubles.offset).copy()
        return None

    def __len__(self) -> int:
        return len(self._texts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __getitem__(self, rows: Any) -> Any:
        return self._texts[rows].to_pylist() if isinstance(rows, slice) else self._cells[rows]


def clean_blocks(
    lines: Sequence[str], first_line: int, separator: str, width: int, main: int, positions: Collection[int]
) -> list[Block] | None:
    """None unless each line is one whole row, with a plain number or a gap at `main`."""
    data = "".join(lines).encode()
    if b"\0" in data or data.startswith(b"\xef\xbb\xbf"):
        return None
    has_quotes = b'"' in data
    names = list(map(str, range(width)))
    wanted = names if has_quotes else [names[position] for position in positions]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, quote_char=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
            ),
        )
    except pa.ArrowException:
        return None
    if table.num_rows != len(lines):
        return None
    columns = {int(name): table[name].combine_chunks() for name in wanted}
    for position, column in columns.items() if has_quotes else ():
        if pc.any(pc.match_substring(column, '"')).as_py():
            if not pc.all(pc.match_substring_regex(column, '^("[^"]*"|[^"]*)$')).as_py():
                return None
            columns[position] = pc.utf8_trim(column, '"')
    if (values := _ArrowCells(columns[main]).numbers) is None:
        return None
    # A row with a gap there may be an empty one.
    if any(not re.search(r"[^\W_]", lines[row]) for row in np.flatnonzero(np.isnan(values)).tolist()):
        return None
    return [
        Block(
            range(first_line + start, first_line + min(start + ROWS_IN_A_BLOCK, len(lines))),
            {at: _ArrowCells(columns[at][start : start + ROWS_IN_A_BLOCK]) for at in positions},
        )
        for start in range(0, len(lines), ROWS_IN_A_BLOCK)
    ]
