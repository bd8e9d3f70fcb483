"""Vector primitives, emitted as LLVM IR that LLVM lowers to AVX-512, AVX2 or NEON.

Lanes are signed, and arithmetic saturates. Loads and stores take flat offsets and check no bounds.
"""

import functools
import importlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir

from gpublast.kernels.instruction_sets import cpu_features
from gpublast.kernels.jit import Deferred
from gpublast.kernels.layout import CODES, Array

_WIDE = "avx512bw" in cpu_features()
_NEON = "neon" in cpu_features()
REGISTER_BYTES = 64 if _WIDE else 32 if "avx2" in cpu_features() else 16
PERMUTES_BYTES = _WIDE and "avx512vbmi" in cpu_features()
REGISTERS = 32 if _WIDE or _NEON else 16
LANES = 32 if _WIDE else 16  # 16-bit lanes in the vector that the primitives below work on

I8, I16, I32, I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_WORDS = ir.VectorType(I16, LANES)


def aligned(count: int, dtype: Any) -> Array:
    """An uninitialised array that starts on a cache line."""
    size = count * np.dtype(dtype).itemsize
    spare = np.empty(size + 64, np.uint8)
    start = -spare.ctypes.data % 64
    array: Array = spare[start : start + size].view(dtype)
    return array


# Helpers for code that emits IR.


class _Cgutils:
    """numba's module of that name, which is imported only once code is emitted."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("numba.core.cgutils"), name)


cgutils = _Cgutils()


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def lanewise(builder: Any, name: str, a: Any, b: Any) -> Any:
    return call(builder, f"{name}.v{a.type.count}i{a.type.element.width}", a.type, a, b)


def shuffle(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    chosen = list(lanes)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(I32, len(chosen)), chosen))


def concatenated(builder: Any, parts: list[Any]) -> Any:
    """Of 1, 2, 4, ... vectors of one type."""
    while len(parts) > 1:
        parts = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def broadcast(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), ir.Undefined), value, I32(0))
    return shuffle(builder, first, first, [0] * count)


def lane_bits(builder: Any, flags: Any) -> Any:
    """A vector of flags as an integer, lane 0 in the lowest bit."""
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), I64)


def address(builder: Any, data: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


class Opaque(NamedTuple):
    """A kind of value, of this LLVM type, that only primitives look into."""

    name: str
    lowered: Any


VECTOR = Opaque("gpublast_vector", _WORDS)


@functools.cache
def numba_type(kind: Any) -> Any:
    """Of None, a type of Python's or NumPy's numbers, an `Opaque`, or a tuple of those."""
    from numba import extending, from_dtype, types

    if isinstance(kind, Opaque):
        opaque = type(kind.name, (types.Type,), {})
        extending.register_model(opaque)(lambda *given: extending.models.PrimitiveModel(*given, kind.lowered))
        return opaque(kind.name)
    if isinstance(kind, tuple):
        return types.BaseTuple.from_types(list(map(numba_type, kind)))
    return types.void if kind is None else from_dtype(np.dtype(kind))


def primitive(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `emit(builder, *values)` callable from kernels. Arrays arrive as pointers and integers as 64 bits."""
    return lambda emit: cast(Callable[..., Any], Deferred(emit, functools.partial(_intrinsic, result)))


def _intrinsic(result: Any, emit: Callable[..., Any]) -> Any:
    from numba import extending, types

    def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        values = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True):
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.int64)
            values.append(value)
        emitted = emit(builder, *values)
        return context.get_dummy_value() if result is None else emitted

    def declare(typing: Any, *kinds: Any) -> Any:
        return numba_type(result)(types.StarArgTuple.from_types(kinds)), lower

    declare.__name__ = emit.__name__
    return extending.intrinsic(declare)


@primitive(VECTOR)
def splat(builder: Any, value: Any) -> Any:
    return broadcast(builder, builder.trunc(value, I16), LANES)


@primitive(VECTOR)
def ramp(builder: Any, stride: Any) -> Any:
    """0, stride, 2 * stride, ..."""
    return builder.mul(broadcast(builder, builder.trunc(stride, I16), LANES), _WORDS(list(range(LANES))))


