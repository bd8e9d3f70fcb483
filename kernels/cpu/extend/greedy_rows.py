"""What greedy extension with linear gaps and with affine gaps have in common. See kernels/cpu/extend/greedy.py."""

from typing import NamedTuple

from gpublast.kernels.common.bits import leading_zeros, trailing_zeros
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import NO_ROOM, Array

FAR = 1 << 30
ORIGIN, LOW, HIGH, PEAK = range(4)  # a row's facts: where diagonal 0 is, its live diagonals, the best score so far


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
    seen: int  # without a script, the result depends on no more subject letters than these, with its end as one


@inline
def matching_run(query: Array, q: int, subject: Array, s: int, way: int, room: int) -> int:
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
def fact(rows: Array, cost: int, which: int) -> int:
    return int(rows[uint64(cost & (len(rows) - 1)), which])


@inline
def least_extent(rows: Array, cost: int, costs: GreedyCosts) -> int:
    """The letters of both sequences that a path of this cost needs to live."""
    needed = costs.unit * cost - costs.xdrop + (fact(rows, cost - costs.lag, PEAK) if cost >= costs.lag else 0)
    return int((max(needed, 0) + costs.half - 0.5) * (1 / costs.half))  # rounded up, and far sooner than by dividing


@inline
def place_row(work: Workspace, cost: int, used: int, size: int, held: int, is_traced: bool) -> int:
    """Where a row of this size can go, if the `held` rows before it must stay."""
    if is_traced:
        return used if used + size <= len(work.cells) and cost < len(work.rows) else NO_ROOM
    return NO_ROOM if size * (held + 2) > len(work.cells) else used if used + size <= len(work.cells) else 0


@inline
def write_columns(script: Array, at: int, kind: int, count: int) -> int:
    for column in range(at, at + count):
        script[uint64(column)] = kind
    return at + max(count, 0)
