"""The folder of `decide --state`.

Invariant: no decision leaves the process before the state that paid for it is on disk, and that state is
replaced in one step. A file's answers are stored first and kept until they have been written out whole, so
a run that is cut short at any point can be repeated: it either starts afresh or only writes them again.
"""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from alphapurse.errors import AlphapurseError, InputError, UsageError
from alphapurse.saving import DRAFT_SUFFIX, replace_file

VERSION = 1
_MAGIC = b"alphapurse decide state\n"


@dataclass(frozen=True)
class Saved:
    """`rows` counts every row so far. `digest` is the latest file's, and `answers` names its output."""

    decider: bytes | None = None
    rows: int = 0
    digest: str | None = None
    answers: str | None = None


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.saved = _read(path / "state")

    @property
    def undelivered(self) -> Path | None:
        """The answers that the latest run paid for but didn't finish writing."""
        name = self.saved.answers
        return self.path / name if name is not None and (self.path / name).is_file() else None

    def save(self, saved: Saved) -> None:
        body = msgspec.msgpack.encode(saved)
        replace_file(self.path / "state", [_MAGIC, bytes([VERSION]), hashlib.sha256(body).digest(), body])
        self.saved = saved

    def store_answers(self, suffix: str, parts: Iterable[bytes]) -> str:
        """Named by their first row, so that an earlier run's undelivered answers are never overwritten."""
        name = f"answers-from-row-{self.saved.rows + 1}.{suffix}"
        replace_file(self.path / name, parts)
        return name

    def discard_unpaid(self) -> None:
        """What a run left when it died before saving. Nothing in it was paid for."""
        for leftover in (
            *self.path.glob(f"answers-from-row-{self.saved.rows + 1}.*"),
            *self.path.glob(f"state.*{DRAFT_SUFFIX}"),
        ):
            if leftover.name != self.saved.answers:
                leftover.unlink(missing_ok=True)


@contextmanager
def open_state(path: Path) -> Iterator[StateFolder]:
    """The system frees the lock when its process ends, however it ends."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"--state: can't make the folder {path} ({error.strerror}); name another") from None
    try:
        lock = FileLock(path / "lock").acquire(blocking=False)
    except Timeout:
        raise AlphapurseError(
            f"--state: another process is using {path}; nothing was decided, so try again when it has ended"
        ) from None
    with lock:
        folder = StateFolder(path)
        folder.discard_unpaid()
        yield folder


def _read(path: Path) -> Saved:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return Saved()
    rest = data.removeprefix(_MAGIC)
    version, checksum, body = rest[:1], rest[1:33], rest[33:]
    if data.startswith(_MAGIC) and version > bytes([VERSION]):
        raise InputError(
            f"{path}: has format {version[0]}, from a newer release, and this one reads {VERSION}; "
            "upgrade alphapurse",
            "version",
        )
    if not data.startswith(_MAGIC) or hashlib.sha256(body).digest() != checksum:
        raise InputError(
            f"{path}: damaged, or not a state of `decide`; restore it from a copy. A new folder would start "
            "every key's wealth again",
            "state",
        )
    return msgspec.msgpack.decode(body, type=Saved)