@primitive(VECTOR)
def load(builder: Any, words: Any, offset: Any) -> Any:
    return builder.load(address(builder, words, offset, _WORDS), align=2)


@primitive(None)
def store(builder: Any, words: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, address(builder, words, offset, _WORDS), align=2)


@primitive(None)
def store_bytes(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    """Store each lane, which must be from 0 to 255, as a byte."""
    narrow = builder.trunc(vector, ir.VectorType(I8, LANES))
    if REGISTER_BYTES == 32:  # LLVM would narrow each step that led to the vector
        packed = call(builder, "x86.avx2.packuswb", ir.VectorType(I8, 32), vector, vector)
        narrow = shuffle(builder, packed, packed, [*range(8), *range(16, 24)])
    builder.store(narrow, address(builder, data, offset, narrow.type), align=1)


@primitive(VECTOR)
def add(builder: Any, a: Any, b: Any) -> Any:
    return lanewise(builder, "sadd.sat", a, b)


@primitive(VECTOR)
def subtract(builder: Any, a: Any, b: Any) -> Any:
    return lanewise(builder, "ssub.sat", a, b)


@primitive(VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return lanewise(builder, "smax", a, b)


@primitive(VECTOR)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return lanewise(builder, "smin", a, b)


@primitive(VECTOR)
def where_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a > b, and `otherwise` in the rest."""
    return builder.select(builder.icmp_signed(">", a, b), then, otherwise)


@primitive(VECTOR)
def where_equal(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.icmp_signed("==", a, b), then, otherwise)


@primitive(bool)
def any_above(builder: Any, a: Any, b: Any) -> Any:
    return builder.icmp_unsigned("!=", lane_bits(builder, builder.icmp_signed(">", a, b)), I64(0))


@primitive(int)
def lanes_above(builder: Any, a: Any, b: Any) -> Any:
    """A bit for each lane in which a > b."""
    return lane_bits(builder, builder.icmp_signed(">", a, b))


@primitive(int)
def first_equal(builder: Any, a: Any, b: Any) -> Any:
    """The lowest lane in which a equals b."""
    return builder.cttz(lane_bits(builder, builder.icmp_signed("==", a, b)), cgutils.false_bit)


@primitive(int)
def first_lane(builder: Any, vector: Any) -> Any:
    return builder.sext(builder.extract_element(vector, I32(0)), I64)


@primitive(VECTOR)
def splat_last(builder: Any, vector: Any) -> Any:
    if REGISTER_BYTES == 32:
        ends = _kept_apart(builder, shuffle(builder, vector, vector, (lane | 7 for lane in range(LANES))))
        return shuffle(builder, ends, _kept_apart(builder, ends), [*range(8, LANES), *range(LANES + 8, 2 * LANES)])
    return shuffle(builder, vector, vector, [LANES - 1] * LANES)


@primitive(VECTOR)
def shift_down(builder: Any, vector: Any, following: Any) -> Any:
    """Each lane takes the value above it; the last takes the first of `following`."""
    return shuffle(builder, vector, following, range(1, LANES + 1))


@primitive(VECTOR)
def shift_up(builder: Any, vector: Any, preceding: Any) -> Any:
    """Each lane takes the value below it; the first takes the last of `preceding`."""
    return shuffle(builder, preceding, vector, range(LANES - 1, 2 * LANES - 1))


def _kept_apart(builder: Any, vector: Any) -> Any:
    """The same AVX2 register, but LLVM cannot merge the shuffles before and after it into one that is slower."""
    return builder.asm(ir.FunctionType(vector.type, [vector.type]), "", "=x,0", [vector], False)


def emit_running_maximum(builder: Any, vector: Any) -> Any:
    """Lane i gets the maximum of lanes 0 to i.

    Blocks of 2, 4, 8, ... lanes pass their lower half's last lane to their upper half, so the first three
    steps stay inside 128 bits, where shuffles are cheapest.
    """
    half = 1
    count = vector.type.count
    while half < count:
        if REGISTER_BYTES == 32 and half * vector.type.element.width == 128:
            return _across_registers(builder, vector, half)
        sources = ((lane & -half) - 1 if lane & half else lane for lane in range(count))
        vector = lanewise(builder, "smax", vector, shuffle(builder, vector, vector, sources))
        half *= 2
    return vector


def _across_registers(builder: Any, vector: Any, half: int) -> Any:
    """Finish a running maximum by moving only whole halves of AVX2 registers, which have so many lanes."""
    size = 2 * half
    parts = []
    before: list[Any] = []
    for first in range(0, vector.type.count, size):
        part = shuffle(builder, vector, vector, range(first, first + size))
        ends = _kept_apart(builder, shuffle(builder, part, part, (lane | half - 1 for lane in range(size))))
        for earlier in (shuffle(builder, part, ends, [*range(half), *range(size, size + half)]), *before):
            part = lanewise(builder, "smax", part, earlier)
        parts.append(part)
        swapped = shuffle(builder, ends, _kept_apart(builder, ends), range(half, half + size))
        before.append(lanewise(builder, "smax", ends, swapped))
    return concatenated(builder, parts)


def emit_look_up(builder: Any, scores: Any, row: Any, letters: Any, offset: Any) -> Any:
    """`scores[row, letters[offset + lane]]`, for a table of 16-bit scores and letters of a byte each."""
    table = builder.load(address(builder, scores, builder.mul(row, I64(CODES)), ir.VectorType(I16, CODES)), align=2)
    codes = builder.load(address(builder, letters, offset, ir.VectorType(I8, LANES)), align=1)
    if _WIDE:
        return call(builder, "x86.avx512.permvar.hi.512", _WORDS, table, builder.zext(codes, _WORDS))
    table = builder.bitcast(table, ir.VectorType(I8, 2 * CODES))
    if REGISTER_BYTES == 32:  # a register takes 16 entries' low bytes, and then their high ones
        twice = shuffle(builder, codes, codes, [*range(16)] * 2)
        planes = (shuffle(builder, table, table, (at + i % 16 * 2 + i // 16 for i in range(32))) for at in (0, 32))
        first, second = (call(builder, "x86.avx2.pshuf.b", twice.type, plane, twice) for plane in planes)
        both = builder.select(builder.icmp_signed(">", twice, twice.type([15] * 32)), second, first)
        return builder.bitcast(shuffle(builder, both, both, (i // 2 + i % 2 * 16 for i in range(32))), _WORDS)
    low, high = (
        look_up_bytes(builder, shuffle(builder, table, table, range(at, 2 * CODES, 2)), codes) for at in (0, 1)
    )
    return builder.bitcast(shuffle(builder, low, high, (i // 2 + i % 2 * LANES for i in range(2 * LANES))), _WORDS)


running_maximum = primitive(VECTOR)(emit_running_maximum)
look_up = primitive(VECTOR)(emit_look_up)


def load_row(builder: Any, table: Any, row: Any) -> Any:
    """A row of a table of CODES bytes a row. It comes in halves, which `look_up_bytes` can repeat as they load."""
    first = builder.gep(table, [builder.mul(row, I64(CODES))])
    halves = (address(builder, first, I64(at), ir.VectorType(I8, 16)) for at in (0, 16))
    return concatenated(builder, [builder.load(half, align=1) for half in halves])


def look_up_bytes(builder: Any, table: Any, codes: Any) -> Any:
    """Each code's entry in a vector of CODES bytes. There are 16 codes, or a register of them."""
    count = codes.type.count
    first, second = (shuffle(builder, table, table, (at + lane % 16 for lane in range(count))) for at in (0, 16))
    if _NEON:
        return call(builder, "aarch64.neon.tbl2.v16i8", codes.type, first, second, codes)
    if cpu_features() & {"ssse3", "avx2"}:
        name = {16: "x86.ssse3.pshuf.b.128", 32: "x86.avx2.pshuf.b", 64: "x86.avx512.pshuf.b.512"}[count]
        first, second = (call(builder, name, codes.type, half, codes) for half in (first, second))
        return builder.select(builder.icmp_signed(">", codes, codes.type([15] * count)), second, first)
    found = codes
    for lane in map(I32, range(count)):
        entry = builder.extract_element(table, builder.extract_element(codes, lane))
        found = builder.insert_element(found, entry, lane)
    return found
