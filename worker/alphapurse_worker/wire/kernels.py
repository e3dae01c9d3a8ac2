"""numba's decorator for loops over bytes, which allocate nothing.

With reference counting on, each call that is handed an array pays two atomic operations, and scanning an
event takes several times as long.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=False, forceinline=True)(function)
    with suppress(RuntimeError):  # A read-only install has nowhere to keep the machine code.
        dispatcher.enable_caching()
    return cast(Function, dispatcher)
