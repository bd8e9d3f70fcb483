"""The scores along many diagonals at once, with a diagonal to a lane.

Layout      With AVX-512's byte permutes, a register takes 16 cells of four diagonals, looks their pairs of letters up
            in a table that is held in registers, and 16 such registers are transposed. Elsewhere a cell takes a step.
Range       8 bits.
Result      Exact.
"""

from typing import Any

from llvmlite import ir
from numba import types

from gpublast.kernels.cpu import vectors
from gpublast.kernels.cpu.vectors import I8, I32, I64, primitive
from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import CODES, MASKED, Array

CELLS, DIAGONALS = 16, 64

_BYTES, _QUARTER = ir.VectorType(I8, DIAGONALS), ir.VectorType(I8, CELLS)
_ROWS_AT_ONCE = 2 * DIAGONALS // CODES


def _gathered(builder: Any, letters: Any, places: Any, first: int) -> Any:
    parts = []
    for lane in range(first, DIAGONALS, CELLS):
        place = builder.zext(builder.load(builder.gep(places, [I64(lane)])), I64)
        parts.append(builder.load(vectors.address(builder, letters, place, _QUARTER), align=1))
    halves = [vectors.shuffle(builder, parts[at], parts[at + 1], range(2 * CELLS)) for at in (0, 2)]
    return vectors.shuffle(builder, halves[0], halves[1], range(DIAGONALS))


def _looked_up(builder: Any, table: list[Any], rows: Any, letters: Any) -> Any:
    """Each lane's index is replaced by its score in the step for its group of rows."""
    group = builder.and_(rows, _BYTES([-_ROWS_AT_ONCE] * DIAGONALS))
    found = builder.or_(builder.shl(rows, _BYTES([CODES.bit_length() - 1] * DIAGONALS)), letters)
    for number in range(len(table) // 2):
        scores = vectors.call(
            builder, "x86.avx512.vpermi2var.qi.512", _BYTES, table[2 * number], found, table[2 * number + 1]
        )
        found = builder.select(
            builder.icmp_unsigned("==", group, _BYTES([number * _ROWS_AT_ONCE] * DIAGONALS)), scores, found
        )
    return found


@primitive(types.void)
def _in_registers(
    builder: Any, table: Any, rows: Any, letters: Any, columns: Any, positions: Any, shift: Any, scores: Any
) -> None:
    held = [
        builder.load(vectors.address(builder, table, I64(at), _BYTES), align=1)
        for at in range(0, MASKED * CODES, DIAGONALS)
    ]
    sides = (builder.gep(rows, [shift]), columns), (builder.gep(letters, [shift]), positions)
    block = [_looked_up(builder, held, *(_gathered(builder, *side, lane) for side in sides)) for lane in range(CELLS)]
    for _ in range(CELLS.bit_length() - 1):
        block = [
            vectors.shuffle(
                builder,
                block[number // 2],
                block[number // 2 + CELLS // 2],
                (
                    at // CELLS * CELLS + number % 2 * CELLS // 2 + at % CELLS // 2 + at % 2 * DIAGONALS
                    for at in range(DIAGONALS)
                ),
            )
            for number in range(CELLS)
        ]
    for cell, vector in enumerate(block):
        builder.store(vector, vectors.address(builder, scores, I32(cell * DIAGONALS), _BYTES), align=1)


@inline
def _one_by_one(
    table: Array, rows: Array, letters: Array, columns: Array, positions: Array, shift: int, scores: Array
) -> None:
    for lane in range(DIAGONALS):
        column, position = uint64(columns[lane] + shift), uint64(positions[lane] + shift)
        for cell in range(CELLS):
            pair = uint64(rows[column + uint64(cell)]) * uint64(CODES) + letters[position + uint64(cell)]
            scores[uint64(cell * DIAGONALS + lane)] = table[pair]


# (table, rows, letters, columns, positions, shift, scores): for each lane and each of CELLS cells from `shift` on,
# scores[cell * DIAGONALS + lane] = table[rows[columns[lane] + cell] * CODES + letters[positions[lane] + cell]].
# Rows must be below MASKED.
score_diagonals = _in_registers if vectors.PERMUTES_BYTES else _one_by_one
