"""Bit counts and searches that both back ends compile. kernels/cuda/launch.py gives the device's own counts."""

from typing import Any

from numba import types
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic, overload
from numpy import int64

from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import Array

Bits = Any  # 64 bits, unsigned


def leading_zeros(bits: Bits) -> int:
    return 64 - int(bits).bit_length()


def trailing_zeros(bits: Bits) -> int:
    return (int(bits) & -int(bits)).bit_length() - 1 if bits else 64


def count_ones(bits: int) -> int:
    """Of a signed 64-bit word."""
    return (int(bits) % 2**64).bit_count()


def choose(condition: bool, then: int, otherwise: int) -> int:
    """With no branch, for a condition that cannot be predicted."""
    return then if condition else otherwise


@intrinsic  # type: ignore[untyped-decorator]
def _select(context: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), emit


@overload(choose, target="cpu", strict=False, jit_options={"_nrt": False})  # type: ignore[untyped-decorator]
def _compile_choose(condition: Any, then: Any, otherwise: Any) -> Any:
    return lambda condition, then, otherwise: _select(condition, then, otherwise)


@intrinsic  # type: ignore[untyped-decorator]
def _ctpop(context: Any, bits: Any) -> Any:
    return bits(bits), lambda _context, builder, _signature, values: builder.ctpop(values[0])


@overload(count_ones, target="cpu", strict=False, jit_options={"_nrt": False})  # type: ignore[untyped-decorator]
def _compile_count_ones(bits: Any) -> Any:
    return lambda bits: _ctpop(bits)


@overload(leading_zeros, target="cpu", strict=False, jit_options={"_nrt": False})  # type: ignore[untyped-decorator]
def _compile_leading_zeros(bits: Any) -> Any:
    return lambda bits: int64(numbers.leading_zeros(bits))


@overload(trailing_zeros, target="cpu", strict=False, jit_options={"_nrt": False})  # type: ignore[untyped-decorator]
def _compile_trailing_zeros(bits: Any) -> Any:
    return lambda bits: int64(numbers.trailing_zeros(bits))


@inline
def window(words: Array, position: int) -> Bits:
    """The 32 two-bit letters from this position on, the first in the highest bits. It may be as low as -32."""
    at, shift = uint64(position + 32) >> uint64(5), (uint64(position) & uint64(31)) << uint64(1)
    return (words[at] << shift) | (words[at + uint64(1)] >> uint64(1) >> (uint64(63) - shift))


@inline
def owner(starts: Array, position: int) -> int:
    """The number of the sequence that holds this position."""
    low, count = 0, len(starts) - 1
    while count > 1:
        half = count >> 1
        low = choose(starts[uint64(low + half)] <= position, low + half, low)
        count -= half
    return low
