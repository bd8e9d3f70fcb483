"""The best chain of HSPs that each start within WINDOW letters of the last one's end, as HSPs are taken away.

Recurrence  total[h] = gain[h] + the best positive total among the HSPs that may follow h, if its gain is positive.
            Among equal totals, the HSP with the highest number wins.
Layout      Followers are found in a grid of query bands, each sorted by subject start. Totals only fall, so old ones
            are bounds. They wait in a heap, and a chain is brought up to date only when it comes to the top.
Result      Exact.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.util.heap import heapify, pop, replace_top
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.jit import inline, step
from gpublast.kernels.layout import Array

WINDOW = 50
NONE = -1
NUMBER = 0xFFFFFFFF  # a key is a total above an HSP's number
_BAND = 6  # bits; a band is wider than the window


class NearChains(NamedTuple):
    boxes: Array  # int32 [HSP]: query start, subject start, query end, subject end
    gains: Array
    cells: Array  # each frame group's band and subject start, ascending
    owners: Array  # of the cells
    totals: Array
    followers: Array
    checked: Array  # the turn in which an HSP's total was last known to be right
    heap: Array
    path: Array


def make_near_chains(groups: Array, boxes: Array, gains: Array) -> NearChains:
    """An HSP's followers must have lower numbers than its own."""
    cells = (boxes[:, 0] >> _BAND).astype(np.int64) << 32 | boxes[:, 1]
    owners = order_by(groups, cells).astype(np.int32)
    totals, followers, checked = np.full((3, len(gains)), NONE, np.int32)
    heap = np.empty(len(gains), np.int64)
    path = np.empty(len(gains), np.int32)  # only its start is ever used, and so only that takes memory
    return NearChains(boxes, gains, cells[owners], owners, totals, followers, checked, heap, path)


@step
def _choose_follower(near: NearChains, hsp: int, first: int, stop: int, counts: Array) -> None:
    q = near.boxes[hsp, 2]
    s = near.boxes[hsp, 3]
    best = NUMBER
    for band in range(q + 1 >> _BAND, (q + WINDOW >> _BAND) + 1 if near.gains[hsp] > 0 else 0):
        at = first
        size = stop - first
        corner = band << 32 | s
        while size > 1:
            at = at + size // 2 * (near.cells[np.uint64(at + size // 2)] <= corner)
            size = size - size // 2
        while at < stop and near.cells[at] <= corner + WINDOW:
            other = near.owners[at]
            if near.cells[at] > corner and other < hsp and not counts[other] and q < near.boxes[other, 0] <= q + WINDOW:
                best = max(best, near.totals[other] << 32 | other)
            at += 1
    near.totals[hsp] = near.gains[hsp] + (best >> 32)
    near.followers[hsp] = best & NUMBER if best >> 32 else NONE


@inline
def start_near(near: NearChains, first: int, stop: int, counts: Array) -> None:
    """Take up a frame group. An HSP has been taken away once its entry in `counts` is not 0."""
    for hsp in range(first, stop):
        _choose_follower(near, hsp, first, stop, counts)
        near.heap[hsp] = near.totals[hsp] << 32 | hsp
    heapify(near.heap[first:stop])


@step
def best_near(near: NearChains, first: int, stop: int, counts: Array, turn: int) -> int:
    """The first HSP of the best chain. Some HSP must be left, and `turn` must be new whenever one has been taken."""
    heap = near.heap[first:stop]
    while True:
        top = heap[0] & NUMBER
        if counts[top]:
            pop(heap)
            continue
        near.path[0] = top
        depth = 0
        while depth >= 0:
            hsp = near.path[depth]
            follower = near.followers[hsp]
            if follower != NONE and (counts[follower] or near.totals[hsp] != near.gains[hsp] + near.totals[follower]):
                _choose_follower(near, hsp, first, stop, counts)
            elif follower != NONE and near.checked[follower] != turn:
                near.path[depth + 1] = follower
                depth += 1
            else:
                near.checked[hsp] = turn
                depth -= 1
        if near.totals[top] == heap[0] >> 32:
            return int(top)
        replace_top(heap, near.totals[top] << 32 | top)
