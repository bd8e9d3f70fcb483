"""Link gapped HSPs that follow each other as a gene's exons do, where that lowers their E-value.

Recurrence  Each HSP in turn, best first, starts a set, which takes in whichever other set gives the lowest E-value
            until none lowers it. In a set, each HSP starts near the end of the one before, in both sequences.
Layout      A frame group's HSPs are sorted by where they start in the DNA, so that a set's partners are its neighbours.
Result      Exact, in time that follows the HSPs and their neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.stats.sum_statistics import Sums, sum_evalue
from gpublast.kernels.jit import inline, kernel
from gpublast.kernels.layout import Array

OVERLAP = 9  # letters that neighbours in a set may share
_NONE = -1
_START = 0  # a box has the query's start here, and the subject's next
_END = 2  # the same for the ends


class Exons(NamedTuple):
    groups: Array  # HSPs are linked only within one
    boxes: Array  # int32 [HSP]: query start, subject start, query end, subject end
    nats: Array  # these three are replaced by those of each HSP's set
    evalues: Array
    counts: Array
    pair_spaces: Array
    search_spaces: Array


def link_exons(exons: Exons, turns: Array, axis: int, gaps: tuple[int, int], sums: Sums) -> None:
    """`axis` is 0 if the query is the DNA, and 1 if the subject is. `gaps` are the longest in each."""
    ends = exons.groups << 32 | exons.boxes[:, _END + axis]
    heads = np.arange(len(turns))
    followers = np.full(len(turns), _NONE)
    _link(exons, turns, axis, gaps, sums, np.maximum.accumulate(ends), heads, followers)


@inline
def _follows(a: Array, b: Array, gaps: tuple[int, int]) -> bool:
    for side in range(2):
        start = b[_START + side]
        end = a[_END + side]
        if not (a[_START + side] < start and end < b[_END + side] and -OVERLAP <= start - end <= gaps[side]):
            return False
    return True


@inline
def _take_first(boxes: Array, followers: Array, a: int, b: int) -> tuple[int, int, int]:
    """The one of two sets' next HSPs that comes first in the query, and what is then left of each."""
    if b == _NONE or (a != _NONE and boxes[a, _START] < boxes[b, _START]):
        return a, followers[a], b
    return b, a, followers[b]


@inline
def _interleave(boxes: Array, followers: Array, a: int, b: int, gaps: tuple[int, int]) -> bool:
    last = _NONE
    while a != _NONE or b != _NONE:
        hsp, a, b = _take_first(boxes, followers, a, b)
        if last != _NONE and not _follows(boxes[last], boxes[hsp], gaps):
            return False
        last = hsp
    return True


@inline
def _join(exons: Exons, heads: Array, followers: Array, a: int, b: int, evalue: float) -> int:
    nats = exons.nats[a] + exons.nats[b]
    count = exons.counts[a] + exons.counts[b]
    head = _NONE
    last = _NONE
    while a != _NONE or b != _NONE:
        hsp, a, b = _take_first(exons.boxes, followers, a, b)
        if last == _NONE:
            head = hsp
        else:
            followers[last] = hsp
        heads[hsp] = head
        exons.nats[hsp] = nats
        exons.counts[hsp] = count
        exons.evalues[hsp] = evalue
        last = hsp
    return head


@kernel
def _link(
    exons: Exons,
    turns: Array,
    axis: int,
    gaps: tuple[int, int],
    sums: Sums,
    reach: Array,
    heads: Array,
    followers: Array,
) -> None:
    groups, boxes, nats, evalues, counts, pair_spaces, search_spaces = exons
    window = math.log(gaps[0] + OVERLAP + 1) + math.log(gaps[1] + OVERLAP + 1)
    for turn in turns:
        head = turn if counts[turn] == 1 else _NONE
        while head != _NONE:
            first = tail = head
            while followers[tail] != _NONE:
                tail = followers[tail]
            while first and reach[first - 1] >= groups[head] << 32 | max(boxes[head, _START + axis] - gaps[axis], 0):
                first -= 1
            best = _NONE
            least = evalues[head]
            for near in range(first, len(turns)):
                if groups[near] != groups[head] or boxes[near, _START + axis] > boxes[tail, _END + axis] + gaps[axis]:
                    break
                other = heads[near]
                # BLAST+ allows the longest gap before a set, but overlooks it after one.
                if other in (head, best) or boxes[other, _START] >= boxes[tail, _END] + gaps[0]:
                    continue
                if _interleave(boxes, followers, head, other, gaps):
                    count = counts[head] + counts[other]
                    space = pair_spaces[head]
                    evalue = sum_evalue(sums, count, nats[head] + nats[other], window, space, search_spaces[head])
                    wins_tie = best != _NONE and (boxes[other, 0], boxes[other, 1]) < (boxes[best, 0], boxes[best, 1])
                    if evalue < evalues[other] and (evalue < least or (evalue == least and wins_tie)):
                        best = other
                        least = evalue
            head = _NONE if best == _NONE else _join(exons, heads, followers, head, best, least)
