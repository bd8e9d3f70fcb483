"""Whether any DNA alignment near an HSP's diagonal could lose as little as is allowed. See losses.py for the loss.

Recurrence  A[i, d] is the most that is left of the allowance after i query letters, on diagonal d. It is the greatest
            of: what is left if the alignment starts here; A[i - 1, d], less a mismatch; A[i - 1, d + 1], less a gap in
            the subject; and A[i, d - 1], less a gap in the query. The alignment may end anywhere, and then loses the
            rest of the query. A cell with nothing left is dead, and the work stops when all are.
Layout      Each byte lane has a band of its own, and bands of like widths go together. Letters are transposed into the
            lanes a tile at a time. Dead diagonals at the edges of a band are left out.
Range       An allowance of up to 254 half points, and _WIDEST diagonals. Past those the answer is yes.
Result      A bound: opening a gap is free, and letters match if they may be the same base.
"""

from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.common.hsp_lists import pair_end
from gpublast.kernels.cpu.bounds.losses import Losses
from gpublast.kernels.cpu.simd.byte_lanes import (
    LANES,
    TILE,
    any_above,
    both,
    copy_tile,
    lanes_above,
    maximum,
    splat,
    subtract,
    transpose_tiles,
    where_equal,
)
from gpublast.kernels.cpu.simd.vectors import aligned, load, store
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.jit import inline, kernel, step, uint64
from gpublast.kernels.layout import Array, Profile, Sequences

_DEAD = -128
MOST_ALLOWED = 254
_DEAREST = 127
_WIDEST = 512
_NEAR = 16  # HSPs that are within so many diagonals of their pair's first share its band
_RING = 2 * _WIDEST  # vectors of subject letters
_BAND = np.dtype(
    [
        *((name, "i8") for name in ("q_start", "s_start")),  # among all the letters
        *((name, "i4") for name in ("q_length", "s_length", "lowest", "width", "allowed", "may_fit")),
    ]
)


class _Work(NamedTuple):
    query: Array  # a tile of vectors
    subject: Array  # _RING vectors, which slide back to the start once they are used up
    cells: Array  # a vector for each diagonal, and one more
    lowest: Array  # each lane's first diagonal


def may_fit(hsps: Array, allowed: Array, drifts: Array, profile: Profile, subjects: Sequences, losses: Losses) -> Array:
    """Return, for each HSP, whether an alignment within `drifts` diagonals of its seed could lose `allowed` or less.

    The HSPs are sorted by pair, and those of a pair have the same allowance.
    """
    bands = np.empty(len(hsps), _BAND)
    owners = np.empty(len(hsps), np.int64)
    bands = bands[: _list_bands(hsps, allowed, drifts, profile, subjects, bands, owners)]
    tried = np.flatnonzero((bands["allowed"] <= MOST_ALLOWED) & (bands["width"] <= _WIDEST))
    tried = tried[order_by(bands["allowed"][tried].astype(np.int64))]
    query, subject, cells = (aligned(size * LANES, np.uint8) for size in (TILE, _RING, _WIDEST + 1))
    work = _Work(query, subject, cells, np.empty(LANES, np.int64))
    _fill_bands(bands, tried, profile.rows, subjects.letters, Losses(*(min(loss, _DEAREST) for loss in losses)), work)
    fits: Array = bands["may_fit"].astype(bool)[owners]
    return fits


@kernel
def _list_bands(
    hsps: Array, allowed: Array, drifts: Array, profile: Profile, subjects: Sequences, bands: Array, owners: Array
) -> int:
    count = start = 0
    while start < len(hsps):
        end = pair_end(hsps, start)
        shared = count
        middle = hsps[start].s_seed - hsps[start].q_seed
        for at in range(start, end):
            hsp = hsps[at]
            diagonal = hsp.s_seed - hsp.q_seed
            lowest = diagonal - drifts[at]
            stop = diagonal + drifts[at] + 1
            if at > start and abs(diagonal - middle) <= _NEAR:
                owners[at] = shared
                band = bands[shared]
                stop = max(stop, band.lowest + band.width)
                lowest = min(lowest, band.lowest)
            else:
                owners[at] = count
                band = bands[count]
                count += 1
                band.q_start = profile.starts[hsp.context]
                band.q_length = profile.starts[hsp.context + 1] - band.q_start - 1
                band.s_start = subjects.starts[hsp.subject]
                band.s_length = subjects.starts[hsp.subject + 1] - band.s_start - 1
                band.allowed = min(allowed[at], MOST_ALLOWED + 1)
                band.may_fit = True
            band.lowest = lowest
            band.width = stop - lowest
        start = end
    return count


