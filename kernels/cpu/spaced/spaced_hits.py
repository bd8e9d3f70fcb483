"""Ungapped hits from the blocks that spaced_join.py finds, kept if the band around them promises a significant score.

Recurrence  A hit is the best segment that starts near its block, followed until it drops by the X-drop. In the band,
            H = max(0, H + score) runs on each diagonal, and after every few rows any diagonal may go on from the best
            score so far, less a flat cost. That is a cheap estimate of the gapped score.
Layout      Both sides are spread. The band has a diagonal to a lane.
Range       32 bits for hits. The band has 8, with zero stored as -128, and 255 keeps any promise.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import owner
from gpublast.kernels.cpu.simd.byte_lanes import LANES, add, highest, look_up, maximum, splat
from gpublast.kernels.cpu.simd.vectors import load, store
from gpublast.kernels.cpu.spaced.spaced_table import BLOCK, Spread
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import HSP, Array

NEAR = 32  # cells on each side of a block
BAND = 64  # diagonals in the band
REACH = 96  # the band's rows on each side of the hit
ROWS = 8  # the band's rows between jumps
_ZERO = -128
_MOST = 255


class SpacedRules(NamedTuple):
    scores: Array
    cutoffs: Array  # for each context, as are the next two
    xdrops: Array
    promises: Array  # what the band must score
    jump: int


def extend_blocks(blocks: Array, queries: Spread, subjects: Spread, rules: SpacedRules) -> Array:
    """The blocks are sorted, and none repeats."""
    hits = np.zeros(len(blocks), HSP)
    return hits[: _extend_blocks(blocks, queries, subjects, rules, np.empty(BAND, np.int8), hits)]


@inline
def _best_segment(scores: Array, rows: Array, letters: Array, sure: int, xdrop: int) -> tuple[int, int, int]:
    """Its score, start and end. The first so many cells are looked at whatever they score."""
    score = best = begun = start = end = 0
    for at in range(len(rows)):
        score += scores[rows[at], letters[at]]
        is_best = score > best
        is_spent = score <= 0
        best = max(best, score)
        start = begun if is_best else start
        end = at + 1 if is_best else end
        score = max(score, 0)
        begun = at + 1 if is_spent else begun
        if at >= sure and (score < best - xdrop or is_spent):
            break
    return best, start, end


@inline
def _band_reaches(promise: int, rules: SpacedRules, rows: Array, letters: Array, position: int, state: Array) -> bool:
    """The first row meets this position on the middle diagonal."""
    best = _ZERO
    for lane in range(0, BAND, LANES):
        store(state, lane, splat(_ZERO))
    for first in range(0, len(rows), ROWS):
        top = splat(best)
        for lane in range(0, BAND, LANES):
            score = maximum(load(state, lane), splat(max(best - rules.jump, _ZERO)))
            for row in range(first, min(first + ROWS, len(rows))):
                cells = load(letters, position + row + lane - BAND // 2)
                score = add(score, look_up(rules.scores, rows[uint64(row)], cells))
                top = maximum(top, score)
            store(state, lane, score)
        best = highest(top)
        if best >= _ZERO + min(promise, _MOST):
            return True
    return False


@kernel
def _extend_blocks(
    blocks: Array, queries: Spread, subjects: Spread, rules: SpacedRules, state: Array, hits: Array
) -> int:
    count = covered = last = 0
    for block in blocks:
        shift = block >> 32
        first = (block & 0xFFFFFFFF) * BLOCK
        if shift == last and first < covered:
            continue
        context = owner(queries.starts, first + shift + BLOCK - 1)
        subject = owner(subjects.starts, first)
        low = max(subjects.starts[subject], queries.starts[context] - shift)
        high = min(subjects.ends[subject], queries.ends[context] - shift)
        since = max(first - NEAR, low, covered if shift == last else 0)
        rows = queries.letters[since + shift : high + shift]
        sure = first + BLOCK + NEAR - since
        score, start, end = _best_segment(rules.scores, rows, subjects.letters[since:], sure, rules.xdrops[context])
        if score < rules.cutoffs[context]:
            continue
        start = since + start
        covered = since + end
        last = shift
        if score < rules.promises[context]:
            since = max(start - REACH, low)
            until = min(covered + REACH, high)
            rows = queries.letters[since + shift : until + shift]
            if not _band_reaches(rules.promises[context], rules, rows, subjects.letters, since, state):
                continue
        hit = hits[count]
        count += 1
        hit.context = context
        hit.subject = subject
        hit.score = score
        hit.q_start = start + shift - queries.starts[context]
        hit.q_end = covered + shift - queries.starts[context]
        hit.s_start = start - subjects.starts[subject]
        hit.s_end = covered - subjects.starts[subject]
    return count
