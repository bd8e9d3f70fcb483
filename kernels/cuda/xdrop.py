"""Score-only gapped X-drop extension on a CUDA device.

Recurrence  As in kernels/cpu/xdrop.py, restricted extensions included.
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
    while agreed(done < count):
        cell = done + lane_numbers()
        h = score - cell * gaps.extend
        _store_cells(rings, base, diagonal + cell, h, h - gaps.open - gaps.extend, cell < count)
        done = done + WARP


@inline
def _extend(half: Extension, profile: Profile, letters: Array, gaps: Gaps, rings: Rings, base: Lanes) -> None:
    lane, mask, way, width = lane_numbers(), in_lanes(rings.size) - 1, in_lanes(half.way), in_lanes(half.width)
    height, is_full, slope = in_lanes(half.height), in_lanes(half.is_restricted) == 0, lane * gaps.extend
    before_q, before_s, xdrop = in_lanes(half.q) - way, in_lanes(half.s) - way, in_lanes(gaps.xdrop)
    # BLAST+ goes nowhere from the last live cell of row 0, which is in this column.
    last = at_most(width, (gaps.xdrop - gaps.open) // gaps.extend)
    if agreed(last + 2 * WARP >= rings.size):
        rings.outgrown[0] = rings.size
        return
    best, best_row, best_column = in_lanes(_BIAS), in_lanes(0), in_lanes(0)
    _store_gap(rings, base, in_lanes(1), last - 1, best - gaps.open - gaps.extend, gaps)
    _store_gap(rings, base, in_lanes(0), in_lanes(1), best, gaps)
    low, high, row = in_lanes(0), last - 1, in_lanes(1)  # the first and last live columns of the row before
    while agreed((row <= height) & (low != _NONE)):
        scores, has_gaps = load(profile.rows, before_q + way * row) * CODES, is_full | (row % GRID == 0)
        first, carry, new_low, new_high = low, in_lanes(0), in_lanes(_NONE), in_lanes(0)
        while agreed((first <= width) & ((first <= high + 1) | exceeds(carry - gaps.open, best - xdrop - 1))):
            if agreed(first - low + 2 * WARP >= rings.size):
                rings.outgrown[0] = rings.size
                return
            column = first + lane
            diagonal, letter = column - row, load(letters, before_s + way * column, column - 1 < width)
            matched = load(rings.cells, base + (diagonal & mask), column - 1 - low <= high - low)
            may_fall = (column <= high) & (is_full | (column % GRID == 0))
            from_above = load(rings.cells, base + rings.size + (diagonal + 1 & mask), may_fall)
            h = t = larger(matched + load_signed(profile.scores, scores + letter), from_above)
            if agreed(has_gaps):
                rising = larger(running_maximum(t + slope), carry)
                h, carry = larger(t, rising - slope - gaps.open), from_last_lane(rising) - WARP * gaps.extend
            so_far = best
            if any_lane(exceeds(t, best)):
                so_far = larger(running_maximum(t), best)
                best = from_last_lane(so_far)
                best_row, best_column = row, first + lowest_bit(ballot(t == best))
            is_live = exceeds(h, so_far - xdrop - 1) & (column <= width)
            h, live = where(is_live, h, 0), ballot(is_live)
            _store_cells(rings, base, diagonal, h, larger(h - gaps.open, from_above) - gaps.extend, True)
            new_low = where(live != 0, at_most(new_low, first + lowest_bit(live)), new_low)
            new_high = where(live != 0, first + highest_bit(live), new_high)
            first = first + WARP
        if agreed((row == 1) & (in_lanes(half.is_restricted) != 0) & (new_high == last) & (last < width)):
            # Here BLAST+ runs a gap on from the match that row 0 left out.
            match = load_signed(profile.scores, scores + load(letters, before_s + way * (last + 1)))
            score = match + _BIAS - gaps.open - last * gaps.extend
            if agreed(exceeds(score, best - xdrop - 1)):
                count = at_most(agreed(score - best + xdrop) // gaps.extend + 1, width - last)
                if agreed(last + count + 2 * WARP >= rings.size):
                    rings.outgrown[0] = rings.size
                    return
                _store_gap(rings, base, last, count, score, gaps)
                new_high = last + count
        low, high, row = new_low, new_high, row + 1
    half.score, half.q_taken, half.s_taken = agreed(best - _BIAS), agreed(best_row), agreed(best_column)


def extend_halves(
    warp: int, wanted: Array, halves: Array, profile: Profile, letters: Array, gaps: Gaps, rings: Rings
) -> None:
    """Extend the unfinished halves of the seeds whose numbers are in `wanted`. The warps take them in turn."""
    base = in_lanes(warp) * rings.size * 2
    for number in range(warp, 2 * len(wanted), len(rings.cells)):
        half = halves[wanted[number >> 1], number & 1]
        is_unfinished = half.score == UNFINISHED
        sync_lanes()
        if is_unfinished and min(half.height, half.width) > 0:
            _extend(half, profile, letters, gaps, rings, base)
        elif is_unfinished:
            half.score = half.q_taken = half.s_taken = 0


EXTEND = WarpKernel(inline(extend_halves), WARPS, 8)
