"""Asking for a cache line before it is needed."""

from typing import Any

from llvmlite import ir

from gpublast.kernels.cpu.simd.vectors import I8, I32, address, call, primitive


@primitive(None)
def prefetch(builder: Any, data: Any, index: Any) -> None:
    """Start loading an entry of a contiguous array. The index may be out of bounds."""
    place = address(builder, data, index, I8)
    call(builder, "prefetch.p0", ir.VoidType(), place, I32(0), I32(3), I32(1))  # to read data, in every level
