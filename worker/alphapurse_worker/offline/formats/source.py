"""A file's bytes, or standard input's, unpacked and in blocks."""

import bz2
import lzma
import os
import select
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

from alphapurse.errors import InputError

BLOCK_BYTES = 1 << 20
_FULL_PIPE = 16_384

# Called when standard input has given all that it has for now.
OnWait = Callable[[], None] | None

_UNPACKERS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(zlib.MAX_WBITS | 16),
    b"BZh91AY": bz2.BZ2Decompressor,
    b"\xfd7zXZ\0": lzma.LZMADecompressor,
}


def is_standard_input(path: Path | str) -> bool:
    return str(path) == "-"


class Source:
    """`head` is the first block of unpacked bytes, by which the format is told."""

    def __init__(self, name: str, file: IO[bytes], cleanup: ExitStack, on_wait: OnWait = None) -> None:
        self.name, self._file, self._cleanup, self._on_wait = name, file, cleanup, on_wait
        status = os.fstat(file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._bytes_read = 0
        blocks = self._read()
        first = _at_least(2, blocks)
        unpacker = next((make for magic, make in _UNPACKERS.items() if first.startswith(magic)), None)
        self._is_packed = unpacker is not None
        if unpacker is not None:
            blocks = self._unpack(chain([first], blocks), unpacker)
            first = _at_least(2, blocks)
        self.head, self._rest = first, blocks

    @property
    def share_read(self) -> float | None:
        return min(1.0, self._bytes_read / self.size) if self.size else None

    @property
    def is_quiet(self) -> bool:
        """Whether another read would wait for the writer."""
        return not self._has_more(0)

    def blocks(self) -> Iterator[bytes]:
        return chain([self.head], self._rest)

    def seekable(self) -> IO[bytes]:
        """The whole content, for formats that keep their index at the end."""
        if self.size is not None and not self._is_packed:
            self._file.seek(0)
            return self._file
        copy = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(self.blocks())
        copy.seek(0)
        return copy

    def _has_more(self, within: float) -> bool:
        if self.size is not None:
            return True
        return sys.platform != "win32" and bool(select.select([self._file], [], [], within)[0])

    def _read(self) -> Iterator[bytes]:
        """Hands over what has come, so that a pipe's rows are answered as they come."""
        while block := os.read(self._file.fileno(), BLOCK_BYTES):
            # A full pipe means a writer with more to say, and large blocks share the cost of saving state.
            while len(block) < BLOCK_BYTES and self._has_more(0.01 if len(block) >= _FULL_PIPE else 0):
                if not (more := os.read(self._file.fileno(), BLOCK_BYTES - len(block))):
                    self._bytes_read += len(block)
                    yield block
                    return  # A terminal reports its end only once.
                block += more
            self._bytes_read += len(block)
            yield block
            if self._on_wait is not None and self.is_quiet:
                self._on_wait()

    def _unpack(self, blocks: Iterator[bytes], make: Callable[[], Any]) -> Iterator[bytes]:
        """Bounded output at each step. Streams may follow one another, as bgzip writes them."""
        unpacker, ready = make(), b""
        try:
            for data in blocks:
                is_full = False
                while data or is_full:
                    if unpacker.eof:
                        if not (data := data.lstrip(b"\0")):
                            break
                        unpacker = make()
                    ready += unpacker.decompress(data, BLOCK_BYTES - len(ready))
                    data = unpacker.unused_data if unpacker.eof else getattr(unpacker, "unconsumed_tail", b"")
                    if is_full := len(ready) >= BLOCK_BYTES:
                        yield ready
                        ready = b""
                if ready:
                    yield ready
                    ready = b""
        except (zlib.error, lzma.LZMAError, OSError) as error:
            raise InputError(
                f"{self.name}: the compressed data is damaged ({error}); copy it again"
            ) from None
        if not unpacker.eof:
            raise InputError(f"{self.name}: the compressed data ends too soon; copy the file again")


def _at_least(size: int, blocks: Iterator[bytes]) -> bytes:
    data = b""
    while len(data) < size and (block := next(blocks, b"")):
        data += block
    return data


@contextmanager
def open_source(path: Path | str, on_wait: OnWait = None) -> Iterator[Source]:
    with ExitStack() as cleanup:
        if is_standard_input(path):
            yield Source("standard input", sys.stdin.buffer, cleanup, on_wait)
            return
        try:
            file = cleanup.enter_context(Path(path).open("rb"))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; check the file's name and permissions") from None
        yield Source(str(path), file, cleanup)
