"""Greedy extension with affine gaps, a cell at a time. See kernels/cpu/extend/greedy.py."""

from gpublast.kernels.cpu.extend.greedy_block import DEAD
from gpublast.kernels.cpu.extend.greedy_rows import (
    FAR,
    HIGH,
    LOW,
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
from gpublast.kernels.jit import inline, step, uint64
from gpublast.kernels.layout import MATCH, NO_ROOM, QUERY_GAP, SUBJECT_GAP, Array

# An affine cell has these three entries.
_ANY = MATCH
_IN_QUERY_GAP = QUERY_GAP
_IN_SUBJECT_GAP = SUBJECT_GAP


@inline
def _note(rows: Array, cost: int, origin: int, low: int, high: int, peak: int) -> None:
    row = rows[uint64(cost & (len(rows) - 1))]
    row[ORIGIN] = origin
    row[LOW] = low
    row[HIGH] = high
    row[PEAK] = peak


@inline
def _cell(work: Workspace, cost: int, k: int, entry: int) -> int:
    if cost < 0 or not fact(work.rows, cost, LOW) <= k <= fact(work.rows, cost, HIGH):
        return DEAD
    return int(work.cells[uint64(fact(work.rows, cost, ORIGIN) + 3 * k + entry)])


@inline
def _live(rows: Array, cost: int) -> tuple[int, int]:
    return (fact(rows, cost, LOW), fact(rows, cost, HIGH)) if cost >= 0 else (FAR, -FAR)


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
            at = write_columns(script, at, MATCH, column - earlier)
            column = earlier
        else:
            at = write_columns(script, at, kind, 1)
            k = k + (1 if kind == QUERY_GAP else -1)
            column = column - (kind == QUERY_GAP)
            if _cell(work, cost - costs.gap_next, k, kind) < _cell(work, cost - costs.gap_first, k, _ANY):
                cost = cost - costs.gap_first
                kind = MATCH
            else:
                cost -= costs.gap_next
    return write_columns(script, at, MATCH, work.cells[_ANY])


@step
def extend_affine(
    query: Array, q: int, subject: Array, s: int, way: int, costs: GreedyCosts, work: Workspace, script: Array, at: int
) -> Reach:
    """As `greedy.extend_linear`."""
    height, width = (len(query) - q, len(subject) - s) if way > 0 else (q + 1, s + 1)
    cells, rows, _ = work
    longest = best_column = last_column = cells[_ANY] = matching_run(query, q, subject, s, way, min(height, width))
    cells[_IN_QUERY_GAP] = cells[_IN_SUBJECT_GAP] = DEAD
    run_row = run_column = best_cost = best_k = cost = last_live = 0
    peak = 2 * costs.half * longest
    used = 3
    lowest = -FAR
    highest = FAR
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
        used = place_row(work, cost, used, size, memory, len(script) > 0)
        if used == NO_ROOM:
            return Reach(NO_ROOM, 0, 0, 0, 0, 0, 0, 0)
        origin = used - 3 * low
        used = used + size
        least = least_extent(rows, cost, costs)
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
            run = matching_run(query, q + way * (column + k), subject, s + way * column, way, room)
            high = k
            if run > longest:
                longest = run
                run_row = column + k
                run_column = column
            column += run
            cells[here + _ANY] = column
            last_column = max(last_column, column)
            furthest = max(furthest, (2 * column + k) << 32 | (FAR - k))
            highest = k - 1 if column + k == height else highest
            low, lowest = (k, k + 1) if column == width else (low, lowest)
        if (furthest >> 32) * costs.half - cost * costs.unit > peak:
            peak = (furthest >> 32) * costs.half - cost * costs.unit
            best_cost = cost
            best_k = FAR - (furthest & 0xFFFFFFFF)
            best_column = ((furthest >> 32) - best_k) >> 1
        low, high, last_live = (low, high, cost) if low <= high else (FAR, -FAR, last_live)
        _note(rows, cost, origin, low, high, peak)
    if len(script):
        at = _walk_affine(work, costs, best_cost, best_k, best_column, script, at)
    return Reach(peak, best_column + best_k, best_column, run_row, run_column, longest, at, last_column + 1)
