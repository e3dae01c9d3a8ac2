"""numba's decorator for loops over bytes, which allocate nothing.

Reference counting is off, since each call that is handed an array would pay two atomic operations. Calls
between kernels are inlined, since an array is passed as seven words. Either would slow the scanner badly.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "forceinline": True}


def kernel(function: Function) -> Function:
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # A read-only install has nowhere to keep the machine code.
        dispatcher.enable_caching()
    return cast(Function, dispatcher)


def _memcpy(_typing: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        target, source = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
        cgutils.raw_memcpy(builder, target, source, arguments[2], 1)  # type: ignore[no-untyped-call]

    return numba.void(numba.uintp, numba.uintp, numba.intp), generate


#: C's, for kernels: target address, source address, size. A compiled loop is much slower on short pieces.
memcpy = cast(Callable[[object, object, int], None], intrinsic(_memcpy))
