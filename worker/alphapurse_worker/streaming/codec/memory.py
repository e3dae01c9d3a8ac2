"""C's memcpy for kernels. A compiled loop is much slower on short pieces."""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic


def _memcpy(_typing: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, count = ir.IntType(8).as_pointer(), arguments[2]
        target, source = (builder.inttoptr(address, pointer) for address in arguments[:2])
        copy = builder.module.declare_intrinsic("llvm.memcpy", [pointer, pointer, count.type])
        builder.call(copy, [target, source, count, ir.Constant(ir.IntType(1), 0)])

    return numba.void(numba.uintp, numba.uintp, numba.intp), generate


#: Takes the target's address, the source's address and the size.
memcpy = cast(Callable[[object, object, int], None], intrinsic(_memcpy))
