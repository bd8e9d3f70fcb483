"""Many short DNA extensions at once, one to a lane. Most seeds are chance hits, whose extensions soon die.

Recurrence  As in kernels/cpu/xdrop.py, with the subject as rows, a cell at a time for all lanes together. A row runs
            from the first column that is live in any lane to the last. Letters past an end match nothing.
Layout      Letters and cells are stored by row or column, and then by lane.
Range       16 bits, and SIZE rows and columns.
Result      Exact, or UNFINISHED for a lane that might go on past SIZE or that meets an ambiguity code.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.vectors import (
    LANES,
    add,
    aligned,
    any_above,
    load,
    maximum,
    splat,
    store,
    subtract,
    where_above,
    where_equal,
)
from gpublast.kernels.jit import inline, step, uint64
from gpublast.kernels.layout import NEVER, Array, Gaps

SIZE = 80
UNFINISHED = -1
_XDROP, _LAST, _WIDTH, _SCORE, _CELL = (number * LANES for number in range(5))
_NO_ROW, _NO_COLUMN = -1, -2


class Lanes(NamedTuple):
    rows: Array
    columns: Array
    h: Array
    e: Array
    facts: Array  # each lane's X-drop, last column in row 0 and width; then its score, and row * 128 + column


def make_lanes() -> Lanes:
    return Lanes(*(aligned((SIZE + 2) * LANES, np.int16) for _ in Lanes._fields))


@inline
def empty(lanes: Lanes) -> None:
    for at in range(0, (SIZE + 1) * LANES, LANES):
        store(lanes.rows, at, splat(_NO_ROW))
        store(lanes.columns, at, splat(_NO_COLUMN))
    for fact in (_XDROP, _LAST, _WIDTH, _SCORE):
        store(lanes.facts, fact, splat(0))


@inline
def fill(
    lanes: Lanes, lane: int, query: Array, q: int, subject: Array, s: int, way: int, reward: int, gaps: Gaps
) -> None:
    """Give a lane the extension from letters q and s, which are included, to the right (way 1) or left (way -1)."""
    height, width = (len(subject) - s, len(query) - q) if way > 0 else (s + 1, q + 1)
    odd = 0
    for at in range(min(width, SIZE)):
        code = query[uint64(q + way * at)]
        lanes.columns[uint64((at + 1) * LANES + lane)], odd = code, odd | code & (code - 1)
    if width < SIZE:  # past here, a path has paid more for gaps than the query can win
        height = min(height, width + reward * width // gaps.extend)
    for at in range(min(height, SIZE)):
        lanes.rows[uint64((at + 1) * LANES + lane)] = subject[uint64(s + way * at)]
    last = (gaps.xdrop - gaps.open) // gaps.extend
    lanes.facts[_XDROP + lane], lanes.facts[_LAST + lane] = gaps.xdrop, min(last, SIZE)
    lanes.facts[_WIDTH + lane] = min(width, 2 * SIZE)
    lanes.facts[_SCORE + lane] = UNFINISHED if odd or min(last, width) >= SIZE else 0


@inline
def result(lanes: Lanes, lane: int) -> tuple[int, int, int]:
    """The best score, and the query and subject letters that it takes."""
    return int(lanes.facts[_SCORE + lane]), int(lanes.facts[_CELL + lane] & 127), int(lanes.facts[_CELL + lane] >> 7)


@step
def extend(lanes: Lanes, reward: int, penalty: int, gaps: Gaps) -> None:
    h, e, facts = lanes.h, lanes.e, lanes.facts
    dead, zero, match, mismatch = splat(NEVER), splat(0), splat(reward), splat(penalty)
    extension, opening, drop = splat(gaps.extend), splat(gaps.open + gaps.extend), add(load(facts, _XDROP), splat(1))
    widths, best, place, spilled = load(facts, _WIDTH), zero, zero, dead
    hope, low, high, widest = zero, 0, 0, 0  # `hope` is the most that a later row can score
    for lane in range(LANES):
        widest, high = max(widest, facts[_WIDTH + lane]), max(high, facts[_LAST + lane])
    for _ in range(reward):
        hope = add(hope, widths)
    widest, high = min(widest, SIZE), min(high, widest)
    for column in range(high + 1):
        cells = where_above(load(facts, _LAST), splat(column), splat(-gaps.open - column * gaps.extend), dead)
        store(h, column * LANES, cells if column else zero)
        store(e, column * LANES, subtract(cells if column else zero, opening))
    live = hope
    for row in range(1, SIZE + 1):
        letters, column, diagonal, f, live = load(lanes.rows, row * LANES), low, dead, dead, dead
        floor, number = subtract(best, drop), splat(row * 128 + low)
        while column <= widest and (column <= high + 1 or any_above(f, floor)):
            at = column * LANES
            above, from_above = (load(h, at), load(e, at)) if column <= high else (dead, dead)
            t = maximum(add(diagonal, where_equal(load(lanes.columns, at), letters, match, mismatch)), from_above)
            place, best = where_above(t, best, number, place), maximum(best, t)
            floor, cells = subtract(best, drop), maximum(t, f)
            cells = where_above(cells, floor, cells, dead)
            store(h, at, cells)
            store(e, at, maximum(subtract(from_above, extension), subtract(cells, opening)))
            f, live = maximum(subtract(f, extension), subtract(t, opening)), maximum(live, cells)
            diagonal, column, number = above, column + 1, add(number, splat(1))
        high = column - 1
        if high == SIZE:
            spilled = maximum(spilled, load(h, high * LANES))
        hope = where_above(splat(row + 1), widths, subtract(hope, extension), hope)
        live = where_above(hope, best, live, dead)
        if not any_above(live, dead):
            break
        while not any_above(load(h, low * LANES), dead):
            low += 1
        while not any_above(load(h, high * LANES), dead):
            high -= 1
    unfinished = maximum(live, spilled)
    store(
        facts,
        _SCORE,
        where_above(
            zero, load(facts, _SCORE), splat(UNFINISHED), where_above(unfinished, dead, splat(UNFINISHED), best)
        ),
    )
    store(facts, _CELL, place)
