"""A vector of 20 doubles, one for each standard letter, with +, - and *. LLVM leaves loops this short scalar.

No operation is fused or reordered, so the results are the same on every processor.
"""

import functools
import itertools
import operator
from typing import Any

from llvmlite import ir

from gpublast.kernels.cpu.simd.vectors import (
    I32,
    I64,
    REGISTER_BYTES,
    Opaque,
    address,
    broadcast,
    cgutils,
    numba_type,
    primitive,
    shuffle,
)
from gpublast.kernels.jit import before_compiling

COUNT = 20
# LLVM would widen one vector of 20 to 32, and spill it.
_PARTS = [ir.VectorType(ir.DoubleType(), size) for size in ((8, 8, 4) if REGISTER_BYTES == 64 else (4,) * 5)]
_FIRSTS = list(itertools.accumulate((part.count for part in _PARTS[:-1]), initial=0))
_DOUBLES = ir.LiteralStructType(_PARTS)
_TWENTY = Opaque("gpublast_twenty", _DOUBLES)


def _parts(builder: Any, value: Any) -> list[Any]:
    """A scalar is repeated."""
    if value.type == _DOUBLES:
        return [builder.extract_value(value, number) for number in range(len(_PARTS))]
    return [broadcast(builder, value, part.count) for part in _PARTS]


def _lower(name: str, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.pack_struct(builder, list(map(getattr(builder, name), *(_parts(builder, each) for each in values))))


def _places(builder: Any, array: Any) -> list[Any]:
    return [address(builder, array, I64(first), part) for first, part in zip(_FIRSTS, _PARTS, strict=True)]


@before_compiling
def _register_operators() -> None:
    from numba.extending import lower_builtin, type_callable

    twenty = numba_type(_TWENTY)
    scalar = numba_type(float)
    operands = (twenty, twenty), (twenty, scalar), (scalar, twenty)
    for name in ("add", "sub", "mul"):
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            type_callable(function)(lambda _: lambda a, b: twenty if (a, b) in operands else None)
            for pair in operands:
                lower_builtin(function, *pair)(functools.partial(_lower, f"f{name}"))


@primitive(_TWENTY)
def zeros(builder: Any) -> Any:
    return _DOUBLES(None)


@primitive(_TWENTY)
def get(builder: Any, array: Any, offset: Any = None) -> Any:
    places = _places(builder, builder.gep(array, [offset or I64(0)]))
    return cgutils.pack_struct(builder, [builder.load(place, align=8) for place in places])


@primitive(None)
def put(builder: Any, array: Any, vector: Any) -> None:
    for part, place in zip(_parts(builder, vector), _places(builder, array), strict=True):
        builder.store(part, place, align=8)


@primitive(_TWENTY)
def with_first(builder: Any, vector: Any, value: Any) -> Any:
    return builder.insert_value(vector, builder.insert_element(builder.extract_value(vector, 0), value, I32(0)), 0)


@primitive(_TWENTY)
def lesser(builder: Any, a: Any, b: Any) -> Any:
    pairs = zip(_parts(builder, a), _parts(builder, b), strict=True)
    return cgutils.pack_struct(builder, [builder.select(builder.fcmp_ordered("<", x, y), x, y) for x, y in pairs])


@primitive(float)
def total(builder: Any, vector: Any) -> Any:
    def part(of: Any, first: int, count: int) -> Any:
        return shuffle(builder, of, of, range(first, first + count))

    a, b, c, d, e = (part(each, at, 4) for each in _parts(builder, vector) for at in range(0, each.type.count, 4))
    four = builder.fadd(builder.fadd(builder.fadd(a, c), builder.fadd(b, d)), e)
    two = builder.fadd(part(four, 0, 2), part(four, 2, 2))
    return builder.fadd(*(builder.extract_element(two, I32(lane)) for lane in (0, 1)))
