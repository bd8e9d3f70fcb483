"""Greedy X-drop extension of DNA in one direction (Zhang, Schwartz, Wagner and Miller, 2000).

Recurrence  R[d, k] is how far along diagonal k a path of cost d can get: the furthest of its three neighbours at
            the cost of one difference less, and then on through matching letters, eight at a time. With affine
            gaps each cell also has the furthest paths that end in each kind of gap. A cell dies if it scores more
            than the X-drop below the best that was reached an X-drop's worth of cost earlier.
Layout      Cells hold subject letters, and diagonal k has k more query letters. Rows of cells follow each other in
            one array; without a script they wrap around. Scores are doubled if the reward is odd.
            With linear gaps, a row goes a vector of diagonals at a time (kernels/cpu/extend/greedy_block.py).
Range       32 bits. Letters are equal bytes, so the caller marks the subject's ambiguity codes.
Result      Exact: BLAST+'s score, end, longest run and path, with its tie-breaks.
"""

import math
from typing import NamedTuple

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
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.cpu.simd.vectors import aligned
from gpublast.kernels.jit import inline, step, uint64
from gpublast.kernels.layout import MATCH, NO_ROOM, QUERY_GAP, SUBJECT_GAP, Array, Gaps

_FAR = 1 << 30
_AHEAD = 40  # the rings are filled when they hold fewer letters than this past the best cell
_FILLED = 128  # the letters past the best cell that the rings hold once they are filled
_ORIGIN, _LOW, _HIGH, _PEAK = range(4)  # a row's facts: where diagonal 0 is, its live diagonals, the best score so far
# An affine cell has these three entries.
_ANY = MATCH
_IN_QUERY_GAP = QUERY_GAP
_IN_SUBJECT_GAP = SUBJECT_GAP
_Best = tuple[int, int, int]  # a cell's score, its cost, and its place as `_ranked` gives it


class GreedyCosts(NamedTuple):
    """A path scores `half` for each letter of either sequence, less `unit` times its cost."""

    scale: int
    half: int
    unit: int
    mismatch: int
    gap_first: int  # the cost of a gap's first letter, or 0 if gaps are linear and cost as mismatches do
    gap_next: int
    xdrop: int
    lag: int  # an X-drop's worth of cost


class Workspace(NamedTuple):
    cells: Array
    rows: Array  # a ring, by cost
    rings: Array  # of letters, as kernels/cpu/extend/greedy_block.py has them


class Reach(NamedTuple):
    """An extension's score and the letters that it takes, and where its longest run of matches starts."""

    score: int
    height: int
    width: int
    run_row: int
    run_column: int
    run: int
    script_end: int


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
def _run(query: Array, q: int, subject: Array, s: int, way: int, room: int) -> int:
    """The matches from letters q and s on."""
    run = 0
    back = 7 * (way < 0)
    while run + 8 <= room:
        bits = load_eight(query, q + way * run - back) ^ load_eight(subject, s + way * run - back)
        if bits:
            return run + ((trailing_zeros(bits) if way > 0 else leading_zeros(bits)) >> 3)
        run += 8
    while run < room and query[uint64(q + way * run)] == subject[uint64(s + way * run)]:
        run += 1
    return run


@inline
def _fact(rows: Array, cost: int, which: int) -> int:
    return int(rows[uint64(cost & (len(rows) - 1)), which])


@inline
def _note(rows: Array, cost: int, origin: int, low: int, high: int, peak: int) -> None:
    row = rows[uint64(cost & (len(rows) - 1))]
    row[_ORIGIN] = origin
    row[_LOW] = low
    row[_HIGH] = high
    row[_PEAK] = peak


@inline
def _least_extent(rows: Array, cost: int, costs: GreedyCosts) -> int:
    """The letters of both sequences that a path of this cost needs to live."""
    needed = costs.unit * cost - costs.xdrop + (_fact(rows, cost - costs.lag, _PEAK) if cost >= costs.lag else 0)
    return int((max(needed, 0) + costs.half - 0.5) * (1 / costs.half))  # rounded up, and far sooner than by dividing


@inline
def _place(work: Workspace, cost: int, used: int, size: int, held: int, is_traced: bool) -> int:
    """Where a row of this size can go, if the `held` rows before it must stay."""
    if is_traced:
        return used if used + size <= len(work.cells) and cost < len(work.rows) else NO_ROOM
    return NO_ROOM if size * (held + 2) > len(work.cells) else used if used + size <= len(work.cells) else 0


@inline
def _write(script: Array, at: int, kind: int, count: int) -> int:
    for column in range(at, at + count):
        script[uint64(column)] = kind
    return at + max(count, 0)


