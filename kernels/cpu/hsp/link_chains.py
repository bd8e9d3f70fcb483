"""Link ungapped HSPs into chains, for sum statistics.

Recurrence  Take the best chain of near HSPs and the best chain of HSPs at any distance. The one with the lower E-value
            gives it to its HSPs, which leave. Repeat until none is left. An HSP's gain is its score less a cutoff.
Layout      Families are neighbours. Within one, HSPs are by descending query start, query end, subject start and end.
Result      Exact, in nearly linear time: see near_chains.py and far_chains.py.
"""

import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.hsp.far_chains import FarChains, best_far, make_far_chains, start_far
from gpublast.kernels.cpu.hsp.near_chains import (
    NONE,
    NUMBER,
    WINDOW,
    NearChains,
    best_near,
    make_near_chains,
    start_near,
)
from gpublast.kernels.cpu.stats.sum_statistics import ANY_DISTANCE, HOPELESS, Sums, sum_evalue
from gpublast.kernels.cpu.util.heap import heapify, pop
from gpublast.kernels.jit import inline, kernel
from gpublast.kernels.layout import Array

_LOG_WINDOW = 2 * math.log(WINDOW)
_TRIM = 5  # linked HSPs may overlap by so many letters of each, or by a quarter of it


class FrameGroups(NamedTuple):
    firsts: Array  # of each frame group's HSPs, and then their number
    near_cutoffs: Array  # 0 where the sequences are too short for near chains to be a case of their own
    far_cutoffs: Array
    pair_spaces: Array
    search_spaces: Array
    near_share: float  # of the E-value's budget


def link_chains(groups: FrameGroups, boxes: Array, scores: Array, nats: Array, sums: Sums) -> tuple[Array, Array]:
    """The E-value of each HSP's chain, and its number of HSPs. `nats` has two terms for each HSP.

    The boxes are trimmed in place.
    """
    trims = np.minimum((boxes[:, 2:] - boxes[:, :2]) // 4, _TRIM)
    boxes[:, :2] += trims
    boxes[:, 2:] -= trims
    del trims  # a whole genome has millions of HSPs in one frame group, so every array counts
    owners = np.arange(len(groups.firsts) - 1, dtype=np.int32).repeat(np.diff(groups.firsts))
    near = make_near_chains(owners, boxes, (scores - groups.near_cutoffs[owners]).astype(np.int32))
    far = make_far_chains(owners, boxes, (scores - groups.far_cutoffs[owners]).astype(np.int32))
    singles = far.gains.astype(np.int64) << 32 | np.arange(len(scores))
    evalues = np.empty(len(scores))
    counts, marks = np.zeros((2, len(scores)), np.int32)
    _link(groups, near, far, nats, sums, singles, marks, evalues, counts)
    return evalues, counts


@inline
def _add_up(hsp: int, followers: Array, nats: Array, path: Array, marks: Array, mark: int) -> tuple[int, float]:
    """From the last HSP to the first, as BLAST+ does."""
    count = 0
    total = 0.0
    while hsp != NONE:
        marks[hsp] = mark or marks[hsp]
        path[count] = hsp
        count += 1
        hsp = followers[hsp]
    for at in range(count - 1, -1, -1):
        total = total + nats[path[at], 0] + nats[path[at], 1]
    return count, total


@inline
def _shared(evalue: float, count: int, share: float) -> float:
    if count <= 1:
        return evalue
    return min(evalue / share, HOPELESS) if share else HOPELESS


@kernel
def _link(
    groups: FrameGroups,
    near: NearChains,
    far: FarChains,
    nats: Array,
    sums: Sums,
    singles: Array,
    marks: Array,
    evalues: Array,
    counts: Array,
) -> None:
    turn = 0
    for group in range(len(groups.firsts) - 1):
        first = groups.firsts[group]
        stop = groups.firsts[group + 1]
        space = groups.pair_spaces[group]
        search_space = groups.search_spaces[group]
        has_near = groups.near_cutoffs[group] > 0
        heap = singles[first:stop]
        if has_near:
            start_near(near, first, stop, counts)
        start_far(far, group)
        heapify(heap)
        # The far chain's HSPs are marked with the turn in which it was found, and it stands until one of them leaves.
        left = stop - first
        level = 0
        far_turn = NONE
        far_head = NONE
        far_count = 0
        far_evalue = 0.0
        while left:
            turn += 1
            head = NONE
            count = 0
            evalue = math.inf
            followers = near.followers
            if has_near:
                head = best_near(near, first, stop, counts, turn)
                count, total = _add_up(head, followers, nats, near.path, marks, 0)
                evalue = sum_evalue(sums, count, total, _LOG_WINDOW, space, search_space)
                evalue = _shared(evalue, count, groups.near_share)
            if far_turn == NONE and evalue > 0:
                while counts[heap[0] & NUMBER]:
                    pop(heap)
                far_turn = turn
                far_head = heap[0] & NUMBER
                if far.gains[far_head] > 0:
                    far_head, level = best_far(far, group, level, counts)
                far_count, total = _add_up(far_head, far.followers, nats, near.path, marks, turn)
                far_evalue = sum_evalue(sums, far_count, total, ANY_DISTANCE, space, search_space)
                far_evalue = _shared(far_evalue, far_count, 1 - groups.near_share * has_near)
            if far_turn != NONE and far_evalue < evalue:
                head = far_head
                count = far_count
                evalue = far_evalue
                followers = far.followers
            while head != NONE:
                far_turn = NONE if marks[head] == far_turn else far_turn
                evalues[head], counts[head], left, head = evalue, count, left - 1, followers[head]
