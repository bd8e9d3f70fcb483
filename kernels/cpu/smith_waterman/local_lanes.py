"""Smith-Waterman scores of many subjects at once, one to a lane, as in SWIPE (Rognes, 2011).

Recurrence  Rows i are query letters and columns j are subject letters. No value falls below 0.
                U[i, j] = max(H[i - 1, j - 1] + score(i, j), E[i, j])
                H[i, j] = max(U[i, j], F[i, j])
                E[i + 1, j] = max(E[i, j], U[i, j] - open) - extend
                F[i, j + 1] = max(F[i, j], U[i, j] - open) - extend
            Opening gaps from U, and not from H, shortens the chain of dependent instructions. It loses nothing, since
            two gaps side by side cost the same in either order.
Layout      Each subject in turn goes to the lane that falls free first, padded with sentinels to whole blocks of
            columns. A block stays in registers while it sweeps down a context, so memory holds only H and F of its last
            column. Contexts are taken in groups for which those fit the second-level cache.
Range       8 or 16 bits, with zero stored as the lowest value, so that saturation is the floor of local alignment.
            Letters' scores, and the cost of a gap's first letter, must fit a signed byte.
Result      Exact below 2**bits - 1, at which a higher score sticks.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.vectors import (
    I8,
    I32,
    I64,
    REGISTER_BYTES,
    address,
    aligned,
    cgutils,
    lanewise,
    primitive,
)
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import CODES, SENTINEL, Array, Gaps, Sequences

_BLOCK = vectors.REGISTERS // 4  # each column takes two registers
_BLOCK_BYTES = _BLOCK * REGISTER_BYTES
_GROUP_ROWS = (1 << 17) // REGISTER_BYTES
_IDLE = -1


class _Deal(NamedTuple):
    """Subjects dealt to lanes, in the order in which they start."""

    lanes: Array
    blocks: Array  # where each starts
    letters: Array  # uint8 [block, column, lane], with a register to each column


class _Room(NamedTuple):
    edges: Array  # [row, H or F, lane]
    block_scores: Array  # [row of the table, column, lane]
    best: Array  # int32 [context, lane]
    holders: Array  # the subject in each lane
    is_new: Array  # a byte for each lane: whether its subject starts in this block


def lane_count(bits: int) -> int:
    return REGISTER_BYTES * 8 // bits


def score_in_lanes(
    bits: int, rows: Array, starts: Array, table: Array, gaps: Gaps, subjects: Sequences, numbers: Array
) -> Array:
    """int32 [context, place in `numbers`]. `table` is int8. The lanes end most evenly if the longest come first."""
    lanes = lane_count(bits)
    contexts = len(starts) - 1
    places = np.empty((2, len(numbers)), np.int64)
    blocks = _choose_lanes(subjects.starts, numbers, np.zeros(lanes, np.int64), places[0], places[1])
    deal = _Deal(places[0], places[1], np.full(blocks * _BLOCK_BYTES, SENTINEL, np.uint8))
    room = _Room(
        aligned(2 * REGISTER_BYTES * max(_GROUP_ROWS, int(np.diff(starts).max())), np.int8),
        aligned(len(table) * _BLOCK_BYTES, np.int8),
        np.zeros((contexts, lanes), np.int32),
        np.full(lanes, _IDLE),
        np.empty(lanes, np.uint8),
    )
    scores = np.empty((contexts, len(numbers)), np.int32)
    _score(bits, rows, starts, table, gaps, subjects, numbers, deal, room, scores)
    return scores


@kernel
def _choose_lanes(starts: Array, numbers: Array, ends: Array, lanes: Array, blocks: Array) -> int:
    """Give each subject a lane and a first block, and return the blocks that it takes to finish them all."""
    total = 0
    for place in range(len(numbers)):
        lane = 0
        first = ends[0]
        for other in range(len(ends)):
            if ends[other] < first:
                lane = other
                first = ends[other]
        length = starts[numbers[place] + 1] - starts[numbers[place]] - 1
        lanes[place] = lane
        blocks[place] = first
        ends[lane] = first + max(-(-length // _BLOCK), 1)
        total = max(total, ends[lane])
    return total


@inline
def _hand_over(room: _Room, lane: int, place: int, first: int, stop: int, scores: Array) -> None:
    """Record these contexts' scores for the subject in a lane, and give the lane to another."""
    for context in range(first, stop):
        if room.holders[lane] != _IDLE:
            scores[context, room.holders[lane]] = room.best[context, lane]
        room.best[context, lane] = 0
    room.holders[lane] = place
    room.is_new[lane] = True


