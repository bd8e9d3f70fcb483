"""Many short DNA extensions at once, one to a lane. Most seeds are chance hits, whose extensions soon die.

Recurrence  As in kernels/cpu/xdrop.py, with the subject as rows, a cell at a time for all lanes together. A row runs
            from the first column that is live in any lane to the last. A cell also dies if matches to the end of the
            query could not take it past the best, which changes no result. Letters past an end match nothing.
Layout      Letters and cells are stored by row or column, and then by lane.
Range       8 bits, and SIZE rows and columns.
Result      Exact, or UNFINISHED for a lane that passes that range or meets an ambiguity code.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.byte_lanes import (
    LANES,
    TILE,
    add,
    any_above,
    both,
    copy_tile,
    maximum,
    minimum,
    splat,
    subtract,
    transpose_tiles,
    where_above,
    where_equal,
)
from gpublast.kernels.cpu.vectors import aligned, load, store
from gpublast.kernels.jit import inline, step, uint64
from gpublast.kernels.layout import Array, Gaps

SIZE = 7 * TILE
UNFINISHED = -1
_DEAD, _MOST = -128, 127
_XDROP, _WIDTH, _SCORE, _ROW, _COLUMN = (number * LANES for number in range(5))

Side = tuple[Array, int, int]  # letters, the first of them that an extension takes, and how many it may


class Lanes(NamedTuple):
    rows: Array
    columns: Array
    drops: Array  # for each column, how far below the best a cell dies
    h: Array
    e: Array
    facts: Array


def make_lanes() -> Lanes:
    return Lanes(*(aligned((SIZE + 2) * LANES, np.int8) for _ in Lanes._fields))


def suits(reward: int, penalty: int, gaps: Gaps) -> bool:
    """Whether these scores fit a byte, and leave a dead cell dead."""
    return gaps.xdrop + reward < _MOST and penalty > _DEAD


@inline
def _lay_out(letters: Array, at: int, way: int, count: int, tiles: Array, lane: int) -> None:
    """A lane's letters go to its rows of the tiles that `extend` transposes, from the second vector on."""
    to, count = (1 + lane % TILE) * LANES + (lane & -TILE), min(count, SIZE)
    if 0 <= at + way * (count + TILE) < len(letters):
        for done in range(0, count, TILE):
            copy_tile(letters, at + way * done, way, count - done, tiles, to + done * LANES)
    else:
        for done in range(count):
            tiles[uint64(to + (done & -TILE) * LANES + (done & TILE - 1))] = letters[uint64(at + way * done)]


@inline
def empty(lanes: Lanes) -> None:
    for at in range(0, (SIZE + 1) * LANES, LANES):
        store(lanes.rows, at, splat(0))
        store(lanes.columns, at, splat(0))
    store(lanes.facts, _WIDTH, splat(0))


@inline
def fill(lanes: Lanes, lane: int, query: Side, subject: Side, way: int, reward: int, gaps: Gaps) -> None:
    """Give a lane an extension to the right (way 1) or left (way -1)."""
    _lay_out(query[0], query[1], way, query[2], lanes.columns, lane)
    useful = query[2] * (1 + (reward if gaps.extend < reward else 1))  # further on, gaps cost more than it can win
    _lay_out(subject[0], subject[1], way, min(subject[2], useful), lanes.rows, lane)
    lanes.facts[uint64(_XDROP + lane)], lanes.facts[uint64(_WIDTH + lane)] = gaps.xdrop, min(query[2], _MOST)


@inline
def result(lanes: Lanes, lane: int) -> tuple[int, int, int]:
    """The best score, and the query and subject letters that it takes."""
    facts = lanes.facts
    return int(facts[uint64(_SCORE + lane)]), int(facts[uint64(_COLUMN + lane)]), int(facts[uint64(_ROW + lane)])


@inline
def _begin(lanes: Lanes, reward: int, gaps: Gaps) -> int:
    """Write row 0, and return its last live column. BLAST+ takes no match from the last that its X-drop allows."""
    for first in range(1, SIZE, TILE):
        transpose_tiles(lanes.rows, first * LANES)
        transpose_tiles(lanes.columns, first * LANES)
    zero, dead, extension = splat(0), splat(_DEAD), splat(gaps.extend)
    drops = usual = add(load(lanes.facts, _XDROP), splat(1))
    for column in range(SIZE, -1, -1):
        drops = where_above(load(lanes.facts, _WIDTH), splat(column), minimum(add(drops, splat(reward)), usual), zero)
        store(lanes.drops, column * LANES, drops)
    cells, gap, column = where_above(drops, zero, zero, dead), splat(-gaps.open), 0
    while column <= SIZE and any_above(cells, dead):
        store(lanes.h, column * LANES, cells)
        store(lanes.e, column * LANES, subtract(cells, splat(gaps.open + gaps.extend)))
        gap, column = subtract(gap, extension), column + 1
        drops = minimum(load(lanes.drops, column * LANES), subtract(usual, extension))
        cells = where_above(add(gap, drops), zero, gap, dead)
    return column - 1


@step
def extend(lanes: Lanes, reward: int, penalty: int, gaps: Gaps) -> None:
    h, e, drops, facts = lanes.h, lanes.e, lanes.drops, lanes.facts
    dead, zero, one, match, mismatch = splat(_DEAD), splat(0), splat(1), splat(reward), splat(penalty)
    extension, opening = splat(gaps.extend), splat(gaps.open + gaps.extend)
    best, best_row, best_column, live, spilled = zero, zero, zero, dead, dead
    low, high = 0, _begin(lanes, reward, gaps)
    widest = high
    for row in range(1, SIZE + 1):
        if high == SIZE:
            spilled = maximum(spilled, load(h, high * LANES))
        letters, column, number, before = load(lanes.rows, row * LANES), low, splat(low), best
        diagonal = f = live = dead
        while column <= SIZE and (column <= high + 1 or any_above(f, subtract(best, load(drops, column * LANES)))):
            at = column * LANES
            above, from_above = (load(h, at), load(e, at)) if column <= high else (dead, dead)
            t = maximum(add(diagonal, where_equal(load(lanes.columns, at), letters, match, mismatch)), from_above)
            best_column, best = where_above(t, best, number, best_column), maximum(best, t)
            cells = maximum(t, f)
            cells = where_above(cells, subtract(best, load(drops, at)), cells, dead)
            store(h, at, cells)
            store(e, at, maximum(subtract(from_above, extension), subtract(cells, opening)))
            f, live = maximum(subtract(f, extension), subtract(t, opening)), maximum(live, cells)
            diagonal, column, number = above, column + 1, add(number, one)
        best_row, high, widest = where_above(best, before, splat(row), best_row), column - 1, max(widest, column - 1)
        if not any_above(live, dead):
            break
        while not any_above(load(h, low * LANES), dead):
            low += 1
        while not any_above(load(h, high * LANES), dead):
            high -= 1
    odd = zero
    for column in range(1, widest + 1):
        codes = load(lanes.columns, column * LANES)
        odd = maximum(odd, both(codes, subtract(codes, one)))
    doubt = maximum(odd, where_above(maximum(live, spilled), dead, one, where_equal(best, splat(_MOST), one, zero)))
    store(facts, _SCORE, where_above(doubt, zero, splat(UNFINISHED), best))
    store(facts, _ROW, best_row)
    store(facts, _COLUMN, best_column)
