"""Bit counts and searches that both back ends compile. kernels/cuda/launch.py gives the device's own counts."""

from typing import Any

from numpy import float32, int64

from gpublast.kernels.jit import before_compiling, inline, uint64
from gpublast.kernels.layout import Array

Bits = Any  # 64 bits, unsigned
_NEAR = 32


def leading_zeros(bits: Bits) -> int:
    return 64 - int(bits).bit_length()


def trailing_zeros(bits: Bits) -> int:
    return (int(bits) & -int(bits)).bit_length() - 1 if bits else 64


def count_ones(bits: int) -> int:
    """Of a signed 64-bit word."""
    return (int(bits) % 2**64).bit_count()


@before_compiling
def _register_counts() -> None:
    from numba.cpython.unsafe import numbers
    from numba.extending import intrinsic, overload

    options = {"target": "cpu", "strict": False, "jit_options": {"_nrt": False}}
    ones = intrinsic(lambda typing, bits: (bits(bits), lambda _, builder, signature, values: builder.ctpop(values[0])))
    overload(count_ones, **options)(lambda bits: lambda bits: ones(bits))
    overload(leading_zeros, **options)(lambda bits: lambda bits: int64(numbers.leading_zeros(bits)))
    overload(trailing_zeros, **options)(lambda bits: lambda bits: int64(numbers.trailing_zeros(bits)))


@inline
def window(words: Array, position: int) -> Bits:
    """The 32 two-bit letters from this position on, the first in the highest bits. It may be as low as -32."""
    at = uint64(position + 32) >> uint64(5)
    shift = (uint64(position) & uint64(31)) << uint64(1)
    return (words[at] << shift) | (words[at + uint64(1)] >> uint64(1) >> (uint64(63) - shift))


@inline
def owner(starts: Array, position: int) -> int:
    """The number of the sequence that holds this position."""
    low = 0
    count = len(starts) - 1
    if count > 4 * _NEAR:  # many sequences tend to be of like lengths
        guess = int(float32(position) * (float32(count) / float32(starts[uint64(count)] + 1)))
        guess = min(max(guess - _NEAR // 2, 0), count - _NEAR)
        if starts[uint64(guess)] <= position < starts[uint64(guess + _NEAR)]:
            low = guess
            count = _NEAR
    while count > 1:
        half = count >> 1
        # LLVM would make a branch of a choice, or of a shift by 63, and that branch cannot be predicted.
        low += half & int(int64(starts[uint64(low + half)]) - int64(position) - 1) >> 62
        count -= half
    return low
