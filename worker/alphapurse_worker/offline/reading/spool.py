"""Checked rows, parked in a nameless temporary file: memory stays flat, and the input is parsed only once."""

import hashlib
import os
from collections.abc import Iterator
from typing import IO

import msgspec
import numpy as np

from alphapurse.arrays import Floats
from alphapurse.context import Context
from alphapurse_worker.offline.reading.rows import FileRows


class _Parked(msgspec.Struct, array_like=True):
    ids: list[str | int]
    keys: list[str]
    p: bytes
    optional: list[bytes | None]
    numbers: dict[str, bytes] | None
    categories: dict[str, list[str | None]]


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._sizes: list[int] = []
        self._digest = hashlib.sha256()
        self.count = 0

    @property
    def digest(self) -> str:
        """Tells one file's tests from another's. Row numbers are left out, as they depend on earlier runs."""
        return self._digest.hexdigest()

    def add(self, rows: FileRows) -> None:
        context = rows.context or Context(len(rows))
        parked = _Parked(
            rows.ids,
            rows.keys,
            rows.p.tobytes(),
            [None if column is None else column.tobytes() for column in (rows.e, rows.weights, rows.labels)],
            None if rows.context is None else {name: x.tobytes() for name, x in context.numbers.items()},
            {name: column.tolist() for name, column in context.categories.items()},
        )
        self._file.seek(0, os.SEEK_END)
        self._sizes.append(self._file.write(msgspec.msgpack.encode(parked)))
        names = [name for name in rows.ids if isinstance(name, str)]
        self._digest.update(msgspec.msgpack.encode((names, rows.keys, parked.p, parked.optional[0])))
        self.count += len(rows)

    def __iter__(self) -> Iterator[FileRows]:
        start = 0
        for size in self._sizes:
            self._file.seek(start)
            start += size
            parked = msgspec.msgpack.decode(self._file.read(size), type=_Parked)
            e, weights, labels = (None if data is None else _floats(data) for data in parked.optional)
            context = None
            if parked.numbers is not None:
                context = Context(
                    len(parked.keys),
                    {name: _floats(data) for name, data in parked.numbers.items()},
                    {name: np.array(cells, dtype=object) for name, cells in parked.categories.items()},
                )
            yield FileRows(parked.ids, parked.keys, _floats(parked.p), e, weights, labels, context)


def _floats(data: bytes) -> Floats:
    return np.frombuffer(data).copy()
