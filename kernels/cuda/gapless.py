"""The gapless scan on a CUDA device: which diagonals could hold an ungapped hit.

Recurrence  H[j, c] = max(0, H[j - 1, c - 1] + score(column c, letter j)), over all contexts and subjects at once.
            A cell that reaches its cutoff is reported, and starts again from zero.
Layout      A block holds one tile of the profile in shared memory, and each warp takes a stretch of letters through
            it. A lane has 12 registers of columns: packed, their low halves are its first 12 and their high halves its
            next 12. So a step along the diagonal is a register's neighbour, plus one shuffle. Letters are read 32 at a
            time, one to a lane.
Overlap     Tiles overlap, and so do stretches. A diagonal enters either with the highest score that is below any of
            the tile's cutoffs. If a hit had gathered more by then, the tile or stretch before has reported it. So H is
            never too low, however long the hit is. Nothing is reported in the overlap, which only lets that pessimism
            wear off.
Range       A cutoff is lowered to 1,024 at most.
Result      A bound: a cell of every segment that reaches the cutoff, and a few more.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.cuda.cells import Cells, halves, spread_over
from gpublast.kernels.cuda.global_memory import claim_rows, load, store, tile_loader
from gpublast.kernels.cuda.grid import MARGIN, WARPS, Grid, stretch_of, tile_of_block
from gpublast.kernels.cuda.lanes import (
    WARP,
    WORDS,
    Emitter,
    Lanes,
    at_most,
    in_lanes,
    lane_numbers,
    lanewise,
    lowest_bit,
    primitive,
    where,
)
from gpublast.kernels.cuda.warp import Tiling, WarpKernel, agreed, any_lane, from_below, from_lane
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import MASKED, NO_HIT, Array, Profile

REGISTERS = 12
OVERLAP = 64  # of stretches
COLUMN_OVERLAP = 5 * REGISTERS
_LETTERS = MASKED  # the codes that a subject can have. Their rows of a tile take 42 KB
_ROW = REGISTERS * WARP
_HIGHEST_CUTOFF = 1024


class Tiles(NamedTuple):
    """A profile, laid out for the scan. Limits are the highest score that is not reported."""

    scores: Array  # uint32 [tile, letter * _ROW + word]
    limits: Array  # uint32 [tile, word]
    lane_limits: Array  # uint32 [tile, lane]: the lowest of each lane's limits
    ceilings: Array  # uint32 [tile]: what a diagonal enters with


def tile_step(cells: Cells) -> int:
    """The columns from the start of one tile to that of the next."""
    return _ROW * cells.width - COLUMN_OVERLAP


def make_tiles(cells: Cells, profile: Profile, cutoffs: Array) -> Tiles:
    def lay_out(columns: Array) -> Array:
        """As [tile, four registers, lane, register, cell]."""
        return columns.reshape(-1, WARP, cells.width, REGISTERS // 4, 4).transpose(0, 3, 1, 4, 2)

    firsts = np.arange(0, max(len(profile.rows) - COLUMN_OVERLAP, 1), tile_step(cells))
    columns = (firsts[:, None] + np.arange(_ROW * cells.width)).clip(max=len(profile.rows) - 1)  # that is a sentinel
    table = profile.scores[:, :_LETTERS].clip(max=_HIGHEST_CUTOFF).astype(cells.dtype)
    scores = table[lay_out(profile.rows[columns]).reshape(len(firsts), -1)].transpose(0, 2, 1)
    by_context = np.where(cutoffs == NO_HIT, cells.highest_value, cutoffs.clip(1, _HIGHEST_CUTOFF) - 1)
    limits = np.repeat(by_context, np.diff(profile.starts))[columns]
    ceilings = np.where(limits < _HIGHEST_CUTOFF, limits, 0).max(axis=1).repeat(cells.width)
    limits[1:, :COLUMN_OVERLAP] = cells.highest_value
    limits = lay_out(limits)
    by_tile = (cells.words(part).reshape(len(firsts), -1) for part in (scores, limits, limits.min(axis=(1, 3))))
    return Tiles._make([*by_tile, cells.words(ceilings)])


@lanewise
def _cleared(e: Emitter, cells: Any, passed: Any) -> Any:
    return e.builder.and_(cells, e.builder.not_(passed))


@inline
def _report(bits: Lanes, first_column: Lanes, position: Lanes, cells: Array, count: Array) -> None:
    """Append a cell for each bit. The low half of the word has the lane's first 12 columns."""
    while any_lane(bits != 0):
        bit = lowest_bit(bits)
        place = claim_rows(count, bits != 0)
        column = first_column + (bit & 15) + (bit >> 4) * REGISTERS
        store(cells, place * 2, (position - column, position), (bits != 0) & (place < len(cells)))
        bits = bits & bits - 1


@functools.cache
def scan_kernel(cells: Cells) -> WarpKernel:
    add_floored = cells.add_floored
    highest = cells.highest
    above = cells.above
    load_tile = tile_loader(REGISTERS, WARP)
    filled_tile = spread_over(REGISTERS)
    step_of_tiles = tile_step(cells)
    lane_columns = REGISTERS * cells.width
    no_limit = cells.word(cells.highest_value)

    @primitive(WORDS)
    def entering(e: Emitter, below: Any, last: Any) -> Any:
        return halves(e, below, 1, last, 0) if cells.width == 2 else below

    @primitive(WORDS)
    def as_bits(e: Emitter, passed: list[Any]) -> Any:
        ones = 0x10001 if cells.width == 2 else 1
        bits = (e.builder.and_(word, e.spread(ones << number)) for number, word in enumerate(passed))
        return functools.reduce(e.builder.or_, bits)

    def scan(
        warp: int,
        tile: int,
        shared: Array,
        own: int,
        turns: Array,
        scores: Array,
        grid: Grid,
        tiles: Tiles,
        letters: Array,
        words: Array,
        found: Array,
        count: Array,
    ) -> None:
        """Append cells to `found`, as kernels/common/stretches.py takes them. Both scans have the same arguments."""
        lane = lane_numbers()
        start, stop = stretch_of(warp, tile, grid)
        if agreed(start >= stop):
            return
        start = start + MARGIN
        stop = stop + MARGIN
        ceiling = load(tiles.ceilings, tile)
        lane_limit = load(tiles.lane_limits, lane + tile * WARP)
        edge = where(in_lanes(tile) == 0, 0, ceiling)
        position = start - grid.overlap
        h = filled_tile(ceiling)
        while agreed(position < stop):
            rows = load(letters, position + lane) * _ROW
            limit = where(position < start, no_limit, lane_limit)
            step = in_lanes(0)
            steps = at_most(stop - position, WARP)
            has_passed = False
            while agreed(step < steps) and not has_passed:
                below = where(lane == 0, edge, from_below(h[-1]))
                h = add_floored((entering(below, h[-1]), *h[:-1]), load_tile(shared, from_lane(rows, step), lane))
                step = step + 1
                has_passed = any_lane(above(highest(h), limit) != 0)
            position = position + step
            if has_passed:
                passed = above(h, load_tile(tiles.limits, tile * _ROW, lane))
                h = _cleared(h, passed)
                first_column = lane * lane_columns + tile * step_of_tiles
                _report(as_bits(passed), first_column, position - (MARGIN + 1), found, count)

    scan.__name__ = scan.__qualname__ = f"gapless_{cells.name}"
    return WarpKernel(inline(scan), WARPS, 2, Tiling(tile_of_block, _LETTERS * _ROW))