@inline
def _walk_linear(work: Workspace, cost: int, k: int, column: int, script: Array, at: int) -> int:
    for earlier in range(cost - 1, -1, -1):
        here = _fact(work.rows, earlier, _ORIGIN) + k
        below = work.cells[here - 1]
        same = work.cells[here]
        above = work.cells[here + 1]
        if below > max(same, above):
            at = _write(script, _write(script, at, MATCH, column - below), SUBJECT_GAP, 1)
            k = k - 1
            column = below
        elif same > above:
            at = _write(script, at, MATCH, column - same)
            column = same
        else:
            at = _write(script, _write(script, at, MATCH, column - above - 1), QUERY_GAP, 1)
            k = k + 1
            column = above
    return _write(script, at, MATCH, column)


@inline
def _new_row(work: Workspace, cost: int, used: int, size: int, is_traced: bool) -> int:
    """Where a row of so many cells starts, with two dead ones on each side, and a block more that may be read."""
    start = _place(work, cost, used, size + 2 * BLOCK + 1, 1, is_traced)
    if start == NO_ROOM:
        return NO_ROOM
    for edge in (-2, -1, size, size + 1):
        work.cells[uint64(start + BLOCK + edge)] = DEAD
    return start + BLOCK


@inline
def _ranked(rank: int, least: int, first: int) -> int:
    """What `advance_block` found furthest, as its letters of both sequences << 32 | _FAR - its diagonal."""
    return (least - 1 + int(uint64(rank) // uint64(BLOCK))) << 32 | (_FAR - first - (~rank & BLOCK - 1))


@inline
def _end_row(rows: Array, cost: int, origin: int, furthest: int, best: _Best, costs: GreedyCosts) -> _Best:
    score = (furthest >> 32) * costs.half - cost * costs.unit
    is_best = score >= best[0]
    peak = max(score, best[0])
    row = uint64(cost & (len(rows) - 1))
    rows[row, _ORIGIN] = origin
    rows[row, _PEAK] = peak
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
        least = _least_extent(work.rows, cost + 1, costs)
        live, running, rank = advance_block(
            work.cells, origin + first, spare + first, work.rings, odd, (first, -_FAR, _FAR, least), limits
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
    longest = _run(query, q, subject, s, way, min(height, width))
    run_row = run_column = cost = low = high = odd = 0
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
    best = _end_row(rows, 0, origin, 2 * longest << 32 | _FAR, (0, 0, 0), costs)
    while low <= high and (cost > 0 or longest < min(height, width)):
        column = ((best[2] >> 32) - low) >> 1
        if s_ready < min(column + _AHEAD, width) or q_ready < min(column + high + _AHEAD, height):
            q_ready, q_odd = fill_ring(rings, QUERY, query, q, way, height, q_ready, column + high + _FILLED)
            s_ready, s_odd = fill_ring(rings, SUBJECT, subject, s, way, width, s_ready, column + _FILLED)
            odd |= q_odd | s_odd
        ends = min(longest + 1, LETTERS), q_ready, s_ready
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
            return Reach(NO_ROOM, 0, 0, 0, 0, 0, 0)
        origin = start - first
        used = start + size
        least = _least_extent(rows, cost, costs)
        furthest = 0
        lowest = low
        highest = high
        low = _FAR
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
                run = _run(query, q + way * (column + k), subject, s + way * column, way, room)
                if run > longest:
                    longest = run
                    run_row = column + k
                    run_column = column
                column += run
                cells[uint64(origin + k)] = column
                furthest = max(furthest, (2 * column + k) << 32 | (_FAR - k))
                if run >= room:
                    if column == width:
                        low = _FAR
                        low_grows = 0
                        live = live & (-2 << k - block)
                    if column + k == height:
                        high = high - (high == k)
                        high_grows = 0
            low = min(low, block + trailing_zeros(uint64(live)) if live else _FAR)
        best = _end_row(rows, cost, origin, furthest, best, costs)
        # No later row can tie the best, even by matching to the end. Without a script, its runs would still count.
        hope = min(2 * height - low + 1, 2 * width + high + 1) * costs.half - (cost + 1) * costs.unit
        if is_traced and hope < best[0]:
            break
    k = _FAR - (best[2] & 0xFFFFFFFF)
    column = ((best[2] >> 32) - k) >> 1
    if is_traced:
        at = _walk_linear(work, best[1], k, column, script, at)
    return Reach(best[0], column + k, column, run_row, run_column, longest, at)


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


@inline
def _cell(work: Workspace, cost: int, k: int, entry: int) -> int:
    if cost < 0 or not _fact(work.rows, cost, _LOW) <= k <= _fact(work.rows, cost, _HIGH):
        return DEAD
    return int(work.cells[uint64(_fact(work.rows, cost, _ORIGIN) + 3 * k + entry)])


@inline
def _live(rows: Array, cost: int) -> tuple[int, int]:
    return (_fact(rows, cost, _LOW), _fact(rows, cost, _HIGH)) if cost >= 0 else (_FAR, -_FAR)


@inline
def _walk_affine(work: Workspace, costs: GreedyCosts, cost: int, k: int, column: int, script: Array, at: int) -> int:
    kind = MATCH
    while cost > 0:
        if kind == MATCH:
            query_gap = _cell(work, cost, k, _IN_QUERY_GAP)
            subject_gap = _cell(work, cost, k, _IN_SUBJECT_GAP)
            earlier = _cell(work, cost - costs.mismatch, k, _ANY)
            if earlier >= max(query_gap, subject_gap):
                cost -= costs.mismatch
            else:
                earlier, kind = (subject_gap, SUBJECT_GAP) if subject_gap > query_gap else (query_gap, QUERY_GAP)
            at = _write(script, at, MATCH, column - earlier)
            column = earlier
        else:
            at = _write(script, at, kind, 1)
            k = k + (1 if kind == QUERY_GAP else -1)
            column = column - (kind == QUERY_GAP)
            if _cell(work, cost - costs.gap_next, k, kind) < _cell(work, cost - costs.gap_first, k, _ANY):
                cost = cost - costs.gap_first
                kind = MATCH
            else:
                cost -= costs.gap_next
    return _write(script, at, MATCH, work.cells[_ANY])


@step
def extend_affine(
    query: Array, q: int, subject: Array, s: int, way: int, costs: GreedyCosts, work: Workspace, script: Array, at: int
) -> Reach:
    """As `extend_linear`."""
    height, width = (len(query) - q, len(subject) - s) if way > 0 else (q + 1, s + 1)
    cells, rows, _ = work
    longest = best_column = cells[_ANY] = _run(query, q, subject, s, way, min(height, width))
    cells[_IN_QUERY_GAP] = cells[_IN_SUBJECT_GAP] = DEAD
    run_row = run_column = best_cost = best_k = cost = last_live = 0
    peak = 2 * costs.half * longest
    used = 3
    lowest = -_FAR
    highest = _FAR
    memory = max(costs.mismatch, costs.gap_first)
    _note(rows, 0, 0, 0, 0, peak)
    while cost - last_live < memory and (cost > 0 or longest < min(height, width)):
        cost += 1
        opened = _live(rows, cost - costs.gap_first)
        extended = _live(rows, cost - costs.gap_next)
        changed = _live(rows, cost - costs.mismatch)
        low = max(min(opened[0] - 1, extended[0] - 1, changed[0]), lowest)
        high = min(max(opened[1] + 1, extended[1] + 1, changed[1]), highest)
        size = 3 * max(high - low + 1, 0)
        used = _place(work, cost, used, size, memory, len(script) > 0)
        if used == NO_ROOM:
            return Reach(NO_ROOM, 0, 0, 0, 0, 0, 0)
        origin = used - 3 * low
        used = used + size
        least = _least_extent(rows, cost, costs)
        furthest = 0
        for k in range(low, high + 1):
            first = cost - costs.gap_first
            later = cost - costs.gap_next
            here = origin + 3 * k
            query_gap = max(_cell(work, first, k + 1, _ANY), _cell(work, later, k + 1, _IN_QUERY_GAP))
            subject_gap = max(_cell(work, first, k - 1, _ANY), _cell(work, later, k - 1, _IN_SUBJECT_GAP))
            query_gap += query_gap != DEAD
            cells[here + _IN_QUERY_GAP] = query_gap
            cells[here + _IN_SUBJECT_GAP] = subject_gap
            column = max(query_gap, subject_gap, _cell(work, cost - costs.mismatch, k, _ANY) + 1)
            if column < 0 or 2 * column + k < least:
                cells[here + _ANY] = DEAD
                low = low + (k == low)
                continue
            room = min(height - column - k, width - column)
            run = _run(query, q + way * (column + k), subject, s + way * column, way, room)
            high = k
            if run > longest:
                longest = run
                run_row = column + k
                run_column = column
            column += run
            cells[here + _ANY] = column
            furthest = max(furthest, (2 * column + k) << 32 | (_FAR - k))
            highest = k - 1 if column + k == height else highest
            low, lowest = (k, k + 1) if column == width else (low, lowest)
        if (furthest >> 32) * costs.half - cost * costs.unit > peak:
            peak = (furthest >> 32) * costs.half - cost * costs.unit
            best_cost = cost
            best_k = _FAR - (furthest & 0xFFFFFFFF)
            best_column = ((furthest >> 32) - best_k) >> 1
        low, high, last_live = (low, high, cost) if low <= high else (_FAR, -_FAR, last_live)
        _note(rows, cost, origin, low, high, peak)
    if len(script):
        at = _walk_affine(work, costs, best_cost, best_k, best_column, script, at)
    return Reach(peak, best_column + best_k, best_column, run_row, run_column, longest, at)
