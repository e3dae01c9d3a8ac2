"""The audit's working store. It is on disk, so memory does not grow with keys or checkpoints."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Self, cast

from rocksdict import Options, Rdict, WriteBatch, WriteOptions

from alphapurse.weights import Checkpoint


class Scratch:
    def __init__(self, directory: Path) -> None:
        self._store = Rdict(str(directory), Options(raw_mode=True))
        self._unlogged = WriteOptions()
        self._unlogged.disable_wal = True  # type: ignore[method-assign, assignment]
        self.checkpoint = lru_cache(maxsize=16)(self._read_checkpoint)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._store.close()

    def keep(self, checkpoint: Checkpoint) -> None:
        self._store[b"checkpoint %d" % checkpoint.version] = checkpoint.to_bytes()

    def read_states(self, partition: int, keys: list[bytes]) -> list[bytes | None]:
        return cast(list[bytes | None], self._store.get([b"%d %b" % (partition, key) for key in keys]))

    def write_states(self, partition: int, states: Mapping[bytes, bytes | None]) -> None:
        batch = WriteBatch(raw_mode=True)
        for key, state in states.items():
            if state is None:
                batch.delete(b"%d %b" % (partition, key))
            else:
                batch.put(b"%d %b" % (partition, key), state)
        self._store.write(batch, self._unlogged)

    def _read_checkpoint(self, version: int) -> Checkpoint | None:
        data = self._store.get(b"checkpoint %d" % version)
        return None if data is None else Checkpoint.from_bytes(data)
