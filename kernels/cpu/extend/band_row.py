"""One row of kernels/cpu/extend/xdrop.py's recurrence on a band of WIDTH diagonals, with a byte for each.

Layout      A band is H, and GAP bytes further on the E that it passes down, each with WIDTH dead cells on both sides.
Range       8 bits. Cells are lowered whenever the best rises, so it stays at the same level. Sums saturate, and only
            those of dead cells reach the limit: kernels/cpu/extend/xdrop_band.py sees to that.
Result      Exact, unless the first or the last cell lives: then the band may have been too narrow.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.byte_lanes import emit_entries
from gpublast.kernels.cpu.simd.vectors import I8, I32, I64, address, cgutils, lanewise, primitive, shuffle
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import Array

WIDTH = 64
GAP = 2 * WIDTH
DEAD = -128
SLOPE, GAP_SLOPE, OPENING, EXTENSION, LEVEL, DROP = range(6)  # the rows of a table of constants

_CELLS = ir.VectorType(I8, WIDTH)


def _load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(address(builder, data, offset, _CELLS), align=1)


def _store(builder: Any, data: Any, offset: Any, cells: Any) -> None:
    builder.store(cells, address(builder, data, offset, _CELLS), align=1)


@primitive((np.uint64, int, int))
def next_row(
    builder: Any,
    bands: Any,
    old: Any,
    new: Any,
    scores: Any,
    row: Any,
    letters: Any,
    letter: Any,
    gates: Any,
    gate: Any,
    has_gaps: Any,
    constants: Any,
) -> Any:
    """Compute the band at `new` from the one at `old`. The scores are bytes. The first cell has this letter and gate.

    E is cut down to the gates, and there is F only if `has_gaps` is above 0: that is how an extension is restricted.
    Returns a bit for each live cell, how much the best rose, and if it did, the cell that has it.
    """

    def apply(name: str, first: Any, *others: Any) -> Any:
        for other in others:
            first = lanewise(builder, name, first, other)
        return first

    def constant(number: int) -> Any:
        return _load(builder, constants, I64(number * WIDTH))

    def bits(comparison: str, a: Any, b: Any) -> Any:
        return builder.bitcast(builder.icmp_signed(comparison, a, b), I64)

    dead = _CELLS([DEAD] * WIDTH)
    level = constant(LEVEL)
    table = vectors.load_row(builder, scores, row)
    matched = apply(
        "sadd.sat", _load(builder, bands, old), emit_entries(builder, table, _load(builder, letters, letter))
    )
    from_above = apply("smin", _load(builder, bands, builder.add(old, I64(GAP + 1))), _load(builder, gates, gate))
    t = apply("smax", matched, from_above)
    with_gaps = cgutils.alloca_once_value(builder, t)
    with builder.if_then(builder.icmp_signed(">", has_gaps, I64(0))):
        rising = vectors.emit_running_maximum(builder, apply("sadd.sat", t, constant(SLOPE)))
        builder.store(apply("smax", t, apply("ssub.sat", rising, constant(GAP_SLOPE))), with_gaps)
    cells = builder.load(with_gaps)
    changes = [cgutils.alloca_once_value(builder, value) for value in (level, _CELLS(None), I64(0))]
    with builder.if_then(builder.icmp_unsigned("!=", bits(">", t, level), I64(0)), likely=False):
        so_far = apply("smax", vectors.emit_running_maximum(builder, t), level)
        best = shuffle(builder, so_far, so_far, [WIDTH - 1] * WIDTH)
        values = so_far, builder.sub(best, level), builder.cttz(bits("==", t, best), cgutils.true_bit)
        for value, place in zip(values, changes, strict=True):
            builder.store(value, place)
    so_far, rise, cell = map(builder.load, changes)
    floor = apply("ssub.sat", so_far, constant(DROP))
    h = builder.select(builder.icmp_signed(">", cells, floor), apply("ssub.sat", cells, rise), dead)
    e = apply("smax", apply("ssub.sat", h, constant(OPENING)), apply("ssub.sat", from_above, rise))
    e = apply("ssub.sat", e, constant(EXTENSION))
    _store(builder, bands, new, h)
    _store(builder, bands, builder.add(new, I64(GAP)), e)
    amount = builder.sext(builder.extract_element(rise, I32(0)), I64)
    return cgutils.pack_struct(builder, [bits(">", cells, floor), amount, cell])


@primitive(None)
def _copy_cells(builder: Any, source: Any, at: Any, target: Any, to: Any) -> None:
    _store(builder, target, to, _load(builder, source, at))


@inline
def copy_band(bands: Array, at: int, to: int) -> None:
    """They may overlap."""
    _copy_cells(bands, at, bands, to)
    _copy_cells(bands, at + GAP, bands, to + GAP)
