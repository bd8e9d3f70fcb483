"""Asking for a cache line before it is needed."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpublast.kernels.cpu.vectors import I8, I32, call


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start loading an entry of a contiguous array. The index may be out of bounds."""

    def emit(target: Any, builder: Any, signature: Any, values: Any) -> None:
        data = target.make_array(array)(target, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), I8.as_pointer())
        call(builder, "prefetch.p0", ir.VoidType(), address, I32(0), I32(3), I32(1))  # to read data, in every level

    return types.void(array, types.int64), emit
