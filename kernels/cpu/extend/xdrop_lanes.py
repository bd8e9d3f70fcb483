"""Many DNA extensions at once, one to a lane, for their scores alone or with their paths.

Recurrence  As in kernels/cpu/extend/xdrop.py, a cell at a time for all lanes together. As in BLAST+, the rows are the
            query's letters if the path is kept, and else the subject's. A row runs from the first column that is live
            in any lane to the last. A cell also dies if matches to the end of the query could not take it past the
            best, which changes no result. Letters past an end match nothing.
Layout      Letters, cells and choices are stored by row or column, and then by lane. Letters are fetched a tile at a
            time, for the lanes that still live.
Range       8 bits: all cells are lowered when a lane's best nears the top. _WIDEST columns in a row, and _MOST_ROWS.
Result      Exact, or UNFINISHED for a lane that passes that range, meets an ambiguity code, runs far longer than was
            expected, or would have had too little company to pay.
"""

from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.cpu.extend.xdrop import QUERY_GAP_GOES_ON, SUBJECT_GAP_GOES_ON, walk_back
from gpublast.kernels.cpu.simd.byte_lanes import (
    LANES,
    TILE,
    add,
    any_above,
    both,
    copy_tile,
    lanes_above,
    maximum,
    minimum,
    splat,
    subtract,
    transpose_tiles,
    where_above,
    where_equal,
)
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.simd.vectors import aligned, load, store
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP, Array, Gaps

UNFINISHED = -1
# An extension starts with letters q and s of all the queries and all the subjects, has so many letters of room, and is
# likely to need `rows`. The rest is the result, whose columns go from the far end to the seed.
EXTENSION = np.dtype(
    [("q", "i8"), ("s", "i8"), ("script_start", "i4"), ("score", "i4")]
    + [(name, "i2") for name in ("way", "q_room", "s_room", "xdrop", "rows", "q_taken", "s_taken", "columns")]
)
Extension = Any  # one record of such an array
Vector = Any

FAR = 8192  # more letters or rows count as so many
_MOST_ROWS = 4096
_WIDEST = 255
_CROWDED = 224
_MOST_CHOICES = 1 << 24
_LEAST_COMPANY = 3  # a row of all lanes costs as much as so many of kernels/cpu/extend/xdrop.py's
_DEAD = -128
_MOST = 127
_LIMIT, _ROOM, _DROP, _BEST, _DOUBT = (number * LANES for number in range(5))


class _Rules(NamedTuple):
    reward: int
    penalty: int
    gaps: Gaps


class _Lanes(NamedTuple):
    queries: Array  # letters, from the second vector on
    subjects: Array
    drops: Array  # for each query letter, how far below the best a cell dies
    h: Array
    e: Array
    places: Array  # for each row, the column of the best cell, less the row's first column and 128
    facts: Array
    risen: Array  # for each row, a bit for each lane whose best is there
    lows: Array
    choices: Array
    row_origins: Array  # as in kernels/cpu/extend/xdrop.py, in vectors


class _Path(NamedTuple):
    choices: Array
    row_origins: Array


def score_all(extensions: Array, queries: Array, subjects: Array, reward: int, penalty: int, gaps: Gaps) -> None:
    """Fill in the results."""
    if len(order := _chosen(extensions, _MOST_ROWS, rules := _Rules(reward, penalty, gaps))):
        _score_all(extensions, order, queries, subjects, rules, _make_lanes(0))


