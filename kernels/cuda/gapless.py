"""The gapless scan on a CUDA device: which diagonals could hold an ungapped hit.

Recurrence  H[j, c] = max(0, H[j - 1, c - 1] + score(column c, letter j)), over all contexts and subjects at once.
Layout      A block holds one tile of the profile in shared memory, and each warp takes a stretch of whole subjects
            through it. A lane has 12 registers of columns: packed, their low halves are its first 12 and their high
            halves its next 12. So a step along the diagonal is a register's neighbour, plus one shuffle. Letters are
            read 32 at a time, one to a lane. A word for each letter carries a tile's last column into the next tile:
            32 of them move down through the lanes, out of the first as the new ones come into the last.
            Stretches are about equal, and the longest go first and share a block.
Range       A cutoff is lowered to 1,024 at most, and a cell that reaches its cutoff starts again from zero.
Result      A bound, as in kernels/cpu/gapless.py: every diagonal whose best segment reaches the cutoff.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy import int32

from gpublast.kernels.cuda.cells import Cells, halves, zeros
from gpublast.kernels.cuda.lanes import WARP, WORDS, Emitter, lanewise, primitive
from gpublast.kernels.cuda.warp import (
    WarpKernel,
    any_lane,
    at_most,
    claim_rows,
    from_above,
    from_below,
    from_lane,
    lane_numbers,
    load,
    store,
    tile_loader,
    where,
)
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import MASKED, SENTINEL, Array, Profile

REGISTERS = 12
_LETTERS = MASKED  # the codes that a subject can have. Their rows of a tile take 42 KB
_ROW = REGISTERS * WARP
_WARPS = 16
_HIGHEST_CUTOFF = 1024
_STRETCHES, _SHORTEST_STRETCH = 1 << 14, 256  # enough warps for the largest card, three times over


class Tiles(NamedTuple):
    """A profile, laid out for the scan. Limits are the highest score that is below the cutoff."""

    scores: Array  # uint32 [tile, letter * _ROW + word]
    limits: Array  # uint32 [tile, word]
    lane_limits: Array  # uint32 [tile, lane]: the lowest of each lane's limits


def make_tiles(cells: Cells, profile: Profile, cutoffs: Array) -> Tiles:
    def lay_out(columns: Array, padding: int) -> Array:
        """As [tile, four registers, lane, register, cell]."""
        padded = np.pad(columns, (0, -len(columns) % (_ROW * cells.width)), constant_values=padding)
        return padded.reshape(-1, WARP, cells.width, REGISTERS // 4, 4).transpose(0, 3, 1, 4, 2)

    rows, table = lay_out(profile.rows, 0), profile.scores[:, :_LETTERS].clip(max=_HIGHEST_CUTOFF).astype(cells.dtype)
    scores = table[rows.reshape(len(rows), -1)].transpose(0, 2, 1)
    limits = lay_out(np.repeat(cutoffs.clip(1, _HIGHEST_CUTOFF) - 1, np.diff(profile.starts)), _HIGHEST_CUTOFF)
    return Tiles(*(cells.words(part).reshape(len(rows), -1) for part in (scores, limits, limits.min(axis=(1, 3)))))


def share_out(tiles: int, letters: Array) -> tuple[Array, Array]:
    """Each block's tiles, and each warp's stretch of the letters."""
    starts = np.append(0, np.flatnonzero(letters == SENTINEL) + 1)
    size = max(int(starts[-1]) // _STRETCHES, _SHORTEST_STRETCH)
    edges = np.append(starts[starts.searchsorted(np.arange(0, starts[-1], size))], starts[-1])
    edges = edges[np.diff(edges, prepend=-1) > 0]
    stretches = np.column_stack([edges[:-1], edges[1:]])[np.argsort(-np.diff(edges))].astype(np.int32)
    stretches = np.pad(stretches, ((0, -len(stretches) % _WARPS), (0, 0)))
    return np.tile(np.array([0, tiles], np.int32), (len(stretches) // _WARPS, 1)), stretches


def reported_cells(cells: Cells, reports: Array) -> Array:
    """The (column, position) of each cell in the kernel's rows: a lane of all the tiles, a position, and bits."""
    bits = np.unpackbits(np.ascontiguousarray(reports[:, 2:3]).view(np.uint8), axis=1, bitorder="little")
    rows, bit = np.nonzero(bits)
    return np.column_stack([(reports[rows, 0] * cells.width + bit // 16) * REGISTERS + bit % 16, reports[rows, 1]])


@lanewise
def _cleared(e: Emitter, cells: Any, passed: Any) -> Any:
    return e.builder.and_(cells, e.builder.not_(passed))


@functools.cache
def scan_kernel(cells: Cells) -> WarpKernel:
    add_floored, highest, above = cells.add_floored, cells.highest, cells.above
    load_tile, empty_tile = tile_loader(REGISTERS, WARP), zeros(REGISTERS)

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
        scores: Array,
        blocks: Array,
        limits: Array,
        lane_limits: Array,
        stretches: Array,
        letters: Array,
        carry: Array,
        reports: Array,
        count: Array,
    ) -> None:
        """`carry` has a word for each letter, unless there is one tile, and `reports` rows of four."""
        lane, position, stop, h = lane_numbers(), stretches[warp, 0], stretches[warp, 1], empty_tile()
        limit = load(lane_limits, lane + tile * WARP)
        while position < stop:
            positions, step = at_most(lane + position, stop - 1), int32(0)
            rows, edges = load(letters, positions) * _ROW, load(carry, positions, tile > 0)
            steps, has_passed = int32(min(WARP, stop - position)), False
            while step < steps and not has_passed:  # numba's `range` costs several instructions a turn
                below = where(lane == 0, edges, from_below(h[-1]))
                edges = where(lane == WARP - 1, h[-1], from_above(edges))
                h = add_floored((entering(below, h[-1]), *h[:-1]), load_tile(shared, from_lane(rows, step), lane))
                step, has_passed = int32(step + 1), any_lane(above(highest(h), limit) != 0)
            position = int32(position + step)
            store(carry, lane + (position - WARP), edges, (WARP - 1 - lane < step) & (tile + 1 < len(scores)))
            if has_passed:
                passed = above(h, load_tile(limits, tile * _ROW, lane))
                h, bits = _cleared(h, passed), as_bits(passed)
                place = claim_rows(count, bits != 0)
                has_room = (bits != 0) & (place < len(reports))
                store(reports, place * 4, (lane + tile * WARP, position - 1, bits, 0), has_room)

    scan.__name__ = scan.__qualname__ = f"gapless_{cells.name}"
    return WarpKernel(inline(scan), _WARPS, _LETTERS * _ROW, 2)
