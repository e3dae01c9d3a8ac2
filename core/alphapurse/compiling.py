"""numba's decorators with the project's settings, typed so that callers keep their signatures.

Fast-math stays off: a replay must give the same bits however the events were batched.

numba checks only a function's own file before it reuses machine code from disk, so it misses a change to a
function or constant that was inlined from another. Here the code is stored under a digest of every source
that the function's module imports from the project. A folder named by NUMBA_CACHE_DIR is read even where it
can't be written, so that an image can bring its machine code.
"""

# numba's events and cache have no annotations.
# mypy: allow-untyped-calls, allow-subclassing-any

import functools
import gc
import hashlib
import logging
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., object])

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)
_SILENT_SECONDS = 1.0
_NOTE = "alphapurse: compiling to machine code, which is kept for later runs"
# Compiling makes millions of objects. At Python's own threshold, a fifth of its time goes to the collector.
_COLLECTOR_THRESHOLD = 50_000


def compiled(function: Function) -> Function:
    """Compile at first call, and keep the machine code on disk where there is somewhere to write."""
    return _cached(function)


def compiled_in_place(function: Function) -> Function:
    """For a loop that allocates nothing. Counting references to its array views would double its time."""
    # `_nrt` is private to numba: pyproject.toml caps the version, and a test checks that it still works.
    return _cached(function, _nrt=False)


def kernel(function: Function) -> Function:
    """For small loops over bytes that call each other. Passing an array costs seven words, so they inline."""
    return _cached(function, _nrt=False, forceinline=True)


def inlined(function: Function) -> Function:
    """Compile into each caller. Such a function can take others as arguments and still be cached."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def bound(function: Callable[..., None], *arguments: object) -> Callable[[], None]:
    """A compiled function with its arguments. Finding their types anew takes ten times a short call."""
    if compile_for := getattr(function, "compile", None):  # not under NUMBA_DISABLE_JIT
        function = compile_for(tuple(map(numba.typeof, arguments)))
    return functools.partial(function, *arguments)


class _Compiling(event.TimingListener):
    """Tells of compiling: in the log where that takes INFO, or else on a terminal once it has taken a second.

    Meanwhile garbage is collected less often. numba compiles under one lock, so the calls never overlap.
    """

    def __init__(self) -> None:
        super().__init__()
        #: The function that is being compiled now. Those that it calls count as part of it.
        self.function: str | None = None
        self._outermost: object = None
        self._timer: threading.Timer | None = None
        self._has_told = False
        self._usual_threshold = 0

    @property
    def seconds(self) -> float:
        """The time that finished functions have taken to compile."""
        return float(self.duration) if self.done else 0.0

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        if self.function or function not in _OURS:
            return
        super().on_start(started)
        self.function, self._outermost = f"{function.__module__}.{function.__name__}", started.data
        self._usual_threshold = gc.get_threshold()[0]
        if 0 < self._usual_threshold < _COLLECTOR_THRESHOLD:
            gc.set_threshold(_COLLECTOR_THRESHOLD)
        if log.isEnabledFor(logging.INFO):
            log.info("Compiling", extra={"function": self.function})
        elif not self._has_told:
            self._timer = threading.Timer(max(_SILENT_SECONDS - self.seconds, 0), self._tell)
            self._timer.daemon = True
            self._timer.start()

    def on_end(self, ended: event.Event) -> None:
        if ended.data is self._outermost:
            super().on_end(ended)
            self.function = self._outermost = None
            gc.set_threshold(self._usual_threshold)
            if self._timer:
                self._timer.cancel()

    def _tell(self) -> None:
        self._has_told = True
        with suppress(AttributeError, OSError, ValueError):  # There is no standard error, or it is closed.
            if sys.stderr.isatty():
                print(_NOTE, file=sys.stderr, flush=True)


_OURS: set[Callable[..., object]] = set()
COMPILING = _Compiling()
event.register("numba:compile", COMPILING)


# What follows extends private parts of numba, which is capped for `_nrt` already. A test checks these too.
_WritableNamedFolder: Any = caching.CacheImpl._locator_classes[0]


class _NamedFolder(_WritableNamedFolder):
    def ensure_cache_path(self) -> None:
        if not Path(self.get_cache_path()).is_dir():
            super().ensure_cache_path()


class _Folders(caching.CompileResultCacheImpl):
    _locator_classes = [_NamedFolder, *caching.CacheImpl._locator_classes[1:]]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _Folders

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):  # The folder is read-only or full, and the code is in memory all the same.
            super().save_overload(signature, code)


def _cached(function: Function, **options: Any) -> Function:
    # numba names the cache's files after the function.
    function.__qualname__ += "_" + _digest_of_sources(function.__module__)
    _OURS.add(function)
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # A read-only install with no home directory has nowhere to write.
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


@functools.cache
def _digest_of_sources(module: str) -> str:
    packages = {"alphapurse", module.partition(".")[0]}
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found and name.partition(".")[0] in packages:
            found.add(name)
            waiting += _imported_by(name)
    digest = hashlib.blake2b(b"".join(map(_source, sorted(found))), digest_size=6)
    digest.update(repr(getattr(numba.config, "BOUNDSCHECK", None)).encode())
    return digest.hexdigest()


def _imported_by(module: str) -> Iterator[str]:
    for origin, names in _IMPORT.findall(_source(module)):
        for name in re.findall(r"\w+", names.partition(b"#")[0].decode()):
            submodule = f"{origin.decode()}.{name}"
            yield submodule if submodule in sys.modules else origin.decode()


@functools.cache
def _source(module: str) -> bytes:
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_bytes() if path and Path(path).is_file() else b""
