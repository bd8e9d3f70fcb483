"""Primitives that take a vector of kernels/cpu/simd/vectors.py as twice as many lanes, each a signed byte.

Arithmetic saturates. Loads and stores take flat offsets and check no bounds.
"""

from collections.abc import Callable
from inspect import unwrap
from typing import Any

from llvmlite import ir

from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.vectors import (
    I8,
    I16,
    I64,
    VECTOR,
    address,
    broadcast,
    cgutils,
    lanewise,
    shuffle,
)
from gpublast.kernels.layout import CODES

LANES = 2 * vectors.LANES
TILE = 16  # the bytes that a shuffle is cheapest within
_BYTES = ir.VectorType(I8, LANES)
_WORDS = ir.VectorType(I16, vectors.LANES)
_TILE = ir.VectorType(I8, TILE)


def _primitive(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def on_bytes(builder: Any, *values: Any) -> Any:
            emitted = emit(builder, *(builder.bitcast(v, _BYTES) if v.type == _WORDS else v for v in values))
            return builder.bitcast(emitted, _WORDS) if result is VECTOR else emitted

        on_bytes.__name__ = f"{emit.__name__}_bytes"
        on_bytes.__doc__ = emit.__doc__
        return vectors.primitive(result)(on_bytes)

    return define


# These emit the same code for lanes of any width.
add = _primitive(VECTOR)(unwrap(vectors.add))
subtract = _primitive(VECTOR)(unwrap(vectors.subtract))
maximum = _primitive(VECTOR)(unwrap(vectors.maximum))
minimum = _primitive(VECTOR)(unwrap(vectors.minimum))
where_above = _primitive(VECTOR)(unwrap(vectors.where_above))
where_equal = _primitive(VECTOR)(unwrap(vectors.where_equal))
any_above = _primitive(bool)(unwrap(vectors.any_above))
lanes_above = _primitive(int)(unwrap(vectors.lanes_above))


@_primitive(VECTOR)
def splat(builder: Any, value: Any) -> Any:
    return broadcast(builder, builder.trunc(value, I8), LANES)


@_primitive(VECTOR)
def lowered(builder: Any, a: Any, b: Any) -> Any:
    """a - b, with the bytes taken as unsigned."""
    return lanewise(builder, "usub.sat", a, b)


@_primitive(VECTOR)
def both(builder: Any, a: Any, b: Any) -> Any:
    """The bits that are in both."""
    return builder.and_(a, b)


@_primitive(int)
def highest(builder: Any, vector: Any) -> Any:
    return builder.sext(vectors.call(builder, f"vector.reduce.smax.v{LANES}i8", I8, vector), I64)


def emit_scores(builder: Any, scores: Any, row: Any, letters: Any) -> Any:
    """`scores[row, letters]`, from a table of 16 bits that has none above 127. Those below -128 are raised."""
    kind = ir.VectorType(I16, CODES)
    table = builder.load(address(builder, scores, builder.mul(row, I64(CODES)), kind), align=2)
    table = builder.trunc(lanewise(builder, "smax", table, kind([-128] * CODES)), ir.VectorType(I8, CODES))
    return emit_entries(builder, table, letters)


def emit_entries(builder: Any, table: Any, letters: Any) -> Any:
    """Each letter's entry in a vector of CODES bytes."""
    count = letters.type.count
    size = vectors.REGISTER_BYTES
    if vectors.PERMUTES_BYTES:
        twice = shuffle(builder, table, table, range(count))
        return vectors.call(builder, "x86.avx512.permvar.qi.512", letters.type, twice, letters)
    parts = (shuffle(builder, letters, letters, range(at, at + size)) for at in range(0, count, size))
    return vectors.concatenated(builder, [vectors.look_up_bytes(builder, table, part) for part in parts])


look_up = _primitive(VECTOR)(emit_scores)


@vectors.primitive((VECTOR, VECTOR))
def pairs_at(builder: Any, table: Any, rows: Any, first: Any) -> Any:
    """Of a table with two bytes in a row, both columns at the rows that are listed from `first` on."""
    pairs = ir.VectorType(I16, LANES)(ir.Undefined)
    for lane in map(I64, range(LANES)):
        row = builder.zext(builder.load(builder.gep(rows, [builder.add(first, lane)])), I64)
        pair = builder.load(address(builder, table, builder.add(row, row), I16), align=1)
        pairs = builder.insert_element(pairs, pair, lane)
    both = builder.bitcast(pairs, ir.VectorType(I8, 2 * LANES))
    columns = (shuffle(builder, both, both, range(column, 2 * LANES, 2)) for column in (0, 1))
    return cgutils.pack_array(builder, [builder.bitcast(column, _WORDS) for column in columns])


@_primitive(None)
def copy_tile(builder: Any, source: Any, at: Any, way: Any, count: Any, target: Any, to: Any) -> None:
    """Copy TILE bytes from `at` on, forwards (way 1) or backwards (way -1). All but the first `count` become 0."""
    forward = builder.icmp_signed(">", way, I64(0))
    first = builder.select(forward, at, builder.sub(at, I64(TILE - 1)))
    tile = builder.load(address(builder, source, first, _TILE), align=1)
    tile = builder.select(forward, tile, shuffle(builder, tile, tile, reversed(range(TILE))))
    is_kept = builder.icmp_signed("<", _TILE(list(range(TILE))), broadcast(builder, builder.trunc(count, I8), TILE))
    builder.store(builder.select(is_kept, tile, _TILE(None)), address(builder, target, to, _TILE), align=1)


@_primitive(None)
def transpose_tiles(builder: Any, data: Any, offset: Any) -> None:
    """TILE vectors from this offset are squares side by side. Transpose each."""
    places = [address(builder, data, builder.add(offset, I64(row * LANES)), _BYTES) for row in range(TILE)]
    rows = [builder.load(place, align=1) for place in places]
    halves = [[(i & -TILE) + half + i % TILE // 2 + i % 2 * LANES for i in range(LANES)] for half in (0, TILE // 2)]
    for _ in range(TILE.bit_length() - 1):
        rows = [shuffle(builder, rows[at], rows[at + TILE // 2], half) for at in range(TILE // 2) for half in halves]
    for row, place in zip(rows, places, strict=True):
        builder.store(row, place, align=1)
