"""Greedy X-drop extension of DNA in one direction (Zhang, Schwartz, Wagner and Miller, 2000).

Recurrence  R[d, k] is how far along diagonal k a path of cost d can get: the furthest of its three neighbours at
            the cost of one difference less, and then on through matching letters, eight at a time. With affine
            gaps each cell also has the furthest paths that end in each kind of gap. A cell dies if it scores more
            than the X-drop below the best that was reached an X-drop's worth of cost earlier.
Layout      Cells hold subject letters, and diagonal k has k more query letters. Rows of cells follow each other in
            one array; without a script they wrap around. Scores are doubled if the reward is odd.
            With linear gaps, a row goes a vector of diagonals at a time (kernels/cpu/extend/greedy_block.py).
            Affine gaps are in kernels/cpu/extend/greedy_affine.py.
Range       32 bits. Letters are equal bytes, so the caller marks the subject's ambiguity codes.
Result      Exact: BLAST+'s score, end, longest run and path, with its tie-breaks.
"""

import math

import numpy as np

from gpublast.kernels.common.bits import leading_zeros, trailing_zeros
from gpublast.kernels.cpu.extend.greedy_block import (
    BLOCK,
    DEAD,
    LETTERS,
    QUERY,
    RINGS,
    SUBJECT,
    advance_block,
    fill_ring,
)
from gpublast.kernels.cpu.extend.greedy_rows import (
    FAR,
    ORIGIN,
    PEAK,
    GreedyCosts,
    Reach,
    Workspace,
    fact,
    least_extent,
    matching_run,
    place_row,
    write_columns,
)
from gpublast.kernels.cpu.simd.vectors import aligned
from gpublast.kernels.jit import inline, step, uint64
from gpublast.kernels.layout import MATCH, NO_ROOM, QUERY_GAP, SUBJECT_GAP, Array, Gaps

_AHEAD = 40  # the rings are filled when they hold fewer letters than this past the best cell
_FILLED = 128  # the letters past the best cell that the rings hold once they are filled
_MOST_LEAD = 1 << 24  # letters past the least that live: with many more, a block's ranks would overflow
_Best = tuple[int, int, int]  # a cell's score, its cost, and its place as `_ranked` gives it


