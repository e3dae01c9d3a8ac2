"""The one reader of files of tests. A file is checked whole before its first row is given out.

Standard input, named "-", can't be: its rows are given as they arrive, and an error comes in its turn.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from alphapurse.arrays import Floats
from alphapurse.errors import InputError
from alphapurse_worker.offline.formats.detection import open_table
from alphapurse_worker.offline.formats.source import OnWait, is_standard_input, open_source
from alphapurse_worker.offline.options import FileOptions
from alphapurse_worker.offline.progress import progress_bar
from alphapurse_worker.offline.reading.convert import Converter
from alphapurse_worker.offline.reading.rows import FileRows
from alphapurse_worker.offline.reading.screen import Screen
from alphapurse_worker.offline.reading.spool import Spool


@dataclass(frozen=True)
class OpenFile:
    """A file's `chunks` can be gone through again. Standard input's can't, and it has no count or digest."""

    chunks: Iterable[FileRows]
    screen: Screen
    count: int | None = None
    digest: str | None = None


@contextmanager
def open_rows(
    path: Path | str, options: FileOptions, first_number: int = 1, on_wait: OnWait = None
) -> Iterator[OpenFile]:
    """`first_number` is the id of the first row, where the file has no ids."""
    calibrate = _read_calibration(options)
    with open_source(path, on_wait) as source:
        table = open_table(source, options)
        chunks = Converter(source.name, table, options, calibrate, first_number)
        screen = Screen(source.name, options)
        if is_standard_input(path):
            yield OpenFile(_screened(chunks, screen), screen)
            return
        with tempfile.TemporaryFile() as file:
            spool = Spool(file)
            with progress_bar("Checking") as report:
                for rows in chunks:
                    screen.add(rows)
                    spool.add(rows)
                    report(table.share_read(), spool.count)
            screen.finish()
            yield OpenFile(spool, screen, spool.count, spool.digest)


def _screened(chunks: Iterable[FileRows], screen: Screen) -> Iterator[FileRows]:
    for rows in chunks:
        screen.add(rows)
        screen.check_if_grown()
        yield rows
    screen.finish()


def _read_calibration(options: FileOptions) -> Callable[[Floats], Floats]:
    """The null scores are in the column of the same name, or alone. With labels, only the nulls count."""
    if options.calibration is None:
        return np.asarray
    from alphapurse.calibration import EmpiricalNull

    wanted = FileOptions(
        score_column=options.score_column,
        calibration=options.calibration,
        label_column=options.label_column,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    try:
        scores = _null_scores(options.calibration, wanted)
    except InputError as error:
        if error.reason != "column" or wanted.label_column is None:
            raise
        scores = _null_scores(options.calibration, replace(wanted, label_column=None))
    if not len(scores):
        raise InputError(f"{options.calibration}: expected the scores of known nulls, and found none")
    return EmpiricalNull(scores, tail=options.score_tail).p_values


def _null_scores(path: Path, options: FileOptions) -> Floats:
    with open_source(path) as source:
        chunks = Converter(source.name, open_table(source, options), options, np.asarray)
        parts = [rows.p if rows.labels is None else rows.p[rows.labels == 0] for rows in chunks]
    scores: Floats = np.concatenate([np.empty(0), *parts])
    return scores[~np.isnan(scores)]
