"""Score-only gapped X-drop extension on a CUDA device.

Recurrence  As in kernels/cpu/extend/xdrop.py, restricted extensions included.
Layout      A warp takes one extension, and goes along each row 32 cells at a time, from the first that may live. F is a
            running maximum across the lanes. H and E are stored by diagonal, in two rings that are the warp's own.
Range       32 bits, above a bias, so that zero is a dead cell. A row may be almost as wide as the ring. An extension
            that outgrows it is left unfinished, and the host runs it again with a larger one.
Result      Exact: BLAST+'s score and end cell, with its tie-breaks.
"""

from typing import Any, NamedTuple

from gpublast.kernels.common.gapped import GRID, UNFINISHED, Extension
from gpublast.kernels.cuda.global_memory import load, load_signed, store
from gpublast.kernels.cuda.lanes import (
    WARP,
    Lanes,
    at_most,
    exceeds,
    highest_bit,
    in_lanes,
    lane_numbers,
    larger,
    lowest_bit,
    where,
)
from gpublast.kernels.cuda.warp import (
    WarpKernel,
    agreed,
    any_lane,
    ballot,
    from_last_lane,
    running_maximum,
    sync_lanes,
)
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import CODES, Array, Gaps, Profile

WARPS = 4
_BIAS = 1 << 24
_NONE = -1  # the first live column of a row that has none


class Rings(NamedTuple):
    cells: Array  # uint32 [warp, H or E, size]
    size: Any  # a power of two
    outgrown: Array  # int64 [1]: it is set to the size if an extension needed more


@inline
def _store_cells(rings: Rings, base: Lanes, diagonal: Lanes, h: Lanes, e: Lanes, flags: Lanes) -> None:
    place = base + (diagonal & in_lanes(rings.size) - 1)
    sync_lanes()
    store(rings.cells, place, h, flags)
    store(rings.cells, place + rings.size, e, flags)
    sync_lanes()


@inline
def _store_gap(rings: Rings, base: Lanes, diagonal: Lanes, count: Lanes, score: Lanes, gaps: Gaps) -> None:
    """So many cells of a row, from this diagonal and this score on, each one letter further along a gap."""
    done = in_lanes(0)
    while any_lane(done < count):
        cell = done + lane_numbers()
        h = score - cell * gaps.extend
        _store_cells(rings, base, diagonal + cell, h, h - gaps.open - gaps.extend, cell < count)
        done = done + WARP


@inline
def _outgrows(rings: Rings, cells: Lanes) -> bool:
    """Whether a row of so many cells, and one more block, would not fit. If so, the host is told."""
    is_too_wide = any_lane(cells + 2 * WARP >= rings.size)
    if is_too_wide:
        rings.outgrown[0] = rings.size
    return bool(is_too_wide)


@inline
def _extend(half: Extension, profile: Profile, letters: Array, gaps: Gaps, rings: Rings, base: Lanes) -> None:
    lane = lane_numbers()
    mask = in_lanes(rings.size) - 1
    way = in_lanes(half.way)
    height = in_lanes(half.height)
    width = in_lanes(half.width)
    is_full = in_lanes(half.is_restricted) == 0
    before_q = in_lanes(half.q) - way
    before_s = in_lanes(half.s) - way
    slope = lane * gaps.extend
    drop = in_lanes(gaps.xdrop) + 1  # a cell lives if it is less than this far below the best
    # BLAST+ goes nowhere from the last live cell of row 0, which is in this column.
    last = at_most(width, (gaps.xdrop - gaps.open) // gaps.extend)
    if _outgrows(rings, last):
        return
    best = in_lanes(_BIAS)
    best_row = in_lanes(0)
    best_column = in_lanes(0)
    _store_gap(rings, base, in_lanes(0), in_lanes(1), best, gaps)
    _store_gap(rings, base, in_lanes(1), last - 1, best - gaps.open - gaps.extend, gaps)
    low = in_lanes(0)  # the first live column of the row before
    high = last - 1  # the last live column of the row before
    row = in_lanes(1)
    while any_lane((row <= height) & (low != _NONE)):
        scores = load(profile.rows, before_q + way * row) * CODES
        has_gaps = any_lane(is_full | (row % GRID == 0))
        first = low
        carry = in_lanes(0)
        new_low = in_lanes(_NONE)
        new_high = in_lanes(0)
        while True:
            column = first + lane
            diagonal = column - row
            letter = load(letters, before_s + way * column, column - 1 < width)
            matched = load(rings.cells, base + (diagonal & mask), column - 1 - low <= high - low)
            may_fall = (column <= high) & (is_full | (column % GRID == 0))
            from_above = load(rings.cells, base + rings.size + (diagonal + 1 & mask), may_fall)
            h = t = larger(matched + load_signed(profile.scores, scores + letter), from_above)
            if has_gaps:
                rising = larger(running_maximum(t + slope), carry)
                h = larger(t, rising - slope - gaps.open)
                carry = from_last_lane(rising) - WARP * gaps.extend
            so_far = best
            if any_lane(exceeds(t, best)):
                so_far = larger(running_maximum(t), best)
                best = from_last_lane(so_far)
                best_row = row
                best_column = first + lowest_bit(ballot(t == best))
            is_live = exceeds(h, so_far - drop) & (column <= width)
            h = where(is_live, h, 0)
            live = ballot(is_live)
            _store_cells(rings, base, diagonal, h, larger(h - gaps.open, from_above) - gaps.extend, True)
            new_low = where(live != 0, at_most(new_low, first + lowest_bit(live)), new_low)
            new_high = where(live != 0, first + highest_bit(live), new_high)
            first = first + WARP
            if not any_lane((first <= width) & ((first <= high + 1) | exceeds(carry - gaps.open, best - drop))):
                break
            if _outgrows(rings, first - low):
                return
        if agreed(row == 1) and not any_lane(is_full | (new_high != last) | (last == width)):
            # In a restricted extension, BLAST+ runs a gap on from the match that row 0 left out.
            match = load_signed(profile.scores, scores + load(letters, before_s + way * (last + 1)))
            score = match + _BIAS - gaps.open - last * gaps.extend
            count = at_most(agreed(larger(score - best + drop, 0) + gaps.extend - 1) // gaps.extend, width - last)
            if _outgrows(rings, last + count):
                return
            _store_gap(rings, base, last, count, score, gaps)
            new_high = last + count
        low = new_low
        high = new_high
        row = row + 1
    half.score, half.q_taken, half.s_taken = agreed(best - _BIAS), agreed(best_row), agreed(best_column)


def extend_halves(
    warp: int, wanted: Array, halves: Array, profile: Profile, letters: Array, gaps: Gaps, rings: Rings
) -> None:
    """Extend the unfinished halves of the seeds whose numbers are in `wanted`. The warps take them in turn."""
    base = in_lanes(warp) * rings.size * 2
    number = in_lanes(warp)
    while agreed(number < 2 * len(wanted)):
        half = halves[wanted[agreed(number >> 1)], agreed(number & 1)]
        number = number + len(rings.cells)
        if not any_lane(in_lanes(half.score) == UNFINISHED):
            continue
        sync_lanes()
        if any_lane(at_most(half.height, half.width) == 0):
            half.score = half.q_taken = half.s_taken = 0
        else:
            _extend(half, profile, letters, gaps, rings, base)


EXTEND = WarpKernel(inline(extend_halves), WARPS, 8)