def trace_all(extensions: Array, queries: Array, subjects: Array, reward: int, penalty: int, gaps: Gaps) -> Array:
    """The same, with the paths, whose script it returns."""
    band = min(2 * gaps.xdrop // gaps.extend + LANES, _WIDEST)
    rules = _Rules(reward, penalty, gaps)
    order = _chosen(extensions, min(_MOST_CHOICES // (band * LANES), _MOST_ROWS), rules)
    script = np.empty(min(2 * int(extensions["rows"][order].sum()) + FAR, 1 << 30), np.uint8)
    if len(order):
        _trace_all(extensions, order, queries, subjects, rules, _make_lanes(_MOST_CHOICES), script)
    return script


def _chosen(extensions: Array, most_rows: int, rules: _Rules) -> Array:
    """Those to try, the longest first. The scores must fit a byte, and leave a dead cell dead."""
    (reward, penalty, gaps) = rules
    rows = extensions["rows"].astype(np.int64)
    fit = gaps.xdrop + max(reward, gaps.open + gaps.extend) < _MOST and penalty > _DEAD and reward < TILE
    chosen = np.flatnonzero(rows < most_rows * fit)
    return chosen[order_by(-rows[chosen])]


def _make_lanes(choices: int) -> _Lanes:
    size = _MOST_ROWS + 2 * _WIDEST
    risen, lows, origins = np.empty((3, size), np.int64)
    by_lane = aligned(7 * size * LANES, np.int8).reshape(7, -1)
    return _Lanes(*by_lane, risen, lows, aligned(choices, np.int8), origins)  # type: ignore[call-arg]


@inline
def aim(
    extension: Extension, side: int, starts: tuple[int, int], edge: tuple[int, int], ends: tuple[int, int], xdrop: int
) -> None:
    """To the left (side 0) or right of the edge before a cell. Each pair is for the query and the subject."""
    extension.q = starts[0] + edge[0] + side - 1
    extension.s = starts[1] + edge[1] + side - 1
    extension.q_room = min(max(ends[0] - edge[0] if side else edge[0], 0), FAR)
    extension.s_room = min(max(ends[1] - edge[1] if side else edge[1], 0), FAR)
    extension.way = 2 * side - 1
    extension.xdrop = xdrop
    extension.score = UNFINISHED


@inline
def _lay_out(letters: Array, first: int, way: int, room: int, done: int, tiles: Array, lane: int) -> None:
    """A lane's next letters go to its row of a tile."""
    at = first + way * done
    count = min(room - done, TILE)
    to = (done + 1 + (lane & TILE - 1)) * LANES + (lane & -TILE)
    if TILE <= at < len(letters) - TILE:
        copy_tile(letters, at, way, max(count, 0), tiles, to)
    else:
        for place in range(count):
            tiles[uint64(to + place)] = letters[uint64(at + way * place)]


@step
def _fetch(
    extensions: Array, numbers: Array, letters: Array, is_query: bool, done: int, alive: int, reward: int, lanes: _Lanes
) -> None:
    """The tile of letters after so many, for the lanes that have a bit in `alive`."""
    tiles = lanes.queries if is_query else lanes.subjects
    facts = lanes.facts
    zero = splat(0)
    one = splat(1)
    for place in range(done + 1, done + 1 + TILE):
        store(tiles, place * LANES, zero)
    store(facts, _ROOM, zero)  # or a gap could bring a dead lane to life
    while alive:
        lane = trailing_zeros(uint64(alive))
        alive = alive & (alive - 1)
        extension = extensions[uint64(numbers[uint64(lane)])]
        first, room = (extension.q, extension.q_room) if is_query else (extension.s, extension.s_room)
        _lay_out(letters, first, extension.way, room, done, tiles, lane)
        facts[uint64(_ROOM + lane)] = min(max(room - done, 0), _MOST)
        facts[uint64(_DROP + lane)] = min(reward * max(room - done - TILE - 1, 0), _MOST)
    transpose_tiles(tiles, (done + 1) * LANES)
    doubt = load(facts, _DOUBT)
    drops = load(facts, _DROP)
    for place in range(done + 1, done + 1 + TILE):
        codes = load(tiles, place * LANES)
        doubt = maximum(doubt, both(codes, subtract(codes, one)))
    store(facts, _DOUBT, doubt)
    for place in range(TILE if is_query else -1, -1, -1):
        drops = minimum(add(drops, splat(reward)), load(facts, _LIMIT))
        drops = where_above(load(facts, _ROOM), splat(place), drops, zero)
        store(lanes.drops, (done + place) * LANES, drops)


@inline
def _first_row(lanes: _Lanes, gaps: Gaps, is_traced: bool, last: int) -> int:
    """Write row 0, and return its last live column. BLAST+ takes no match from the last that its X-drop allows."""
    zero = splat(0)
    dead = splat(_DEAD)
    extension = splat(gaps.extend)
    cells = where_above(load(lanes.drops, 0), zero, zero, dead)
    gap = splat(-gaps.open)
    column = 0
    while column <= last and any_above(cells, dead):
        store(lanes.h, column * LANES, cells)
        store(lanes.e, column * LANES, subtract(cells, splat(gaps.open + gaps.extend)))
        gap = subtract(gap, extension)
        column = column + 1
        drops = load(lanes.drops, 0 if is_traced else column * LANES)
        cells = where_above(add(gap, minimum(drops, subtract(load(lanes.facts, _LIMIT), extension))), zero, gap, dead)
    return column - 1


@inline
def _cell(lanes: _Lanes, at: int, above: Vector, from_above: Vector, row: Any, state: Any, is_traced: bool) -> Any:
    """`state` goes from cell to cell: H of the row before, F, the best, its column, this column, and the most of H."""
    letters, drops, match, mismatch, opening, extension, choices = row
    diagonal, f, best, best_column, number, live = state
    others = load(lanes.subjects if is_traced else lanes.queries, at)
    matched = add(diagonal, where_equal(others, letters, match, mismatch))
    t = maximum(matched, from_above)
    best_column = where_above(t, best, number, best_column)
    best = maximum(best, t)
    cells = maximum(t, f)
    cells = where_above(cells, subtract(best, drops if is_traced else load(lanes.drops, at)), cells, splat(_DEAD))
    opened = subtract(cells, opening)
    down = subtract(from_above, extension)
    along = subtract(f, extension)
    store(lanes.h, at, cells)
    store(lanes.e, at, maximum(down, opened))
    if is_traced:
        choice = where_above(f, t, splat(QUERY_GAP), where_above(from_above, matched, splat(SUBJECT_GAP), splat(MATCH)))
        choice = add(choice, where_above(opened, along, splat(0), splat(QUERY_GAP_GOES_ON)))
        store(lanes.choices, choices + at, add(choice, where_above(opened, down, splat(0), splat(SUBJECT_GAP_GOES_ON))))
    return above, maximum(along, subtract(t, opening)), best, best_column, add(number, splat(1)), maximum(live, cells)


@inline
def _lower(extensions: Array, numbers: Array, lanes: _Lanes, low: int, high: int, best: Vector) -> None:
    """Take each lane's best off its cells and add it to its score. The lanes that are in doubt end here."""
    doubt = load(lanes.facts, _DOUBT)
    zero = splat(0)
    dead = splat(_DEAD)
    for at in range(low * LANES, (high + 1) * LANES, LANES):
        store(lanes.h, at, where_above(doubt, zero, dead, subtract(load(lanes.h, at), best)))
        store(lanes.e, at, where_above(doubt, zero, dead, subtract(load(lanes.e, at), best)))
    store(lanes.facts, _BEST, best)
    for lane in range(len(numbers)):
        extensions[uint64(numbers[lane])].score += lanes.facts[_BEST + lane]


@inline
def _doubt(lanes: _Lanes, cells: Vector, floor: Vector) -> None:
    store(lanes.facts, _DOUBT, where_above(cells, floor, splat(1), load(lanes.facts, _DOUBT)))


@inline
def _extend(
    extensions: Array, numbers: Array, queries: Array, subjects: Array, rules: _Rules, lanes: _Lanes, is_traced: bool
) -> None:
    """These extensions, which fit the lanes."""
    (reward, penalty, gaps) = rules
    h = lanes.h
    e = lanes.e
    facts = lanes.facts
    dead = splat(_DEAD)
    zero = splat(0)
    alive = 0
    most_rows = 0
    match = splat(reward)
    mismatch = splat(penalty)
    opening = splat(gaps.open + gaps.extend)
    one_gap = splat(gaps.extend)
    store(facts, _LIMIT, zero)
    store(facts, _DOUBT, zero)
    for lane in range(len(numbers)):
        extension = extensions[uint64(numbers[lane])]
        facts[_LIMIT + lane] = extension.xdrop + 1
        alive = alive | 1 << lane
        extension.score = extension.q_taken = extension.s_taken = 0
        most_rows = max(most_rows, min(2 * (extension.rows + extension.xdrop + TILE), _MOST_ROWS))
    down, along = (queries, subjects) if is_traced else (subjects, queries)
    _fetch(extensions, numbers, down, is_traced, any_int(0), alive, reward, lanes)
    fetched = chosen = low = row = 0
    high = -1
    best = zero
    while high < 0 or fetched <= high:  # row 0 may need more letters than it had
        _fetch(extensions, numbers, along, not is_traced, fetched, alive, reward, lanes)
        high = _first_row(lanes, gaps, is_traced, fetched + TILE)
        fetched = fetched + TILE
        if high < 0:
            break
    live = load(h, 0) if high >= 0 else dead
    while any_above(live, dead):
        last = min(high + reward + 4, low + _WIDEST - 1)  # a gap runs on little further than in the row before
        if row == most_rows or last >= _MOST_ROWS or (is_traced and (chosen + _WIDEST) * LANES > len(lanes.choices)):
            _doubt(lanes, live, dead)
            break
        if row and row & TILE - 1 == 0:
            _fetch(extensions, numbers, down, is_traced, row, lanes_above(live, dead), reward, lanes)
        while fetched < last:
            _fetch(extensions, numbers, along, not is_traced, fetched, lanes_above(live, dead), reward, lanes)
            fetched += TILE
        row += 1
        letters = load(lanes.queries if is_traced else lanes.subjects, row * LANES)
        drops = load(lanes.drops, row * LANES) if is_traced else zero
        same = letters, drops, match, mismatch, opening, one_gap, (chosen - low) * LANES
        state = dead, dead, best, zero, dead, dead
        for at in range(low * LANES, (high + 1) * LANES, LANES):
            state = _cell(lanes, at, load(h, at), load(e, at), same, state, is_traced)
        while high < last:
            high += 1
            state = _cell(lanes, high * LANES, dead, dead, same, state, is_traced)
            floor = subtract(state[2], drops if is_traced else load(lanes.drops, high * LANES))
            if not any_above(state[1], floor):
                break
            if high == last:
                _doubt(lanes, state[1], floor)
        store(lanes.places, row * LANES, state[3])
        lanes.risen[uint64(row)] = lanes_above(state[2], best)
        lanes.lows[uint64(row)] = low
        best = state[2]
        live = state[5]
        lanes.row_origins[uint64(row)] = chosen - low + row
        chosen = chosen + high + 1 - low
        is_crowded = high - low >= _CROWDED
        if is_crowded or any_above(best, splat(_MOST - reward)):
            if is_crowded:  # the lanes at the edge that has strayed further go, and any at the limit
                _doubt(lanes, load(h, (low if row - low > high - row else high) * LANES), dead)
                _doubt(lanes, load(h, high * LANES) if high - low >= _WIDEST - 2 else dead, dead)
            _lower(extensions, numbers, lanes, low, high, best)
            best = zero
            live = where_above(load(facts, _DOUBT), zero, dead, live)
        while low < high and not any_above(load(h, low * LANES), dead):
            low += 1
        while low < high and not any_above(load(h, high * LANES), dead):
            high -= 1
    _lower(extensions, numbers, lanes, 0, -1, best)
    _find_ends(extensions, numbers, lanes, row, is_traced)


@inline
def _find_ends(extensions: Array, numbers: Array, lanes: _Lanes, rows: int, is_traced: bool) -> None:
    wanted = -1
    for row in range(rows, 0, -1):
        found = lanes.risen[uint64(row)] & wanted
        wanted = wanted & ~lanes.risen[uint64(row)]
        while found:
            lane = trailing_zeros(uint64(found))
            found = found & (found - 1)
            column = lanes.lows[uint64(row)] + lanes.places[uint64(row * LANES + lane)] - _DEAD
            extension = extensions[uint64(numbers[uint64(lane)])]
            extension.q_taken, extension.s_taken = (row, column) if is_traced else (column, row)
    for lane in range(len(numbers)):
        if lanes.facts[_DOUBT + lane]:
            extensions[uint64(numbers[lane])].score = UNFINISHED


@inline
def _pays(extensions: Array, numbers: Array, ahead: Array, queries: Array, subjects: Array) -> bool:
    """Whether these extensions are worth the lanes. It also asks for the letters of those that come next."""
    total = longest = 0
    for number in numbers:
        rows = extensions[uint64(number)].rows + TILE
        total = total + rows
        longest = max(longest, rows)
    for number in ahead:
        extension = extensions[uint64(number)]
        for offset in (0, 48 * extension.way):
            prefetch(queries, extension.q + offset)
            prefetch(subjects, extension.s + offset)
    return bool(total >= _LEAST_COMPANY * longest)


@kernel
def _score_all(extensions: Array, order: Array, queries: Array, subjects: Array, rules: _Rules, lanes: _Lanes) -> None:
    for first in range(0, len(order), LANES):
        numbers = order[first : first + LANES]
        if _pays(extensions, numbers, order[first + LANES : first + 2 * LANES], queries, subjects):
            _extend(extensions, numbers, queries, subjects, rules, lanes, False)


@kernel
def _trace_all(
    extensions: Array, order: Array, queries: Array, subjects: Array, rules: _Rules, lanes: _Lanes, script: Array
) -> None:
    first = written = 0
    while first < len(order):
        numbers = order[first : first + LANES]
        if not _pays(extensions, numbers, order[first + LANES : first + 2 * LANES], queries, subjects):
            first += 1
            continue
        _extend(extensions, numbers, queries, subjects, rules, lanes, True)
        first += LANES
        for lane in range(len(numbers)):
            extension = extensions[uint64(numbers[lane])]
            if written + extension.q_taken + extension.s_taken > len(script):
                extension.score = UNFINISHED
            if extension.score != UNFINISHED:
                path = _Path(lanes.choices[lane::LANES], lanes.row_origins)
                extension.script_start = written
                written = walk_back(path, extension.q_taken, extension.s_taken, script, written)
                extension.columns = written - extension.script_start