@kernel
def _score(
    bits: int,
    rows: Array,
    starts: Array,
    table: Array,
    gaps: Gaps,
    subjects: Sequences,
    numbers: Array,
    deal: _Deal,
    room: _Room,
    scores: Array,
) -> None:
    for place in range(len(numbers)):
        subject = subjects.letters[subjects.starts[numbers[place]] : subjects.starts[numbers[place] + 1] - 1]
        origin = deal.blocks[place] * _BLOCK_BYTES + deal.lanes[place]
        for at in range(len(subject)):
            deal.letters[uint64(origin + at * REGISTER_BYTES)] = subject[uint64(at)]
    first = 0
    while first < len(scores):
        stop = first + 1
        place = 0
        while stop < len(scores) and starts[stop + 1] - starts[first] <= _GROUP_ROWS:
            stop += 1
        for block in range(len(deal.letters) // _BLOCK_BYTES):
            while place < len(numbers) and deal.blocks[place] == block:
                _hand_over(room, deal.lanes[place], place, first, stop, scores)
                place += 1
            _score_block(bits, table, len(table), deal.letters[block * _BLOCK_BYTES :], room.block_scores)
            for context in range(first, stop):
                own = rows[starts[context] : starts[context + 1] - 1]
                best = room.best[context]
                edges = room.edges[(starts[context] - starts[first]) * 2 * REGISTER_BYTES :]
                _sweep(bits, own, len(own), room.block_scores, edges, room.is_new, best, gaps.open, gaps.extend)
            for lane in range(len(room.is_new)):
                room.is_new[lane] = False
        for lane in range(len(room.holders)):
            _hand_over(room, lane, _IDLE, first, stop, scores)
        first = stop


def _in_each_width(emit: Callable[..., None]) -> Callable[..., Any]:
    """A primitive that takes a number of bits where `emit` takes the type of a register."""

    @functools.wraps(emit)
    def choose(builder: Any, bits: Any, *values: Any) -> None:
        with builder.if_else(builder.icmp_signed("==", bits, I64(8))) as branches:
            for branch, width in zip(branches, (8, 16), strict=True):
                with branch:
                    emit(builder, ir.VectorType(ir.IntType(width), lane_count(width)), *values)

    return primitive(None)(choose)


def _register(builder: Any, kind: Any, data: Any, row: Any, width: int, column: int) -> Any:
    """The address of one register's bytes, in a table that has `width` of them to a row."""
    start = builder.gep(data, [builder.mul(row, I64(width * REGISTER_BYTES))])
    return address(builder, start, I64(column * REGISTER_BYTES), kind)


@_in_each_width
def _score_block(builder: Any, kind: Any, table: Any, height: Any, letters: Any, block_scores: Any) -> None:
    """Score a block's letters against every row of the table."""
    code_type = ir.VectorType(I8, REGISTER_BYTES)
    columns = [builder.load(_register(builder, code_type, letters, I64(0), 0, at), align=1) for at in range(_BLOCK)]
    with cgutils.for_range(builder, height) as row:
        place = address(builder, table, builder.mul(row.index, I64(CODES)), ir.VectorType(I8, CODES))
        entries = builder.load(place, align=1)
        for column, codes in enumerate(columns):
            found = vectors.look_up_bytes(builder, entries, codes)
            if kind != code_type:
                found = builder.sext(vectors.shuffle(builder, found, found, range(kind.count)), kind)
            builder.store(found, _register(builder, kind, block_scores, row.index, _BLOCK, column))


@_in_each_width
def _sweep(
    builder: Any,
    kind: Any,
    rows: Any,
    height: Any,
    block_scores: Any,
    edges: Any,
    is_new: Any,
    best: Any,
    opening: Any,
    extension: Any,
) -> None:
    """Run one block down one context, and raise `best` to its highest cell."""
    add, subtract, larger, smaller = (
        functools.partial(lanewise, builder, name) for name in ("sadd.sat", "ssub.sat", "smax", "smin")
    )
    lanes = kind.count
    lowest = -(1 << kind.element.width - 1)
    zero = kind([lowest] * lanes)
    flag_type = ir.VectorType(I8, lanes)
    total_type = ir.VectorType(I32, lanes)
    first_letter, next_letter = (
        vectors.broadcast(builder, builder.trunc(cost, kind.element), lanes)
        for cost in (builder.add(opening, extension), extension)
    )
    flags = builder.load(address(builder, is_new, I64(0), flag_type), align=1)
    ceiling = builder.select(builder.icmp_signed("!=", flags, flag_type(None)), zero, kind([~lowest] * lanes))
    highest, *cells = (cgutils.alloca_once_value(builder, zero) for _ in range(2 * _BLOCK + 1))
    diagonals = cells[:_BLOCK]
    gaps_from_above = cells[_BLOCK:]

    with cgutils.for_range(builder, height) as row:
        table_row = builder.zext(builder.load(builder.gep(rows, [row.index])), I64)
        h_edge, f_edge = (_register(builder, kind, edges, row.index, 2, at) for at in range(2))
        h, f = (smaller(builder.load(edge), ceiling) for edge in (h_edge, f_edge))
        row_cells = []
        for column, (diagonal, gap) in enumerate(zip(diagonals, gaps_from_above, strict=True)):
            score = builder.load(_register(builder, kind, block_scores, table_row, _BLOCK, column))
            e = builder.load(gap)
            u = larger(add(builder.load(diagonal), score), e)
            builder.store(h, diagonal)
            h = larger(u, f)
            opened = subtract(u, first_letter)
            f = larger(subtract(f, next_letter), opened)
            builder.store(larger(subtract(e, next_letter), opened), gap)
            row_cells.append(u)
        builder.store(larger(builder.load(highest), functools.reduce(larger, row_cells)), highest)
        builder.store(h, h_edge)
        builder.store(f, f_edge)

    totals = address(builder, best, I64(0), total_type)
    found = builder.zext(builder.xor(builder.load(highest), zero), total_type)
    builder.store(larger(builder.load(totals, align=4), found), totals, align=4)
