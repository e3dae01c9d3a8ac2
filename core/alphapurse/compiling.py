"""numba's decorator with the project's settings, typed so that callers keep their signatures.

Fast-math stays off: a replay must give the same bits however the events were batched.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Compile at first call, and keep the machine code on disk where there is somewhere to write."""
    return _cached(function)


def compiled_in_place(function: Function) -> Function:
    """For a loop that allocates nothing. Counting references to its array views would double its time."""
    return _cached(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile into each caller. Such a function can take others as arguments and still be cached."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def _cached(function: Function, **extra: bool) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", **extra}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install with no home directory.
        return cast(Function, numba.njit(**options)(function))
