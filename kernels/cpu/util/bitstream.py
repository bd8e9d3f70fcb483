"""Streams of bits, and Elias's two codes for numbers from 1 up.

Bit 0 of a stream is the highest bit of its first byte. Reads and writes touch 8 bytes, so a stream needs `SLACK`
bytes after its end, and check no bounds. Writes need the stream to be zero from that place on.

gamma(n) is n in binary, after one zero fewer than it has digits; here n < 2**28.
delta(n) is gamma(the digits of n), then n in binary without its leading one; here n < 2**46.
"""

import sys
from typing import Any

from llvmlite import ir

from gpublast.kernels.cpu.simd.vectors import I64, address, call, primitive
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import Array

SLACK = 8
PEEKED = 56  # the bits of a peek that are sure to be the stream's, with one to spare


def _big_endian(builder: Any, word: Any) -> Any:
    return call(builder, "bswap.i64", I64, word) if sys.byteorder == "little" else word


@primitive(int)
def peek(builder: Any, stream: Any, at: Any) -> Any:
    """The bits from `at` on, the first of them highest."""
    word = builder.load(address(builder, stream, builder.lshr(at, I64(3)), I64), align=1)
    return builder.shl(_big_endian(builder, word), builder.and_(at, I64(7)))


@primitive(int)
def top(builder: Any, word: Any, width: Any) -> Any:
    """The highest bits of a word, from none to 63 of them, as a number."""
    return builder.lshr(builder.lshr(word, I64(1)), builder.sub(I64(63), width))


@primitive(int)
def leading_zeros(builder: Any, word: Any) -> Any:
    return call(builder, "ctlz.i64", I64, word, ir.IntType(1)(0))


@primitive(int)
def put(builder: Any, stream: Any, at: Any, value: Any, width: Any) -> Any:
    """Write the lowest bits of a value, from none to 57 of them, and return the place after them."""
    place = address(builder, stream, builder.lshr(at, I64(3)), I64)
    highest = builder.shl(builder.shl(value, I64(1)), builder.sub(I64(63), width))
    word = _big_endian(builder, builder.lshr(highest, builder.and_(at, I64(7))))
    builder.store(builder.or_(builder.load(place, align=1), word), place, align=1)
    return builder.add(at, width)


@inline
def digits(number: int) -> int:
    return int(64 - leading_zeros(number))


@inline
def gamma_bits(number: int) -> int:
    return 2 * digits(number) - 1


@inline
def delta_bits(number: int) -> int:
    return gamma_bits(digits(number)) + digits(number) - 1


@inline
def put_gamma(stream: Array, at: int, number: int) -> int:
    return int(put(stream, at, number, gamma_bits(number)))


@inline
def put_delta(stream: Array, at: int, number: int) -> int:
    length = digits(number)
    return int(put(stream, at, number + (length - 1 << length - 1), delta_bits(number)))


@inline
def get_gamma(stream: Array, at: int) -> tuple[int, int]:
    """The number at this place, and the place after it."""
    word = peek(stream, at)
    width = 2 * leading_zeros(word) + 1
    return top(word, width), at + width


@inline
def get_delta(stream: Array, at: int) -> tuple[int, int]:
    word = peek(stream, at)
    width = 2 * leading_zeros(word) + 1
    rest = top(word, width) - 1
    return 1 << rest | top(word << width, rest), at + width + rest