def make_costs(reward: int, penalty: int, gaps: Gaps) -> GreedyCosts:
    scale = 1 + reward % 2
    half = scale * reward // 2
    mismatch = scale * (reward - penalty)
    opening = scale * gaps.open
    extension = scale * gaps.extend + half if gaps.open or gaps.extend else 0
    unit = math.gcd(mismatch, opening, extension)
    steps = (mismatch // unit, (opening + extension) // unit, extension // unit)
    xdrop = scale * gaps.xdrop
    return GreedyCosts(scale, half, unit, *steps, xdrop, (xdrop + half) // unit + 1)


def make_workspace(costs: GreedyCosts, cells: int) -> Workspace:
    rows = max(cells // 16, costs.xdrop + costs.half + costs.mismatch + costs.gap_first + 2)
    facts = np.empty((1 << rows.bit_length(), 4), np.int64)
    return Workspace(aligned(max(cells, 10 * BLOCK), np.int32), facts, aligned(RINGS, np.uint32))


@inline
def _walk_linear(work: Workspace, cost: int, k: int, column: int, script: Array, at: int) -> int:
    for earlier in range(cost - 1, -1, -1):
        here = fact(work.rows, earlier, ORIGIN) + k
        below = work.cells[here - 1]
        same = work.cells[here]
        above = work.cells[here + 1]
        if below > max(same, above):
            at = write_columns(script, write_columns(script, at, MATCH, column - below), SUBJECT_GAP, 1)
            k = k - 1
            column = below
        elif same > above:
            at = write_columns(script, at, MATCH, column - same)
            column = same
        else:
            at = write_columns(script, write_columns(script, at, MATCH, column - above - 1), QUERY_GAP, 1)
            k = k + 1
            column = above
    return write_columns(script, at, MATCH, column)


@inline
def _new_row(work: Workspace, cost: int, used: int, size: int, is_traced: bool) -> int:
    """Where a row of so many cells starts, with two dead ones on each side, and a block more that may be read."""
    start = place_row(work, cost, used, size + 2 * BLOCK + 1, 1, is_traced)
    if start == NO_ROOM:
        return NO_ROOM
    for edge in (-2, -1, size, size + 1):
        work.cells[uint64(start + BLOCK + edge)] = DEAD
    return start + BLOCK


@inline
def _ranked(rank: int, least: int, first: int) -> int:
    """What `advance_block` found furthest, as its letters of both sequences << 32 | FAR - its diagonal."""
    return (least - 1 + int(uint64(rank) // uint64(BLOCK))) << 32 | (FAR - first - (~rank & BLOCK - 1))


@inline
def _end_row(rows: Array, cost: int, origin: int, furthest: int, best: _Best, costs: GreedyCosts) -> _Best:
    score = (furthest >> 32) * costs.half - cost * costs.unit
    is_best = score >= best[0]
    peak = max(score, best[0])
    row = uint64(cost & (len(rows) - 1))
    rows[row, ORIGIN] = origin
    rows[row, PEAK] = peak
    return peak, cost if is_best else best[1], furthest if is_best else best[2]


@inline
def _cruise(
    work: Workspace,
    costs: GreedyCosts,
    origins: tuple[int, int],
    first: int,
    odd: int,
    limits: tuple[int, int, int],
    cost: int,
    best: _Best,
) -> tuple[int, int, int, _Best]:
    """Fill two rows by turns, while one block does all. Returns the last one's live lanes (or 0), origin and cost."""
    origin, spare = origins
    inner = (1 << BLOCK - 1) - 2
    lanes = 0
    while True:
        least = least_extent(work.rows, cost + 1, costs)
        live, running, rank = advance_block(
            work.cells, origin + first, spare + first, work.rings, odd, (first, -FAR, FAR, least), limits
        )
        if running | live & ~inner or not live:
            return lanes, origin, cost, best
        origin, spare = spare, origin
        lanes = live
        cost += 1
        best = _end_row(work.rows, cost, origin, _ranked(rank, least, first), best, costs)


@inline
def _extend_linear(
    query: Array, q: int, subject: Array, s: int, way: int, costs: GreedyCosts, work: Workspace, script: Array, at: int
) -> Reach:
    height, width = (len(query) - q, len(subject) - s) if way > 0 else (q + 1, s + 1)
    cells, rows, rings = work
    is_traced = len(script) > 0
    longest = matching_run(query, q, subject, s, way, min(height, width))
    run_row = run_column = cost = low = high = odd = leftmost = least = 0
    extent = 2 * longest  # no cell has more letters of both sequences
    origin = BLOCK + BLOCK // 2
    first = -BLOCK // 2
    size = BLOCK
    low_grows = 1
    high_grows = 1
    q_ready = s_ready = longest & -LETTERS
    for cell in range(BLOCK - 2, 2 * BLOCK + 2):
        cells[uint64(cell)] = DEAD
    cells[origin] = longest
    used = 2 * BLOCK
    best = _end_row(rows, 0, origin, 2 * longest << 32 | FAR, (0, 0, 0), costs)
    while low <= high and (cost > 0 or longest < min(height, width)):
        column = ((best[2] >> 32) - low) >> 1
        last = min(height - low + LETTERS, width)  # the subject letters that the query can reach for now
        if s_ready < min(column + _AHEAD, last) or q_ready < min(column + high + _AHEAD, height):
            q_ready, q_odd = fill_ring(rings, QUERY, query, q, way, height, q_ready, column + high + _FILLED)
            s_ready, s_odd = fill_ring(
                rings, SUBJECT, subject, s, way, width, s_ready, min(column + _FILLED, last + LETTERS)
            )
            odd |= q_odd | s_odd
        leftmost = min(leftmost, first)
        ends = min(longest + 1, LETTERS) if extent - least < _MOST_LEAD else 0, q_ready, s_ready
        if not is_traced and size == BLOCK and low_grows and high_grows and first < low and high < first + BLOCK - 1:
            start = _new_row(work, cost, used, size, is_traced)  # a workspace always has room for this
            live, origin, cost, best = _cruise(work, costs, (origin, start - first), first, odd, ends, cost, best)
            if live:
                low = first + trailing_zeros(uint64(live))
                high = first + 63 - leading_zeros(uint64(live))
            used = origin + first + BLOCK
        cost = cost + 1
        low = low - low_grows
        high = high + high_grows
        before = origin
        if not low_grows:
            cells[uint64(before + low - 1)] = cells[uint64(before + low)] = DEAD
        if not high_grows:
            cells[uint64(before + high)] = cells[uint64(before + high + 1)] = DEAD
        # While the blocks stay on the same diagonals, each is loaded just as it was stored, which is faster.
        size = (high - low + BLOCK) & -BLOCK
        first = first if first < low and high < first + size - 1 else (low + high + 1 - size) >> 1
        start = _new_row(work, cost, used, size, is_traced)
        if start == NO_ROOM:
            return Reach(NO_ROOM, 0, 0, 0, 0, 0, 0, 0)
        origin = start - first
        used = start + size
        least = least_extent(rows, cost, costs)
        furthest = 0
        lowest = low
        highest = high
        low = FAR
        for block in range(first, first + size, BLOCK):
            live, running, rank = advance_block(
                cells, before + block, origin + block, rings, odd, (block, lowest, highest, least), ends
            )
            high = block + 63 - leading_zeros(uint64(live)) if live else high
            furthest = max(furthest, _ranked(rank, least, block) * (rank > 0))
            while running:
                k = block + trailing_zeros(uint64(running))
                running = running & (running - 1)
                column = cells[uint64(origin + k)]
                room = min(height - column - k, width - column)
                run = matching_run(query, q + way * (column + k), subject, s + way * column, way, room)
                if run > longest:
                    longest = run
                    run_row = column + k
                    run_column = column
                column += run
                cells[uint64(origin + k)] = column
                furthest = max(furthest, (2 * column + k) << 32 | (FAR - k))
                if run >= room:
                    if column == width:
                        low = FAR
                        low_grows = 0
                        live = live & (-2 << k - block)
                    if column + k == height:
                        high = high - (high == k)
                        high_grows = 0
            low = min(low, block + trailing_zeros(uint64(live)) if live else FAR)
        best = _end_row(rows, cost, origin, furthest, best, costs)
        extent = max(extent, furthest >> 32, least)  # a cell of `_cruise` has a further successor, or one that died
        # No later row can tie the best, even by matching to the end. Without a script, a longer run would still count,
        # and the subject's end is not used, since it may not have been seen.
        hope = min(2 * height - low + 1, 2 * width + high + 1 if is_traced else FAR)
        has_room = not is_traced and 2 * height - least - low > 2 * longest + 1
        if hope * costs.half - (cost + 1) * costs.unit < best[0] and not has_room:
            break
    k = FAR - (best[2] & 0xFFFFFFFF)
    column = ((best[2] >> 32) - k) >> 1
    if is_traced:
        at = _walk_linear(work, best[1], k, column, script, at)
    seen = (extent - min(leftmost, first) >> 1) + 1
    return Reach(best[0], column + k, column, run_row, run_column, longest, at, seen)


@step
def extend_linear(
    query: Array, q: int, subject: Array, s: int, way: int, costs: GreedyCosts, work: Workspace, script: Array, at: int
) -> Reach:
    """Extend from letters q and s, which are included, to the right (way 1) or left (way -1).

    Unless the script is empty, the columns go into it from `at`, from the far end to the seed.
    """
    if way > 0:  # each way gets a loop of its own
        return _extend_linear(query, q, subject, s, 1, costs, work, script, at)
    return _extend_linear(query, q, subject, s, -1, costs, work, script, at)
