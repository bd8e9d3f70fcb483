"""Optimal alignment with affine gaps (Gotoh, 1982), a block of the matrix at a time.

Recurrence  E[i, j] = max(E[i - 1, j], H[i - 1, j] - open) - extend, F likewise along a row, and
            H[i, j] = max(H[i - 1, j - 1] + score, E[i, j], F[i, j]), which a local alignment keeps from going below 0.
Layout      A block is known by its edges, which have a pair of scores for each cell: H and E along the row above
            it, and H and F down the column to its left, from the corner on. It is computed in strips of columns, which
            are striped (Farrar, 2007): each lane has one stretch. A pass along a row finds the gaps within stretches,
            a running maximum finds those that enter each, and the pass along the next row adds them as it reads.
            A stored row is H, E and those entering gaps.
Range       Edges have 32 bits. A strip has 16, and counts from a base that follows its left edge. Cells that are
            n columns apart differ by at most open + n * (extend + the highest score), and `strip_width` makes that fit.
Result      Exact. The best local cell is the first of its score, by row and then by column. The walk back prefers a
            match to a gap, a gap in the columns' sequence to one in the rows', and a short gap to a long one.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.simd import vectors as v
from gpublast.kernels.cpu.simd.vectors import LANES, aligned
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import MATCH, NEVER, QUERY_GAP, SENTINEL, SUBJECT_GAP, Array

# With these two gap costs and scores up to 127, a strip still holds a vector.
MOST_OPEN = 1000
MOST_EXTEND = 300
_WIDEST = 2048
_DRIFT = 1024  # of the left edge from the base
_HIGHEST = 32767


class Scoring(NamedTuple):
    """A gap of n letters costs `open + n * extend`."""

    scores: Array  # int16 [row's letter, column's letter]
    open: int
    extend: int
    is_local: bool


class Block(NamedTuple):
    rows: Array  # uint8 letters, read-only
    columns: Array
    top: Array  # int32 [column, 2]
    left: Array  # int32 [1 + row, 2]


class Strip(NamedTuple):
    """Room for a strip's stored rows."""

    cells: Array  # int16
    bases: Array  # int64, for each row
    letters: Array  # uint8: the columns, striped, with sentinels up to a whole vector


class Cursor(NamedTuple):
    """How far the walk back has got: a cell, the score of the path up to it, and the gap that it is in, if any."""

    i: int
    j: int
    score: int
    state: int


