"""numba's decorators with the project's settings, typed so that callers keep their signatures.

Fast-math stays off: a replay must give the same bits however the events were batched.

numba checks only a function's own file before it reuses machine code from disk, so it misses a change to a
function or constant that was inlined from another. Here the code is stored under a digest of every source
that the function's module imports from the project.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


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


def _cached(function: Function, **options: bool) -> Function:
    decorate = functools.partial(numba.njit, nogil=True, error_model="numpy", **options)
    # numba names the cache's files after the function.
    function.__qualname__ += "_" + _digest_of_sources(function.__module__)
    with suppress(RuntimeError):  # A read-only install with no home directory has nowhere to write.
        return cast(Function, decorate(cache=True)(function))
    return cast(Function, decorate()(function))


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
