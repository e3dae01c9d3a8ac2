"""A progress bar on standard error, shown only on a terminal and gone when it is done."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float | None, int], None]


@contextmanager
def progress_bar(doing: str, shown: bool = True) -> Iterator[Report]:
    """Gives a function to call with the share that is done, if known, and the count of rows."""
    if not (shown and sys.stderr.isatty()):
        yield lambda share, rows: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[rows]:,} rows"),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing, total=None, rows=0)
        yield lambda share, rows: bar.update(
            task, total=None if share is None else 1, completed=share, rows=rows
        )
