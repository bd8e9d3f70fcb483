"""The ways in which a register holds alignment cells. A kernel is written once, over any of them.

PACKED    Two half-precision numbers, for sm_80 and later. Whole numbers are exact up to 2,048. Sums round to the
          nearest, and ties to even, in the emulator too; so a score that has once reached 2,048 never reads as less.
DPX       Two 16-bit integers, for sm_90 and sm_100, which add and take a maximum in one instruction. Sums wrap, but
          only after a score has passed 16,383.
PORTABLE  One 32-bit integer, for any card.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.cuda.lanes import I32, WARP, WORDS, Emitter, emit_larger, lanewise, primitive, tile_type
from gpublast.kernels.layout import Array

_Emit = Callable[..., Any]
_FLOATS = ir.VectorType(ir.FloatType(), WARP)
_INTEGERS = ir.VectorType(I32, WARP)
_SHORTS = ir.VectorType(ir.IntType(16), 2 * WARP)
_HALF_ONES = 0x3C003C00


class Cells(NamedTuple):
    name: str
    dtype: Any
    width: int  # cells in a register
    exact_below: int
    highest_value: int
    add: _Emit
    add_floored: _Emit  # the sum, or zero if that is more
    add_at_least: _Emit  # the sum of the first two, or the third, or zero, whichever is most
    maximum: _Emit
    highest: _Emit  # the maximum over a tile
    above: Any  # all ones in the cells where a > b; DPX has none, since the scan does not use it
    gaps_along: _Emit

    def words(self, numbers: Array) -> Array:
        """The last axis, packed into registers."""
        return np.ascontiguousarray(numbers, self.dtype).view(np.uint32)

    def word(self, number: int) -> int:
        """A register with this in every cell."""
        return int(self.words(np.full(self.width, number))[0])


def _cells(
    name: str,
    dtype: Any,
    exact_below: int,
    add: _Emit,
    add_floored: _Emit,
    larger: _Emit,
    above: _Emit | None,
    fused: _Emit | None = None,
) -> Cells:
    def add_at_least(e: Emitter, a: Any, b: Any, c: Any) -> Any:
        return larger(e, add_floored(e, a, b), c)

    def highest(e: Emitter, tile: list[Any]) -> Any:
        while len(tile) > 1:  # as a tree, so that the steps overlap
            tile = [*tile[2:], larger(e, *tile[:2])]
        return tile[0]

    def gaps_along(e: Emitter, gap: Any, opened: list[Any], extension: Any) -> list[Any]:
        """The best gap that enters each column of a tile, and then the one that leaves it."""
        gaps = [gap]
        for cell in opened:
            gaps.append(larger(e, add(e, gaps[-1], extension), cell))
        return gaps

    return Cells(
        name,
        dtype,
        4 // np.dtype(dtype).itemsize,
        exact_below,
        int((np.finfo if np.dtype(dtype).kind == "f" else np.iinfo)(dtype).max),
        lanewise(add),
        lanewise(add_floored),
        lanewise(fused or add_at_least),
        lanewise(larger),
        primitive(WORDS)(highest),
        above and lanewise(above),
        primitive(lambda gap, opened, extension: tile_type(len(opened) + 1))(gaps_along),
    )


def _to_float(e: Emitter, half: Any) -> Any:
    builder = e.builder
    size = builder.shl(builder.and_(half, e.spread(0x7FFF)), e.spread(13))
    finite = builder.fmul(builder.bitcast(size, _FLOATS), _FLOATS([2.0**112] * WARP))
    is_finite = builder.icmp_unsigned("<", size, e.spread(0x7C00 << 13))
    bits = builder.select(is_finite, builder.bitcast(finite, _INTEGERS), builder.or_(size, e.spread(0x7F800000)))
    return builder.bitcast(builder.or_(bits, builder.shl(builder.and_(half, e.spread(0x8000)), e.spread(16))), _FLOATS)


def _to_half(e: Emitter, number: Any) -> Any:
    """For the sum of two halves, which is exact if it is subnormal. Rounding it twice does no harm at 24 bits."""
    builder = e.builder
    sign = builder.and_(builder.lshr(builder.bitcast(number, _INTEGERS), e.spread(16)), e.spread(0x8000))
    scaled = builder.bitcast(builder.fmul(number, _FLOATS([2.0**-112] * WARP)), _INTEGERS)
    size = builder.and_(scaled, e.spread(0x7FFFFFFF))
    nudge = builder.add(builder.and_(builder.lshr(size, e.spread(13)), e.spread(1)), e.spread(0xFFF))
    half = builder.lshr(builder.add(size, nudge), e.spread(13))
    infinity = e.spread(0x7C00)
    return builder.or_(builder.select(builder.icmp_unsigned("<", half, infinity), half, infinity), sign)


def _packed(instruction: str, emulate: _Emit, *constants: int) -> _Emit:
    """One PTX instruction. The emulator's version is a function of its own, which keeps kernels quick to compile."""

    def emit(e: Emitter, a: Any, b: Any) -> Any:
        if e.is_gpu:
            operands = ", ".join(f"${number}" for number in range(3 + len(constants)))
            return e.ptx(f"{instruction} {operands};", a, *map(I32, constants), b)
        if (function := e.builder.module.globals.get(instruction)) is None:
            function = ir.Function(e.builder.module, ir.FunctionType(_INTEGERS, [_INTEGERS] * 2), instruction)
            function.linkage = "linkonce_odr"
            function.attributes.add("noinline")
            inner = Emitter(e.context, builder := ir.IRBuilder(function.append_basic_block()))
            low, high = (
                emulate(inner, *(_to_float(inner, builder.lshr(word, shift)) for word in function.args))
                for shift in map(inner.spread, (0, 16))
            )
            builder.ret(builder.or_(low, builder.shl(high, inner.spread(16))))
        return e.builder.call(function, [a, b])

    return emit


