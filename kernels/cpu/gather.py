"""Emit a load of 32 bits from a place of its own in each lane. No bounds are checked."""

from typing import Any

from llvmlite import ir

from gpublast.kernels.cpu.vectors import I8, I32, call


def gather(builder: Any, data: Any, offsets: Any, unit: Any) -> Any:
    """The offsets count integers of the type `unit`, and need no alignment."""
    count = offsets.type.count
    places = builder.gep(builder.bitcast(data, unit.as_pointer()), [offsets], source_etype=unit)
    places.type = ir.VectorType(I8.as_pointer(), count)  # llvmlite knows only of a single offset
    result, every = ir.VectorType(I32, count), ir.VectorType(ir.IntType(1), count)([1] * count)
    return call(builder, f"masked.gather.v{count}i32.v{count}p0", result, places, I32(1), every, result(None))
