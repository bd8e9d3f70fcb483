"""Smith-Waterman scores with affine gaps on a CUDA device, for a list of pairs of a context and a subject.

Recurrence  T[j, c] = max(0, H[j - 1, c - 1] + score(column c, letter j), E[j, c])
            E[j + 1, c] = max(E[j, c], T[j, c] - open) - extend
            F[j, c + 1] = max(F[j, c], T[j, c] - open) - extend
            H = max(T, F), and the result is the highest T. Two gaps that touch score the same in either order, so
            one order is enough, and a row's only serial steps are those of F.
Layout      A block holds a tile of 128 columns of one context in shared memory. A group of 8 lanes takes a subject,
            or two if a register has two cells, through it as a wavefront: each lane has 16 columns, and is one row
            behind the lane below, whose last H and F it gets by shuffle. Two words for each row carry those into the
            next tile. A context's subjects are sorted by length, so that a warp's groups end together.
Range       That of the cells. The caller redoes the scores that pass it as portable ones.
Result      Exact.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import int32

from gpublast.kernels.cuda.cells import Cells, halves, spread_over
from gpublast.kernels.cuda.global_memory import load, load_two, store, tile_loader
from gpublast.kernels.cuda.lanes import WARP, Emitter, Lanes, at_most, lane_numbers, primitive, tile_type, where
from gpublast.kernels.cuda.warp import Tiling, WarpKernel, from_below, from_lane
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import MASKED, Array, Profile

REGISTERS = 16
_GROUP = 8
_GROUP_BITS = 3
_GROUPS = WARP // _GROUP
_COLUMNS = REGISTERS * _GROUP
_LETTERS = MASKED  # the codes that a subject can have
_WARPS = 4
# A warp's steps in one launch. Two titins take twenty times as many, and a watchdog might end such a launch.
_LONGEST_PATH = 1 << 19


def make_tiles(cells: Cells, profile: Profile) -> tuple[Array, Array]:
    """The tiles, and the first one of each context and then their number. Sentinels fill a context's last tile."""
    lengths = np.diff(profile.starts)
    firsts = np.append(0, (-(-(lengths - 1) // _COLUMNS)).clip(1).cumsum())
    rows = np.zeros(firsts[-1] * _COLUMNS, np.int32)
    is_letter = np.ones(len(profile.rows), bool)
    is_letter[profile.starts[1:] - 1] = False
    places = np.arange(len(profile.rows)) + np.repeat(firsts[:-1] * _COLUMNS - profile.starts[:-1], lengths)
    rows[places[is_letter]] = profile.rows[is_letter]
    rows = rows.reshape(firsts[-1], _GROUP, -1, 4 * cells.width).transpose(0, 2, 1, 3).reshape(firsts[-1], -1)
    table = profile.scores[:, :_LETTERS].astype(np.int32).clip(max=cells.exact_below).astype(cells.dtype)
    scores = table[rows].transpose(0, 2, 1)
    return cells.words(scores).reshape(firsts[-1], -1), firsts


class Launch(NamedTuple):
    blocks: Array  # int32 [block, 2]: its tiles
    warps: Array  # int32 [warp, 2]: its steps, and where its carry starts
    slots: Array  # int32 [slot, 2]: a subject's first position and its length. The output has a cell for each
    pairs: Array  # the pair in each slot, or -1
    carry_words: int
    parts: list[tuple[int, int]]  # ranges of each block's own tiles, to be launched one after the other


def share_out(cells: Cells, firsts: Array, contexts: Array, spans: Array, most_words: int) -> Iterator[Launch]:
    """Launches whose carry takes about so many words. A pair has a context, and a span as in `Launch.slots`."""
    order = np.argsort(contexts.astype(np.int64) << 32 | ~spans[:, 1] & 0x7FFFFFFF)
    in_block = _WARPS * _GROUPS * cells.width
    counts = np.bincount(contexts, minlength=len(firsts) - 1)
    blocks = -(-counts // in_block)
    pairs = np.full(blocks.sum() * in_block, -1)
    padding = blocks * in_block - counts
    pairs[np.arange(len(order)) + np.repeat(padding.cumsum() - padding, counts)] = order
    slots = np.append(spans, [[spans[0].sum(), 0]], axis=0).astype(np.int32)[pairs].reshape(-1, in_block, 2)
    tiles = np.repeat(np.column_stack([firsts[:-1], firsts[1:]]).astype(np.int32), blocks, axis=0)
    steps = slots[:, :: in_block // _WARPS, 1].astype(np.int64) + _GROUP - 1
    words = 2 * _GROUPS * steps * (np.diff(tiles) > 1)
    turns = (words.sum(axis=1).cumsum() - words.sum(axis=1)) // most_words
    for part in np.split(np.arange(len(tiles)), np.flatnonzero(np.diff(turns)) + 1):
        part = part[np.argsort(-steps[part, 0] * np.diff(tiles[part])[:, 0])]  # the longest blocks start first
        ends = words[part].cumsum()
        warps = np.column_stack([steps[part].ravel(), ends - words[part].ravel()]).astype(np.int32)
        at_once = max(_LONGEST_PATH // int(steps[part].max()), 1)
        parts = [(first, first + at_once) for first in range(0, int(np.diff(tiles[part]).max()), at_once)]
        its_pairs = pairs.reshape(-1, in_block)[part].ravel()
        yield Launch(tiles[part], warps, slots[part].reshape(-1, 2), its_pairs, int(ends[-1]), parts)


@primitive(lambda a, b: tile_type(2 * len(a)))
def _paired(e: Emitter, a: list[Any], b: list[Any]) -> list[Any]:
    """From two subjects' scores, two columns to a register, make a register for each column."""
    return [halves(e, one, half, other, half) for one, other in zip(a, b, strict=True) for half in (0, 1)]


@inline
def _tiles_of_block(block: int, arguments: tuple[Any, ...]) -> tuple[int, int]:
    blocks = arguments[1]
    start, stop = arguments[2]
    return blocks[block, 0] + start, min(blocks[block, 0] + stop, blocks[block, 1])


@functools.cache
def score_kernel(cells: Cells) -> WarpKernel:
    add = cells.add
    add_at_least = cells.add_at_least
    maximum = cells.maximum
    highest = cells.highest
    gaps_along = cells.gaps_along
    count = cells.width
    load_tile = tile_loader(REGISTERS // count, _GROUP)
    filled_tile = spread_over(REGISTERS)
    row_words = _COLUMNS // count
    both: Any = _paired if count == 2 else primitive(tile_type(REGISTERS))(lambda e, a, b: a)

    @inline
    def row_of(letters: Array, slot: tuple[Lanes, Lanes], row: Lanes) -> Lanes:
        """Rows before a subject's start and after its end read its sentinel."""
        return load(letters, slot[0] + at_most(row, slot[1])) * row_words

    def score(
        warp: int,
        tile: int,
        shared: Array,
        own: int,
        turns: Array,
        tiles: Array,
        blocks: Array,
        part: tuple[int, int],
        warps: Array,
        slots: Array,
        letters: Array,
        opening: int,
        extension: int,
        carry: Array,
        scores: Array,
    ) -> None:
        """The two costs are registers of cells: minus the cost of a gap's first letter, and of a later one."""
        lane = lane_numbers() & _GROUP - 1
        group = lane_numbers() >> _GROUP_BITS
        steps = warps[warp, 0]
        has_earlier = tile > blocks[warp // _WARPS, 0]
        has_later = tile + 1 < blocks[warp // _WARPS, 1]
        reads = (lane == 0) & has_earlier
        writes = (lane == _GROUP - 1) & has_later
        edge = group * 2 + warps[warp, 1]
        output = group + warp * _GROUPS
        a = load_two(slots, output * (2 * count))
        b = load_two(slots, (output * count + (count - 1)) * 2)
        h = filled_tile(0)
        e = filled_tile(0)
        f = h[0]
        corner = h[0]
        best = load(scores, output, has_earlier)
        # Each step loads what the next one needs, so that it has arrived by then.
        a_row = row_of(letters, a, 0 - lane)
        b_row = row_of(letters, b, 0 - lane)
        entering = load_two(carry, edge + (_GROUP - 1) * 2 * _GROUPS, reads & (steps >= _GROUP))
        step = int32(0)
        while step < steps:  # numba's `range` costs several instructions a turn
            row = both(load_tile(shared, a_row, lane), load_tile(shared, b_row, lane))
            left, gap = where(lane == 0, entering, (from_below(h[-1]), from_below(f)))
            a_row = row_of(letters, a, step + 1 - lane)
            b_row = row_of(letters, b, step + 1 - lane)
            entering = load_two(carry, edge + _GROUP * 2 * _GROUPS, reads & (step + _GROUP < steps))
            t = add_at_least((corner, *h[:-1]), row, e)
            opened = add(t, opening)
            gaps = gaps_along(gap, opened, extension)
            h = maximum(t, gaps[:-1])
            e = maximum(add(e, extension), opened)
            f = gaps[-1]
            corner = left
            best = highest((*t, best))
            store(carry, edge, (h[-1], f), writes)
            edge = edge + 2 * _GROUPS
            step = int32(step + 1)
        for bit in range(_GROUP_BITS):
            best = maximum(best, from_lane(best, lane_numbers() ^ 1 << bit))
        store(scores, output, best, lane == 0)

    score.__name__ = score.__qualname__ = f"smith_waterman_{cells.name}"
    return WarpKernel(inline(score), _WARPS, 4, Tiling(_tiles_of_block, _LETTERS * row_words))