def _larger_float(e: Emitter, a: Any, b: Any) -> Any:
    return e.builder.select(e.builder.fcmp_ordered(">", a, b), a, b)


def _shorts(instruction: str, emulate: _Emit) -> _Emit:
    def emit(e: Emitter, a: Any, b: Any) -> Any:
        if e.is_gpu:
            return e.ptx(f"{instruction} $0, $1, $2;", a, b)
        return e.builder.bitcast(emulate(e, e.builder.bitcast(a, _SHORTS), e.builder.bitcast(b, _SHORTS)), _INTEGERS)

    return emit


_add_shorts = _shorts("add.s16x2", lambda e, a, b: e.builder.add(a, b))
_larger_shorts = _shorts("max.s16x2", emit_larger)
_larger_shorts_floored = _shorts("max.s16x2.relu", lambda e, a, b: emit_larger(e, emit_larger(e, a, b), _SHORTS(None)))


PACKED = _cells(
    "packed",
    np.float16,
    2048,
    _packed("add.rn.f16x2", lambda e, a, b: _to_half(e, e.builder.fadd(a, b))),
    _packed(
        "fma.rn.relu.f16x2",
        lambda e, a, b: _to_half(e, _larger_float(e, e.builder.fadd(a, b), _FLOATS(None))),
        _HALF_ONES,
    ),
    _packed("max.f16x2", lambda e, a, b: _to_half(e, _larger_float(e, a, b))),
    _packed(
        "set.gt.u32.f16x2",
        lambda e, a, b: e.builder.select(e.builder.fcmp_ordered(">", a, b), e.spread(0xFFFF), e.spread(0)),
    ),
)
DPX = _cells(
    "dpx",
    np.int16,
    2**14 - 1,
    _add_shorts,
    lambda e, a, b: _larger_shorts_floored(e, _add_shorts(e, a, b), e.spread(0)),
    _larger_shorts,
    None,
    lambda e, a, b, c: _larger_shorts_floored(e, _add_shorts(e, a, b), c),
)
PORTABLE = _cells(
    "portable",
    np.int32,
    2**31 - 1,
    lambda e, a, b: e.builder.add(a, b),
    lambda e, a, b: emit_larger(e, e.builder.add(a, b), e.spread(0)),
    emit_larger,
    lambda e, a, b: e.builder.sext(e.builder.icmp_signed(">", a, b), a.type),
)


def halves(e: Emitter, a: Any, a_half: int, b: Any, b_half: int) -> Any:
    """A register whose low half is this half of a, and whose high half is that half of b."""
    if e.is_gpu:
        return e.ptx(f"prmt.b32 $0, $1, $2, {0x5410 + 0x22 * a_half + 0x2200 * b_half};", a, b)
    low = e.builder.and_(e.builder.lshr(a, e.spread(16 * a_half)), e.spread(0xFFFF))
    return e.builder.or_(low, e.builder.shl(e.builder.lshr(b, e.spread(16 * b_half)), e.spread(16)))


@functools.cache
def spread_over(registers: int) -> _Emit:
    """A primitive that makes a tile with one word in all its registers."""
    return primitive(tile_type(registers))(lambda e, word: [word] * registers)
