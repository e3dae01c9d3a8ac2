"""Small files for the reader's and the commands' tests."""

import csv
import io
import subprocess
import sys
import warnings

import numpy as np
from click.testing import CliRunner

from alphapurse.scenarios import simulate
from alphapurse_worker.cli.main import main
from alphapurse_worker.offline.options import FileOptions
from alphapurse_worker.offline.reading.reader import open_rows
from alphapurse_worker.offline.reading.rows import FileRows


def read_rows(path, options):
    with open_rows(path, options) as opened:
        yield from opened.chunks


def read_all(path, options):
    return FileRows.concat(list(read_rows(path, options)))


def write(folder, content, name="tests.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, **options):
    """The file's rows, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = read_all(write(folder, content), FileOptions(**options))
    return rows, [str(warning.message) for warning in caught if warning.category is not ResourceWarning]


def plain(rows):
    """Rows as values that compare equal."""
    p = [None if np.isnan(value) else value for value in rows.p.tolist()]
    return rows.ids, rows.keys, p, None if rows.context is None else rows.context.records()


def table(**columns):
    text = io.StringIO()
    rows = zip(*(np.asarray(column, dtype=object).tolist() for column in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([list(columns), *rows])
    return text.getvalue()


def scenario(name, size, seed=1):
    """A labelled table whose context columns x0 and x1 are the scenario's first two."""
    p, context, label = simulate(name, size, seed)
    x0, x1 = list(context.numbers.values())[:2]
    return table(p=p, x0=x0, x1=x1, label=label)


def run(*arguments):
    """The command, in this process."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def start(*arguments):
    """The command in a process of its own, with a pipe on each stream."""
    command = [sys.executable, "-m", "alphapurse_worker", *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def records(output):
    return list(csv.DictReader(io.StringIO(output, newline="")))
