"""Bound the ungapped extensions from a word scan's anchors, and keep those that might reach the cutoff.

Recurrence  An extension starts within two words of its anchor, and ends at the first fall of the X-drop. If there is
            such a fall on both sides, it scores no more than the best segment between them.
Layout      An anchor has a lane. In the first round, anchors that are near each other in the subject go along it in
            step, so a vector needs only one letter's scores. The second round takes the survivors further.
Range       Scores, cutoffs and X-drops of 8 bits. Sums saturate, which keeps them bounds.
Result      A bound.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.cpu.seed_protein.diagonal_scores import (
    CELLS,
    DIAGONALS,
    Bounds,
    class_scores,
    classes_of,
    line_up,
    make_bounds,
    score_diagonals,
    score_in_step,
)
from gpublast.kernels.cpu.seed_protein.scan_costs import LARGEST
from gpublast.kernels.cpu.simd.byte_lanes import LANES, add, lanes_above, maximum, pairs_at, splat, subtract
from gpublast.kernels.cpu.simd.vectors import aligned, load
from gpublast.kernels.jit import any_int, inline, step, uint64
from gpublast.kernels.layout import CODES, Array, Profile, Seeding

MARGIN = 256  # sentinels on each side of the profile and of the subjects

_EVERY_LANE = -1 if LANES == DIAGONALS else (1 << LANES) - 1
_ZERO = -128  # in the first round, so that saturation is the floor of a segment's score
_SIDE = 36  # cells that the first round has on each side, at least
_WIDEST = 160  # a vector of anchors that are further apart goes straight to the second round
_CROWDED = 72  # on average, the letters that a vector of anchors may span and still gain by going in step
_NEAR = 2  # blocks of cells on each side in the first round, if the anchors are not in step
_FAR = 4


class ScanColumns(NamedTuple):
    """A profile as classes of letters, with its margins."""

    rows: Array
    limits: Array  # int8 [column]: the cutoff and the X-drop, each less 1
    scores: Array  # int8 [the subject's class, the profile's class]
    bounds: Bounds
    unsure: int  # cells from an anchor in which an extension may start


class Anchors(NamedTuple):
    """Anchors in the order of their positions, and room to extend them. Both coordinates count the margin."""

    columns: Array
    positions: Array
    in_step: Array  # room for each lane's column
    scores: Array


def make_columns(profile: Profile, seeding: Seeding) -> ScanColumns:
    limits = (np.column_stack([seeding.cutoffs, seeding.xdrops]).clip(1, LARGEST) - 1).astype(np.int8)
    scores = profile.scores.clip(-LARGEST - 1, LARGEST)
    return ScanColumns(
        classes_of(profile.rows % CODES, MARGIN),
        np.pad(limits.repeat(np.diff(profile.starts), axis=0), [(MARGIN, MARGIN), (0, 0)]),
        class_scores(scores),
        make_bounds(scores),
        2 * seeding.word_size - 1,
    )


def make_anchors(most: int) -> Anchors:
    columns, positions = np.full((2, most + DIAGONALS), MARGIN, np.uint32)
    return Anchors(columns, positions, aligned(LANES, np.uint32), aligned(2 * MARGIN * DIAGONALS, np.int8))


@inline
def _keep(anchors: Anchors, first: int, passed: int, count: int, kept: int) -> int:
    """Add the anchors from `first` on whose bits are set to those that are kept."""
    lanes = uint64(passed) & ~uint64(0) >> uint64(max(first + DIAGONALS - count, 0))
    while lanes:
        anchor = uint64(first + trailing_zeros(lanes))
        anchors.columns[uint64(kept)] = anchors.columns[anchor]
        anchors.positions[uint64(kept)] = anchors.positions[anchor]
        kept += 1
        lanes &= lanes - uint64(1)
    return kept


@inline
def _passing_in_step(profile: ScanColumns, letters: Array, anchors: Anchors, first: int, spread: int) -> int:
    """A bit for each anchor of a vector that reaches the cutoff near by, or goes further."""
    columns = anchors.columns[first:]
    positions = anchors.positions[first:]
    position = positions[0]
    cells = spread + profile.unsure + 2 * _SIDE + CELLS - 1 & -CELLS
    side = (cells - spread - profile.unsure) // 2
    start = position - side
    scores = anchors.scores
    line_up(columns, positions, start, anchors.in_step)
    score = best = splat(_ZERO)
    for done in range(0, cells, CELLS):
        block = scores[done * LANES :]
        rows = profile.rows[uint64(done) :]
        score_in_step(profile.scores, rows, letters[uint64(start + done) :], anchors.in_step, block)
        for cell in range(CELLS):
            score = add(score, load(block, cell * LANES))
            best = maximum(best, score)
    left = left_drop = right = right_drop = splat(_ZERO)
    for at in range(0, side * LANES, LANES):
        left = subtract(left, load(scores, at))
        left_drop = maximum(left_drop, left)
        right = subtract(right, load(scores, at + (cells - side) * LANES))
        right_drop = maximum(right_drop, right)
    cutoffs, xdrops = pairs_at(profile.limits, columns, 0)
    xdrops = add(xdrops, splat(_ZERO))
    ended = lanes_above(left_drop, xdrops) & lanes_above(right_drop, xdrops)
    return int(lanes_above(best, add(cutoffs, splat(_ZERO))) | ~ended & _EVERY_LANE)


@step
def _sift_in_step(profile: ScanColumns, letters: Array, anchors: Anchors, count: int) -> int:
    for spare in range(count, count + LANES):
        anchors.columns[spare] = anchors.columns[count - 1]
        anchors.positions[spare] = anchors.positions[count - 1]
    kept = 0
    for first in range(0, count, LANES):
        spread = any_int(anchors.positions[first + LANES - 1] - anchors.positions[first])
        passed = _passing_in_step(profile, letters, anchors, first, spread) if spread <= _WIDEST else _EVERY_LANE
        kept = _keep(anchors, first, passed, count, kept)
    return kept


@inline
def _extend(scores: Array, at: int, cells: int, way: int) -> tuple[Array, Array]:
    """For a vector of lanes: the best score, and the deepest drop."""
    score = best = drop = splat(0)
    for cell in range(cells):
        score = add(score, load(scores, at + way * cell * DIAGONALS))
        best = maximum(best, score)
        drop = maximum(drop, subtract(best, score))
    return best, drop


@step
def _sift_apart(profile: ScanColumns, letters: Array, anchors: Anchors, count: int, blocks: int) -> int:
    """Each anchor has so many blocks of cells on each side."""
    kept = 0
    middle = blocks * CELLS * DIAGONALS
    for first in range(0, count, DIAGONALS):
        columns = anchors.columns[first:]
        positions = anchors.positions[first:]
        for block in range(2 * blocks):
            shift = profile.unsure + (block - blocks) * CELLS
            scores = anchors.scores[block * CELLS * DIAGONALS :]
            score_diagonals(
                profile.bounds.pairs, profile.bounds.levels, profile.rows, letters, columns, positions, shift, scores
            )
        passed = 0
        for lane in range(0, DIAGONALS, LANES):
            score, right_drop = _extend(anchors.scores, middle + lane, blocks * CELLS, 1)
            best = score
            at = middle + lane - DIAGONALS
            for _ in range(profile.unsure):
                score = maximum(add(score, load(anchors.scores, at)), splat(0))
                best = maximum(best, score)
                at = at - DIAGONALS
            more, left_drop = _extend(anchors.scores, at, blocks * CELLS - profile.unsure, -1)
            cutoffs, xdrops = pairs_at(profile.limits, columns, lane)
            ended = lanes_above(left_drop, xdrops) & lanes_above(right_drop, xdrops)
            reached = lanes_above(maximum(best, add(score, more)), cutoffs)
            passed |= (reached | ~ended & _EVERY_LANE) << lane
        kept = _keep(anchors, first, passed, count, kept)
    return kept


@inline
def sift(profile: ScanColumns, letters: Array, anchors: Anchors, count: int) -> int:
    """Keep the anchors whose extensions might reach the cutoff, and return how many. `letters` are classes."""
    if count and (anchors.positions[count - 1] - anchors.positions[0]) * LANES < _CROWDED * count:
        count = _sift_in_step(profile, letters, anchors, count)
    else:
        count = _sift_apart(profile, letters, anchors, count, any_int(_NEAR))
    return _sift_apart(profile, letters, anchors, count, any_int(_FAR))
