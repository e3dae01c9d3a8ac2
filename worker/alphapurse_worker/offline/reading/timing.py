"""The columns that say when a result counts: lags, batches, starts, finishes, deadlines and actions."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from alphapurse.arrays import Bools, Floats, Objects
from alphapurse.context import Context
from alphapurse.rules.escrow import MOST_HELD
from alphapurse_worker.offline.reading.block_cells import BlockCells, where
from alphapurse_worker.offline.reading.columns import Columns
from alphapurse_worker.offline.reading.values import read_categories


class TimingReader:
    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        # With no column of starts, a row starts at its number.
        self._are_times: bool | None = False if columns.start is None else None

    def read(self, cells: BlockCells, row_numbers: Sequence[int], has_result: Bools) -> Context | None:
        """By the names of `Decider.test_many`'s arguments, and "actions". Times are seconds since 1970."""
        columns = self._columns
        numbers: dict[str, Floats] = {}
        labels: dict[str, Objects] = {}
        if columns.lag is not None:
            lags, others = cells.numbers(columns.lag)
            unfit = where((lags < 0) | (lags > MOST_HELD) | (lags > np.floor(lags)))
            unfit += where(np.isnan(lags) & has_result)
            cells.refuse(columns.lag, others + unfit, f"expected a lag, a whole number up to {MOST_HELD:,}")
            numbers["lags"] = lags
        if columns.batch is not None:
            labels["batches"] = read_categories(cells[columns.batch], range(cells.size))
        ends = [("finishes", "finish", columns.finish), ("deadlines", "deadline", columns.deadline)]
        if columns.finish is not None or columns.deadline is not None:
            starts = np.array(row_numbers, np.float64)
            if columns.start is not None:
                starts = self._moments(cells, columns.start)
                cells.refuse(columns.start, where(np.isnan(starts) & has_result), "expected the test's start")
            start = "its start" if columns.start is not None else "its row number, which stands for its start"
            numbers["starts"] = starts
            for name, noun, position in ends:
                if position is not None:
                    numbers[name] = self._moments(cells, position)
                    early = where(numbers[name] < starts)
                    cells.refuse(position, early, f"expected a {noun} no earlier than {start}")
        if columns.action is not None:
            actions = read_categories(cells[columns.action], where(~has_result))
            unknown = [row for row, action in enumerate(actions) if action not in (None, "start", "cancel")]
            cells.refuse(columns.action, unknown, "expected start or cancel")
            labels |= {"actions": actions} if actions.any() else {}
        return Context(cells.size, numbers, labels) if numbers or labels else None

    def _moments(self, cells: BlockCells, position: int) -> Floats:
        values, texts = cells.numbers(position)
        numbers = where(~np.isnan(values))
        if self._are_times is None and (numbers or texts):
            self._are_times = min(numbers + texts) in texts
        for row in texts if self._are_times else ():
            values[row] = _seconds(cells.text(position, row))
        if self._are_times:
            unread = numbers + [row for row in texts if math.isnan(values[row])]
            cells.refuse(position, unread, "expected a time such as 2026-03-01 or 2026-03-01T12:00")
        else:
            hint = ". Times need a --start-column too" if self._columns.start is None else ""
            cells.refuse(
                position, texts + where(np.isinf(values)), "expected a number, as the starts are", hint
            )
        return values


def _seconds(text: str) -> float:
    """A time with no zone is taken as UTC. NaN if it is no time."""
    try:
        moment = datetime.fromisoformat(text.strip().replace(" UTC", "Z").replace("/", "-"))
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
