"""Checks a table's cells and turns them into rows. A cell is read by itself, never by what comes later."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from alphapurse.arrays import Bools, Floats, Objects
from alphapurse.cells import as_text, read_label
from alphapurse.context import Context, Record
from alphapurse.errors import InputError
from alphapurse.values import ROUNDING, read_p, without_rounding
from alphapurse_worker.offline.formats.table import Block, Table
from alphapurse_worker.offline.options import FileOptions
from alphapurse_worker.offline.reading.columns import says_log
from alphapurse_worker.offline.reading.oddities import BOUNDED, MISSING, MIXED, SKIPPED, Oddities
from alphapurse_worker.offline.reading.rows import DEFAULT_KEY, FileRows
from alphapurse_worker.offline.reading.values import DecimalMarks, as_record, read_categories, read_numbers

_NEGLOG_HINT = "Is the column -log10 p? Then pass --p-scale neglog10"


class Converter:
    """`calibrate` turns scores into p-values. `first_number` is the id of the first row that has none."""

    def __init__(
        self,
        name: str,
        table: Table,
        options: FileOptions,
        calibrate: Callable[[Floats], Floats],
        first_number: int = 1,
    ) -> None:
        self._name, self._table, self._options, self._calibrate = name, table, options, calibrate
        self._next_number = first_number
        chosen_mark = {"point": ".", "comma": ",", None: None}[options.decimal]
        self._marks = DecimalMarks(chosen_mark, table.decimal, table.columns.value)
        self._tally = Oddities(name)
        self._with_numbers: set[str] = set()
        self._first_text: dict[str, str] = {}
        self._block = Block([], {})
        self._faults: dict[int, str] = {}

    def __iter__(self) -> Iterator[FileRows]:
        """The rows before an invalid one are still given, and then the error is raised."""
        for block in self._table.blocks:
            self._block = block
            self._faults = {row: f"{self._place(row)}: {fault}" for row, fault in block.faults.items()}
            rows = self._convert()
            if self._faults and not self._options.skip_invalid:
                if first := min(self._faults):
                    yield rows[:first]
                raise InputError(
                    f"{self._name}, {self._faults[first]}. --skip-invalid goes on past such rows"
                )
            yield rows
        for name, where in self._first_text.items():
            if name in self._with_numbers:
                self._tally.add(MIXED, 1, where)
        self._tally.warn()

    def _convert(self) -> FileRows:
        columns, size = self._table.columns, len(self._block.lines)
        amounts = columns.positions - {columns.id, columns.key, columns.label, columns.records}
        self._marks.learn({position: self._block.cells[position] for position in amounts})
        p = np.full(size, np.nan) if columns.value is None else self._p_values(columns.value)
        e = None if columns.e is None else self._e_values(columns.e)
        is_missing = np.isnan(p) if e is None else np.isnan(p) & np.isnan(e)
        rows = FileRows(
            ids=self._ids(columns.id),
            keys=[DEFAULT_KEY] * size if columns.key is None else self._keys(columns.key, is_missing),
            p=p,
            e=e,
            weights=None if columns.weight is None else self._weights(columns.weight),
            labels=None if columns.label is None else self._labels(columns.label),
            context=self._context() if columns.context else self._records(columns.records),
        )
        if invalid := sorted(self._faults):
            self._tally.add(SKIPPED, len(invalid), self._faults[invalid[0]])
            is_missing[invalid] = False
            for column in (rows.p, rows.e, rows.weights):
                if column is not None:
                    column[invalid] = np.nan
        if is_missing.any():
            self._tally.add(MISSING, int(is_missing.sum()), self._place(int(is_missing.argmax())))
        return rows

    def _p_values(self, position: int) -> Floats:
        if self._options.score_column is not None:
            scores, others = self._numbers(position)
            self._refuse(position, others, "expected a score")
            return self._calibrate(scores)
        is_log = self._options.p_scale == "neglog10"
        values, others = self._numbers(position, decimal_is_plain=True)
        unread = []
        # A number in brackets is no debit here.
        for row in sorted({*others, *_where(values < 0)}):
            if (reading := read_p(as_text(self._block.cells[position][row]), is_log)) is None:
                unread.append(row)
                continue
            values[row] = reading.value
            if reading.is_bound:
                self._tally.add(BOUNDED, 1, self._cell(position, row))
        if is_log:
            self._refuse(
                position, unread + _where(values < -ROUNDING), "expected -log10 p, which is 0 or more"
            )
            return np.power(10.0, -np.maximum(values, 0.0))
        expected = "expected a p-value from 0 to 1"
        self._refuse(position, unread + _where(values < 0), expected)
        if too_large := _where(values > 1 + ROUNDING):
            distinct, share = len(np.unique(values[too_large])), len(too_large) / len(values)
            is_surely_log = distinct >= (2 if share > 0.5 else max(10, len(values) / 50))
            # A tenth of the nulls have -log10 p over 1. A lone large value is more likely a total or a slip.
            may_be_log = (
                is_surely_log or (distinct >= 3 and share >= 0.05) or says_log(self._table.names[position])
            )
            hint = f". {_NEGLOG_HINT}" if may_be_log and not (values < 0).any() else ""
            self._refuse(position, too_large, expected, hint)
            # Skipping a log column's large values would test its small ones, upside down.
            if hint and is_surely_log:
                raise InputError(f"{self._name}, {self._faults[too_large[0]]}")
        return without_rounding(values) + 0.0

    def _e_values(self, position: int) -> Floats:
        values, others = self._numbers(position)
        self._refuse(position, others + _where(values < 0), "expected an e-value, which is 0 or more")
        return np.minimum(values, np.finfo(np.float64).max)

    def _weights(self, position: int) -> Floats:
        values, others = self._numbers(position)
        unusable = _where((values <= 0) | np.isinf(values))
        self._refuse(position, others + unusable, "expected a finite weight above 0, or nothing")
        return values

    def _labels(self, position: int) -> Floats:
        texts = list(map(as_text, self._block.cells[position]))
        known = {text: read_label(text) for text in set(texts)}
        unread = [row for row, text in enumerate(texts) if known[text] is None]
        self._refuse(position, unread, "expected a label: true, false, 1, 0, yes, no or nothing")
        return np.array([known[text] for text in texts], dtype=np.float64)

    def _keys(self, position: int, is_missing: Bools) -> list[str]:
        keys = [as_text(cell).strip() for cell in self._block.cells[position]]
        if self._options.events:
            return [key or DEFAULT_KEY for key in keys]
        if not all(keys):
            empty = [row for row, key in enumerate(keys) if not key and not is_missing[row]]
            self._refuse(position, empty, "expected a key, which says whose wealth pays for the test")
        return keys

    def _ids(self, position: int | None) -> list[str | int]:
        numbers = range(self._next_number, self._next_number + len(self._block.lines))
        self._next_number = numbers.stop
        if position is None:
            return list(numbers)
        cells = self._block.cells[position]
        if not self._table.names[position]:  # An unnamed first column may be only a margin.
            cells = [None if cell == "" else cell for cell in cells]
        return [
            number if cell is None else cell if _fits_an_id(cell) else as_text(cell)
            for number, cell in zip(numbers, cells, strict=True)
        ]

    def _context(self) -> Context:
        numbers: dict[str, Floats] = {}
        categories: dict[str, Objects] = {}
        for name, position in self._table.columns.context.items():
            cells = self._block.cells[position]
            if name in self._options.categorical:
                categories[name] = read_categories(cells, range(len(cells)))
                continue
            values, others = self._numbers(position)
            if (is_finite := np.isfinite(values)).any():
                numbers[name] = np.where(is_finite, values, math.nan)
                self._with_numbers.add(name)
            if others:
                categories[name] = read_categories(cells, others)
                self._first_text.setdefault(name, self._cell(position, others[0]))
        return Context(len(self._block.lines), numbers, categories)

    def _records(self, position: int | None) -> Context | None:
        """Events' own contexts, typed as a worker takes them."""
        if position is None:
            return None
        records: list[Record] = []
        for row, cell in enumerate(self._block.cells[position]):
            try:
                records.append(as_record(cell))
            except ValueError:
                records.append(None)
                self._refuse(position, [row], "expected an object or array of numbers, text and booleans")
        return Context.from_records(records)

    def _numbers(self, position: int, decimal_is_plain: bool = False) -> tuple[Floats, list[int]]:
        """With `decimal_is_plain`, the column has no thousands, so either mark is a decimal one."""
        cells = self._block.cells[position]
        decimal = None if decimal_is_plain else self._marks.of(position)
        return read_numbers(cells, decimal, self._table.typed)

    def _refuse(self, position: int, rows: list[int], expected: str, hint: str = "") -> None:
        for row in rows:
            got = as_text(self._block.cells[position][row])
            column = self._table.names[position]
            self._faults.setdefault(
                row, f"{self._place(row)}, column {column!r}: {expected}, got {got[:60]!r}{hint}"
            )

    def _place(self, row: int) -> str:
        return f"{self._table.unit} {self._block.lines[row]}"

    def _cell(self, position: int, row: int) -> str:
        text = as_text(self._block.cells[position][row])
        return f"{self._place(row)}, column {self._table.names[position]!r} ({text[:40]!r})"


def _where(is_so: Bools) -> list[int]:
    rows: list[int] = np.flatnonzero(is_so).tolist()
    return rows


def _fits_an_id(cell: object) -> bool:
    return type(cell) is str or (type(cell) is int and -(2**63) <= cell < 2**63)