@inline
def _take_tile(letters: Array, start: int, length: int, first: int, tiles: Array, place: int, lane: int) -> None:
    """Copy TILE letters of a sequence into a lane's row of the tiles at this place. Past its ends they are 0."""
    to = (place + lane % TILE) * LANES + lane // TILE * TILE
    if first >= 0 and start + first + TILE <= len(letters):
        copy_tile(letters, start + first, 1, min(max(length - first, 0), TILE), tiles, to)
        return
    for at in range(first, first + TILE):
        tiles[uint64(to + at - first)] = letters[uint64(start + at)] if 0 <= at < length else 0


@step
def _take_subjects(bands: Array, chosen: Array, letters: Array, first: int, place: int, work: _Work) -> None:
    for lane in range(len(chosen)):
        band = bands[uint64(chosen[lane])]
        _take_tile(letters, band.s_start, band.s_length, work.lowest[lane] + first, work.subject, place, lane)
    transpose_tiles(work.subject, place * LANES)


@step
def _take_queries(bands: Array, chosen: Array, letters: Array, first: int, work: _Work) -> None:
    for lane in range(len(chosen)):
        band = bands[uint64(chosen[lane])]
        _take_tile(letters, band.q_start, band.q_length, first, work.query, 0, lane)
    transpose_tiles(work.query, 0)


@inline
def _fill_row(work: _Work, letter: Any, place: int, low: int, high: int, fresh: Any, losses: Losses) -> Any:
    """Go on by one query letter, on the diagonals from `low` up to `high`. Return the best cell."""
    zeros = splat(0)
    mismatch = splat(losses.mismatch)
    across = splat(losses.extension)
    down = splat(min(losses.extension + losses.unmatched, _DEAREST))
    best = cell = splat(_DEAD)
    same = load(work.cells, low * LANES)
    for diagonal in range(low, high):
        above = load(work.cells, (diagonal + 1) * LANES)
        shared = both(letter, load(work.subject, (place + diagonal) * LANES))
        paired = subtract(same, where_equal(shared, zeros, mismatch, zeros))
        cell = maximum(maximum(maximum(paired, fresh), subtract(above, down)), subtract(cell, across))
        store(work.cells, diagonal * LANES, cell)
        best = maximum(best, cell)
        same = above
    return best


@step
def _fill_lanes(bands: Array, chosen: Array, queries: Array, subjects: Array, losses: Losses, work: _Work) -> int:
    """Return a bit for each of the chosen bands in which an alignment may fit."""
    width = rows = 0
    for lane in range(len(chosen)):
        width = max(width, bands[chosen[lane]].width)
        rows = max(rows, bands[chosen[lane]].q_length)
    dead = splat(_DEAD)
    store(work.cells, 0, dead)
    for lane in range(len(chosen)):
        band = bands[chosen[lane]]
        work.lowest[lane] = band.lowest - (width - band.width) // 2
        work.cells[lane] = max(band.allowed + 1, 0) + _DEAD & 0xFF
    fresh = ended = load(work.cells, 0)
    for diagonal in range(width):
        store(work.cells, diagonal * LANES, fresh)
    store(work.cells, width * LANES, dead)
    low = taken = slid = 0
    high = width
    for row in range(rows):
        if row % TILE == 0:
            _take_queries(bands, chosen, queries, row, work)
        while taken < row + high:
            if taken - slid + TILE > _RING:
                for at in range(taken - row):
                    store(work.subject, at * LANES, load(work.subject, (row - slid + at) * LANES))
                slid = row
            _take_subjects(bands, chosen, subjects, taken, taken - slid, work)
            taken += TILE
        letter = load(work.query, row % TILE * LANES)
        unmatched = where_equal(letter, splat(0), splat(0), splat(losses.unmatched))  # a shorter query has ended
        fresh = subtract(fresh, unmatched)
        low = max(low - 1, 0)
        ended = maximum(subtract(ended, unmatched), _fill_row(work, letter, row - slid, low, high, fresh, losses))
        if not any_above(ended, dead):
            break
        while low < high and not any_above(load(work.cells, low * LANES), dead):
            low += 1
        while low < high and not any_above(load(work.cells, (high - 1) * LANES), dead):
            high -= 1
    return int(lanes_above(ended, dead))


@kernel
def _fill_bands(bands: Array, tried: Array, queries: Array, subjects: Array, losses: Losses, work: _Work) -> None:
    for first in range(0, len(tried), LANES):
        chosen = tried[first : first + LANES]
        fitting = _fill_lanes(bands, chosen, queries, subjects, losses, work)
        for lane in range(len(chosen)):
            bands[chosen[lane]].may_fit = fitting >> lane & 1
