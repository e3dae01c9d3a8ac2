"""Small files for the reader's and the commands' tests."""

import warnings

import numpy as np

from alphapurse_worker.files.options import FileOptions
from alphapurse_worker.files.reader import read_all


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
