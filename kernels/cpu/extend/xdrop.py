"""Gapped X-drop extension in one direction, with vectors along each row.

Recurrence  Rows i are query letters and columns j are subject letters, both counted from the seed.
                T[i, j] = max(H[i - 1, j - 1] + score(i, j), E[i, j])
                F[i, j] = max over k < j of T[i, k] - open - (j - k) * extend
                H[i, j] = max(T[i, j], F[i, j]), or dead if more than xdrop below the best H so far in row order
                E[i + 1, j] = max(H[i, j] - open, E[i, j]) - extend
            F is a running maximum of T plus a ramp, so a row needs no loop over its cells.
            A restricted extension, BLAST+'s first try at weak HSPs, has F only in every 10th row and E only in
            every 10th column.
Layout      Cells are stored by diagonal j - i, in aligned blocks of one vector. Only the blocks from the first
            live cell to the last are computed. A traced extension keeps a byte of choices for each cell.
Range       16 bits. All cells are lowered together when the best passes 16,000, so a score has no limit.
            The X-drop may be up to MAX_XDROP.
Result      Exact: BLAST+'s score, end cell and path, with its tie-breaks.
"""

from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.common.gapped import GRID
from gpublast.kernels.cpu.simd.vectors import (
    LANES,
    add,
    aligned,
    any_above,
    first_equal,
    first_lane,
    load,
    look_up,
    maximum,
    minimum,
    ramp,
    running_maximum,
    shift_down,
    shift_up,
    splat,
    splat_last,
    store,
    store_bytes,
    subtract,
    where_above,
)
from gpublast.kernels.jit import inline, step
from gpublast.kernels.layout import MATCH, NEVER, NO_ROOM, QUERY_GAP, SENTINEL, SUBJECT_GAP, Array, Gaps

FULL, RESTRICTED, TRACED = range(3)

_CEILING = 16000
_GATES = np.where(np.arange(GRID + LANES) % GRID == 0, 32767, NEVER).astype(np.int16)
QUERY_GAP_GOES_ON = 4  # these flags lie beside the column's kind in a byte of choices
SUBJECT_GAP_GOES_ON = 8
_MARGIN = 4 * LANES


class Workspace(NamedTuple):
    h: Array
    e: Array
    letters: Array  # the subject in the order of extension; column j is at _MARGIN + j
    choices: Array
    row_origins: Array  # the choices of row i, diagonal d are at row_origins[i] + d


def make_workspace(longest_query: int, longest_subject: int, gaps: Gaps, choices: int = 0) -> Workspace:
    """Room for any extension within these lengths. Live cells can run past the subject's end by one gap."""
    size = longest_query + longest_subject + gaps.xdrop // gaps.extend + 8 * _MARGIN
    return Workspace(
        aligned(size, np.int16),
        aligned(size, np.int16),
        np.zeros(size, np.uint8),
        np.empty(choices, np.uint8),
        np.empty(longest_query + 1, np.int64),
    )


@inline
def _kill(work: Workspace, block: int) -> None:
    store(work.h, block, splat(NEVER))
    store(work.e, block, splat(NEVER))


@inline
def _copy_letters(subject: Array, s_from: int, way: int, width: int, letters: Array, copied: int, wanted: int) -> int:
    """Copy columns up to `wanted`, and return it. Unsigned indices spare the checks for negative ones."""
    for column in range(copied, min(wanted, width)):
        letters[np.uint64(_MARGIN + column + 1)] = subject[np.uint64(s_from + way * column)]
    for column in range(max(copied, width), wanted):
        letters[np.uint64(_MARGIN + column + 1)] = SENTINEL
    return wanted