def strip_width(scoring: Scoring) -> int:
    room = _HIGHEST - _DRIFT - 4 * (scoring.open + scoring.extend + 128)
    return min(room // (max(int(scoring.scores.max()), 1) + 2 * scoring.extend), _WIDEST) // LANES * LANES


def make_strip(width: int, rows: int = 0) -> Strip:
    """Room to keep so many rows, besides the one above them."""
    cells = aligned((rows + 1) * (2 * width + LANES), np.int16)
    return Strip(cells, np.empty(rows + 1, np.int64), np.empty(width, np.uint8))


@inline
def _clipped(score: int) -> int:
    return min(max(score, NEVER), _HIGHEST)


@inline
def _place(column: int, stretch: int) -> int:
    return column % stretch * LANES + column // stretch


@inline
def _h(cells: Array, row: int, width: int, place: int, extend: int) -> int:
    """H at a place in the row that is stored from `row` on."""
    return max(any_int(cells[row + place]), cells[row + 2 * width + (place & LANES - 1)] - place // LANES * extend)


@inline
def _load_top(columns: Array, top: Array, base: int, strip: Strip, width: int) -> None:
    for place in range(2 * width + LANES):
        strip.cells[place] = NEVER
    for place in range(width):
        column = place % LANES * (width // LANES) + place // LANES
        strip.letters[place] = SENTINEL
        if column < len(columns):
            strip.letters[place] = columns[column]
            strip.cells[place], strip.cells[width + place] = top[column, 0] - base, top[column, 1] - base


@inline
def _highest(cells: Array, row: int, width: int, tops: Array) -> tuple[int, int]:
    """The highest of a vector of a row's maxima, and the first column that has it."""
    highest = v.splat_last(v.running_maximum(tops))
    column = width
    for at in range(width // LANES):
        column = min(column, v.first_equal(v.load(cells, row + at * LANES), highest) * (width // LANES) + at)
    return v.first_lane(highest), column


@step
def _sweep(
    rows: Array, columns: Array, top: Array, left: Array, scoring: Scoring, strip: Strip, stride: int, least: int
) -> tuple[int, int, int]:
    """Compute a strip, and turn its edges into the opposite ones. Each row is stored `stride` after the one above.

    Returns the score, row and column of the best local cell, if that scores `least` or more. F is right on the new
    edge only if the columns fill whole vectors.
    """
    cells = strip.cells
    stretch = (len(columns) + LANES - 1) // LANES
    extend = scoring.extend
    width = stretch * LANES
    base = any_int(left[0, 0])
    last = _place(len(columns) - 1, stretch)
    first_letter = v.splat(scoring.open + extend)
    next_letter = v.splat(extend)
    slope = v.ramp(stretch * extend)
    _load_top(columns, top, base, strip, width)
    corner = base
    left[0, 0] = top[len(columns) - 1, 0]
    strip.bases[0] = base
    best = least - 1
    best_row = any_int(0)
    best_column = any_int(0)
    above = any_int(0)
    for i in range(len(rows)):
        if abs(corner - base) > _DRIFT:
            for at in range(above, above + 2 * width + LANES, LANES):
                v.store(cells, at, v.subtract(v.load(cells, at), v.splat(corner - base)))
            base = strip.bases[i if stride else 0] = corner
        below = above + stride
        letter = rows[i]
        floor = v.splat(_clipped(-base) if scoring.is_local else NEVER)
        entered = v.load(cells, above + 2 * width)
        ends = v.maximum(v.load(cells, above + width - LANES), v.subtract(entered, v.splat((stretch - 1) * extend)))
        diagonal = v.shift_up(ends, v.splat(corner - base))
        f = v.splat(NEVER)
        tops = v.splat(NEVER)
        for at in range(0, width, LANES):
            up = v.maximum(v.load(cells, above + at), entered)
            e = v.maximum(v.subtract(v.load(cells, above + width + at), next_letter), v.subtract(up, first_letter))
            h = v.maximum(v.add(diagonal, v.look_up(scoring.scores, letter, strip.letters, at)), v.maximum(e, floor))
            v.store(cells, below + width + at, e)
            v.store(cells, below + at, v.maximum(h, f))
            f = v.maximum(v.subtract(f, next_letter), v.subtract(h, first_letter))
            diagonal = up
            entered = v.subtract(entered, next_letter)
            tops = v.maximum(tops, h)

        corner = any_int(left[i + 1, 0])
        entering = v.shift_up(f, v.splat(max(left[i + 1, 1], corner - scoring.open) - extend - base))
        entering = v.subtract(v.running_maximum(v.add(entering, slope)), slope)
        v.store(cells, below + 2 * width, entering)
        leaving = v.splat_last(v.maximum(f, v.subtract(entering, v.splat(stretch * extend))))
        left[i + 1, 0] = base + _h(cells, below, width, last, extend)
        left[i + 1, 1] = base + v.first_lane(leaving) + extend
        strip.bases[i + 1 if stride else 0] = base
        above = below
        if scoring.is_local and v.any_above(tops, v.splat(_clipped(best - base))):
            highest, column = _highest(cells, below, width, tops)
            best = base + highest
            best_row = i + 1
            best_column = column + 1

    for column in range(len(columns)):
        place = _place(column, stretch)
        top[column, 0] = base + _h(cells, above, width, place, extend)
        top[column, 1] = base + cells[above + width + place]
    return best, best_row, best_column


@kernel
def advance(block: Block, scoring: Scoring, strip: Strip) -> tuple[int, int, int]:
    """Turn a block's edges into its bottom and right ones. Returns its best local score, with the row and column."""
    best = (any_int(0), any_int(0), any_int(0))
    width = len(strip.letters)
    for first in range(0, len(block.columns), width):
        columns = block.columns[first : first + width]
        top = block.top[first : first + width]
        score, i, j = _sweep(block.rows[0:], columns, top, block.left[0:], scoring, strip, any_int(0), max(best[0], 1))
        if i and (score > best[0] or i < best[1]):
            best = score, i, first + j
    return best


@inline
def _kept(block: Block, strip: Strip, width: int, extend: int, i: int, j: int) -> int:
    """H[i, j], where row 0 and column 0 are the edges."""
    if j == 0:
        return any_int(block.left[i, 0])
    place = _place(j - 1, width // LANES)
    return any_int(strip.bases[i] + _h(strip.cells, i * (2 * width + LANES), width, place, extend))


@kernel
def walk(
    block: Block, spare: Block, scoring: Scoring, strip: Strip, score: int, state: int, script: Array
) -> tuple[int, int, int, int, int]:
    """Go back from the last cell of a block that fits in the strip, to an edge or to a local alignment's start.

    `spare` is a copy of the block to use up. Returns the columns written to `script`, last first, and then a Cursor.
    """
    i = len(block.rows)
    j = len(block.columns)
    written = 0
    extend = scoring.extend
    width = (j + LANES - 1) // LANES * LANES
    stride = 2 * width + LANES
    unreachable = any_int(1 << 40)
    _sweep(spare.rows[0:], spare.columns[0:], spare.top[0:], spare.left[0:], scoring, strip, stride, unreachable)
    while i and j and not (scoring.is_local and score == 0):
        if state == MATCH:
            match = scoring.scores[block.rows[i - 1], block.columns[j - 1]]
            if _kept(block, strip, width, extend, i - 1, j - 1) + match == score:
                script[written] = MATCH
                written = written + 1
                score = score - match
                i -= 1
                j -= 1
                continue
            e = strip.bases[i] + strip.cells[i * stride + width + _place(j - 1, width // LANES)]
            state = SUBJECT_GAP if e == score else QUERY_GAP
        script[written] = state
        written = written + 1
        score = score + extend
        i, j = (i - 1, j) if state == SUBJECT_GAP else (i, j - 1)
        if _kept(block, strip, width, extend, i, j) == score + scoring.open:
            score = score + scoring.open
            state = MATCH
    return written, i, j, score, state
