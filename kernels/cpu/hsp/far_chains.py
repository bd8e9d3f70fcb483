"""The best chain of HSPs that are in order in both sequences, however far apart, as HSPs are taken away.

Recurrence  total[h] = gain[h] + the best total among the HSPs that start after h ends. Only HSPs of positive gain take
            part, and among equal totals the HSP with the highest number wins.
Layout      A sweep meets each HSP's end and start in order of query position, with a Fenwick tree over the subject.
            A sweep the other way then gives the best chain through each HSP, which can only fall. So while some chain
            still reaches a floor, the HSPs whose best was below it need no sweep. Levels of ever fewer HSPs and higher
            floors are kept on a stack, and the work for each chain follows its length, and not the number of HSPs.
Result      Exact.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.hsp.near_chains import NONE, NUMBER
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.jit import any_int, inline, step, uint64
from gpublast.kernels.layout import Array

_BACKWARD, _FORWARD = range(2)
_END, _START = range(2)  # the low bit of an event; the rest is its HSP
_FIRST, _STOP, _FLOOR = range(3)
_MOST_LEVELS = 40
_FEWEST_EVENTS = 32


class FarChains(NamedTuple):
    gains: Array
    events: Array  # each frame group's, by descending query position; then room for the levels above the first
    firsts: Array  # where each frame group's events start, and then where the last one's end
    places: Array  # int32 [way, event]: in the tree
    tree: Array
    totals: Array  # [way, HSP]
    followers: Array
    levels: Array


def make_far_chains(groups: Array, boxes: Array, gains: Array) -> FarChains:
    """The boxes are as in near_chains.py."""
    hsps = np.flatnonzero(gains > 0)
    owners = groups[hsps].astype(np.int64)
    q_starts, s_starts, q_ends, s_ends = boxes[hsps].T
    firsts = owners.searchsorted(np.arange(groups[-1] + 2))
    events = np.concatenate([2 * hsps + _END, 2 * hsps + _START])
    events = events[order_by(np.tile(owners, 2), -np.concatenate([q_ends, q_starts]))]
    keys = (owners << 32) - s_starts
    order = order_by(keys)
    slots = np.empty_like(hsps)
    places = np.zeros((2, 2 * len(gains)), np.int32)
    slots[order] = np.arange(len(hsps))
    limits = keys[order].searchsorted((owners << 32) - s_ends)  # what may follow an HSP has a slot below this
    first = firsts[owners]
    stop = firsts[owners + 1]
    places[_BACKWARD, 2 * hsps + _END] = limits - first
    places[_BACKWARD, 2 * hsps + _START] = slots - first + 1
    places[_FORWARD, 2 * hsps + _END] = stop - limits + 1
    places[_FORWARD, 2 * hsps + _START] = stop - slots
    most = int(np.diff(firsts).max())
    events = np.append(events, np.empty(2 * most, np.int64))
    tree = np.zeros(most + 1, np.int64)
    totals = np.empty((2, len(gains)), np.int32)
    followers = np.full(len(gains), NONE, np.int32)
    return FarChains(gains, events, 2 * firsts, places, tree, totals, followers, np.empty((_MOST_LEVELS, 3), np.int64))


@step
def _sweep(far: FarChains, events: Array, size: int, way: int) -> int:
    """Fill in the totals of the chains that start (backward) or end (forward) at each HSP. Returns the best's key."""
    tree = far.tree
    totals = far.totals[way]
    places = far.places[way]
    best = 0
    for at in range(len(events)):
        event = events[uint64(at if way == _BACKWARD else len(events) - 1 - at)]
        hsp = uint64(event >> 1)
        place = places[uint64(event)]
        if event & 1 == way:
            key = 0
            while place:
                key = max(key, tree[uint64(place)])
                place = place & place - 1
            totals[hsp] = far.gains[hsp] + (key >> 32)
            if way == _BACKWARD:
                far.followers[hsp] = key & NUMBER if key else NONE
        else:
            key = totals[hsp] << 32 | event >> 1
            best = max(best, key)
            while place <= size and tree[uint64(place)] < key:
                tree[uint64(place)] = key
                place = place + (place & -place)
    for event in events:
        place = places[uint64(event)]
        while event & 1 != way and place <= size and tree[uint64(place)]:
            tree[uint64(place)] = 0
            place = place + (place & -place)
    return best


@inline
def _narrow(far: FarChains, level: int, best: int) -> int:
    """Stack levels on this one, whose two sweeps are done, each of at most half the one below. Returns the top one."""
    slack = best - far.levels[level, _FLOOR]  # this level lacks the HSPs of chains below its floor
    while slack and far.levels[level, _STOP] - far.levels[level, _FIRST] > _FEWEST_EVENTS:
        events = far.events[far.levels[level, _FIRST] : far.levels[level, _STOP]]
        slack = slack // 2
        first = stop = far.levels[level, _STOP] if level else far.firsts[-1]
        for event in events:
            hsp = event >> 1
            if far.totals[_BACKWARD, hsp] + far.totals[_FORWARD, hsp] - far.gains[hsp] >= best - slack:
                if 2 * (stop - first + 1) > len(events):
                    stop = first
                    break
                far.events[stop] = event
                stop += 1
        if stop > first:
            level += 1
            far.levels[level, _FIRST] = first
            far.levels[level, _STOP] = stop
            far.levels[level, _FLOOR] = best - slack
    return level


@inline
def start_far(far: FarChains, group: int) -> None:
    far.levels[0, _FIRST], far.levels[0, _STOP], far.levels[0, _FLOOR] = far.firsts[group], far.firsts[group + 1], 0


@step
def best_far(far: FarChains, group: int, level: int, counts: Array) -> tuple[int, int]:
    """The first HSP of the best chain, or NONE if no gain is positive, and the level to start from next time."""
    size = (far.firsts[group + 1] - far.firsts[group]) // 2
    top = level
    while True:
        first = stop = far.levels[level, _FIRST]
        for event in far.events[first : far.levels[level, _STOP]]:
            far.events[stop], stop = event, stop + (counts[event >> 1] == 0)
        far.levels[level, _STOP] = stop
        best = _sweep(far, far.events[first:stop], size, any_int(_BACKWARD))
        if best >> 32 >= far.levels[level, _FLOOR]:
            break
        level -= 1
    if (level < top or level == 0) and stop - first > _FEWEST_EVENTS:
        _sweep(far, far.events[first:stop], size, any_int(_FORWARD))
        level = _narrow(far, level, best >> 32)
    return best & NUMBER if best else NONE, level