@inline
def _start(work: Workspace, origin: int, width: int, gaps: Gaps) -> int:
    """Write row 0, one gap from the seed, and return its last column. BLAST+ takes no match from that cell."""
    last = min(width, (gaps.xdrop - gaps.open) // gaps.extend)
    for block in range(0, last + 1, LANES):
        cells = subtract(splat(-gaps.open - block * gaps.extend), ramp(gaps.extend))
        cells = where_above(splat(min(last - block, LANES)), ramp(1), cells, splat(NEVER))
        if block == 0:
            cells = where_above(ramp(1), splat(0), cells, splat(0))
        store(work.h, origin + block, cells)
        store(work.e, origin + block, subtract(cells, splat(gaps.open + gaps.extend)))
    return last


@inline
def _spill_first_row(work: Workspace, at: int, high: int, room: int, score: int, floor: int, gaps: Gaps) -> int:
    """In row 1 of a restricted extension, BLAST+ runs a gap on from the match that `_start` left out."""
    for cell in range(at, at + room):
        if score < floor:
            break
        if cell >= high:
            _kill(work, high)
            high += LANES
        work.h[cell] = score
        work.e[cell] = score - gaps.open - gaps.extend
        score -= gaps.extend
    return high


@step
def extend(
    scores: Array,
    rows: Array,
    q_from: int,
    subject: Array,
    s_from: int,
    way: int,
    gaps: Gaps,
    mode: int,
    work: Workspace,
) -> tuple[int, int, int]:
    """Extend from letters `q_from` and `s_from`, which are included, to the right (way 1) or left (way -1).

    Returns the best score and the query and subject letters that it takes.
    """
    height = len(rows) - q_from if way > 0 else q_from + 1
    width = len(subject) - s_from if way > 0 else s_from + 1
    if height <= 0 or width <= 0:
        return 0, 0, 0
    h = work.h
    e = work.e
    letters = work.letters
    origin = (height + _MARGIN) & -LANES  # where diagonal 0 is stored
    first_last = _start(work, origin, width, gaps)
    low = origin
    high = origin + (first_last & -LANES) + LANES
    dead = splat(NEVER)
    slope = ramp(gaps.extend)
    opening = splat(gaps.open)
    extension = splat(gaps.extend)
    gap_slope = add(slope, opening)
    block_cost = splat(LANES * gaps.extend)
    best = lowered = best_row = best_column = copied = chosen = 0
    best_cells = splat(0)
    floor = splat(-gaps.xdrop - 1)  # a cell lives if it is above the floor

    for row in range(1, height + 1):
        if e[np.uint64(low)] >= best - gaps.xdrop:
            low -= LANES
            _kill(work, low)
        _kill(work, high)
        score_row = rows[np.uint64(q_from + way * (row - 1))]
        row_has_gaps = mode != RESTRICTED or row % GRID == 0
        if mode == TRACED:
            work.row_origins[row] = chosen + origin - low
        block = low
        carry = dead
        e_here = load(e, low)
        while block < high or any_above(subtract(carry, opening), floor):
            if block == high:
                high += LANES
                _kill(work, high)
            column = row + block - origin
            if column + 2 * LANES > copied:
                copied = _copy_letters(subject, s_from, way, width, letters, copied, column + 3 * LANES)
            matched = add(load(h, block), look_up(scores, score_row, letters, _MARGIN + column))
            e_next = load(e, block + LANES)
            from_above = shift_down(e_here, e_next)
            if mode == RESTRICTED:
                from_above = minimum(from_above, load(_GATES, np.uint32(column + GRID * LANES) % np.uint32(GRID)))
            cells = t = maximum(matched, from_above)
            carried_in = rising = carry
            if row_has_gaps:
                rising = running_maximum(add(t, slope))
                carry = subtract(maximum(splat_last(rising), carried_in), block_cost)
                rising = maximum(rising, carried_in)
                cells = maximum(t, subtract(rising, gap_slope))
            if any_above(t, best_cells):
                so_far = maximum(running_maximum(t), best_cells)
                cells = where_above(cells, subtract(so_far, splat(gaps.xdrop + 1)), cells, dead)
                best_cells = splat_last(so_far)
                floor = subtract(best_cells, splat(gaps.xdrop + 1))
                best = first_lane(best_cells)
                best_row = row
                best_column = column + first_equal(t, best_cells)
            else:
                cells = where_above(cells, floor, cells, dead)
            opened = subtract(cells, opening)
            store(h, block, cells)
            store(e, block, subtract(maximum(opened, from_above), extension))
            if mode == TRACED:
                if chosen + LANES > len(work.choices):
                    return NO_ROOM, 0, 0
                from_left = subtract(shift_up(rising, carried_in), gap_slope)
                choice = where_above(from_above, matched, splat(SUBJECT_GAP), splat(MATCH))
                choice = where_above(from_left, t, splat(QUERY_GAP), choice)
                choice = where_above(opened, from_left, choice, add(choice, splat(QUERY_GAP_GOES_ON)))
                choice = where_above(opened, from_above, choice, add(choice, splat(SUBJECT_GAP_GOES_ON)))
                store_bytes(work.choices, chosen, choice)
                chosen += LANES
            block = block + LANES
            e_here = e_next

        if row == 1 and mode == RESTRICTED and first_last < width and h[origin + first_last - 1] != NEVER:
            match = scores[score_row, subject[s_from + way * first_last]] - gaps.open - first_last * gaps.extend
            high = _spill_first_row(work, origin + first_last, high, width - first_last, match, best - gaps.xdrop, gaps)
        while low < high and not any_above(load(h, low), dead):
            low += LANES
        if low == high:
            break
        while not any_above(load(h, high - LANES), dead):
            high -= LANES
        if best > _CEILING:
            for block in range(low, high, LANES):
                store(h, block, subtract(load(h, block), best_cells))
                store(e, block, subtract(load(e, block), best_cells))
            lowered = lowered + best
            best = 0
            best_cells = splat(0)
            floor = splat(-gaps.xdrop - 1)
    return lowered + best, best_row, best_column


@step
def walk_back(work: Any, row: int, column: int, script: Array, at: int) -> int:
    """Write the columns of a traced extension from its far end to the seed, and return where they end."""
    kind = MATCH
    while row > 0 or column > 0:
        choice = work.choices[np.uint64(work.row_origins[np.uint64(row)] + column - row)] if row > 0 else QUERY_GAP
        if not (
            (kind == QUERY_GAP and choice & QUERY_GAP_GOES_ON) or (kind == SUBJECT_GAP and choice & SUBJECT_GAP_GOES_ON)
        ):
            kind = choice & 3
        row -= kind != QUERY_GAP
        column -= kind != SUBJECT_GAP
        script[np.uint64(at)] = kind
        at += 1
    return at
