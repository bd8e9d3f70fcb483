"""Culling (Berman and others, 2000): an HSP goes once so many others dominate its range of the query.

Layout      Each query has a tree that halves it, and an HSP lies in the lowest node that holds it. A leaf is split when
            it has 20 HSPs. BLAST+ compares a new HSP with only some nodes, so the tree's shape is part of the answer.
Result      Exact, for HSPs that come in BLAST+'s order. The trees last from call to call.
"""

from typing import Any

import numpy as np

from gpublast.kernels.jit import inline, kernel, step
from gpublast.kernels.layout import Array

# `lives` is how many more HSPs may dominate it, and `node` is NONE until it is in a tree.
_FIELDS = ("tree", "start", "end", "score", "subject", "s_start", "lives", "node", "next")
RANGE = np.dtype([(name, "i8") for name in _FIELDS])
NONE = -1
_START, _END, _LEFT, _RIGHT, _FIRST = range(5)
_MOST_IN_A_LEAF = 20


def plant(lengths: Array) -> Array:
    nodes = np.full((len(lengths), _FIRST + 1), NONE)
    nodes[:, _START] = 0
    nodes[:, _END] = lengths
    return nodes


def cull(ranges: Array, nodes: Array) -> Array:
    """Add the ranges that have no node, which come last, and return the trees. Those that go have no lives left."""
    grown = np.concatenate([nodes, np.empty((2 * len(ranges), nodes.shape[1]), np.int64)])
    grown[:, _FIRST] = NONE
    return grown[: _cull(ranges, grown, len(nodes), np.empty((len(grown), 3), np.int64))].copy()


@inline
def _dominates(a: Any, b: Any) -> bool:
    """It covers half of the other, and wins on a mix of score and length. Ties go to the earlier subject and place."""
    a_length = a.end - a.start
    b_length = b.end - b.start
    if 2 * (min(a.end, b.end) - max(a.start, b.start)) < b_length:
        return False
    lead = a.score * (2 * a_length + b_length) - b.score * (a_length + 2 * b_length)
    return bool((lead, a.score, b.subject, b.s_start) >= (0, b.score, a.subject, a.s_start))


@inline
def _side(node: Array, hsp: Any) -> int:
    middle = (node[_START] + node[_END]) // 2
    return _LEFT if hsp.end < middle else _RIGHT if hsp.start > middle else NONE


@inline
def _is_leaf(node: Array) -> bool:
    return bool(node[_LEFT] == NONE and node[_RIGHT] == NONE)


@inline
def _put(ranges: Array, nodes: Array, hsp: int, node: int) -> None:
    ranges[hsp].node = node
    ranges[hsp].next = nodes[node, _FIRST]
    nodes[node, _FIRST] = hsp


@step
def _weaken(ranges: Array, nodes: Array, node: int, new: int, spares_none: Any) -> int:
    """Take a life from those of a node's HSPs that the new one dominates. Returns how many stay."""
    hsp = nodes[node, _FIRST]
    count = 0
    nodes[node, _FIRST] = NONE
    while hsp != NONE:
        following = ranges[hsp].next
        ranges[hsp].lives -= hsp != new and (spares_none or _dominates(ranges[new], ranges[hsp]))
        if ranges[hsp].lives > 0:
            _put(ranges, nodes, hsp, node)
            count += 1
        hsp = following
    return count


@inline
def _weaken_below(ranges: Array, nodes: Array, top: int, new: int, visits: Array) -> None:
    """A visit is a parent, a side, and whether the new HSP covers that child. Leaves that are left empty go."""
    hsp = ranges[new]
    count = 0
    done = -1
    while done < count:
        node = top if done < 0 else nodes[visits[done, 0], visits[done, 1]]
        is_contained = done >= 0 and hsp.start <= nodes[node, _START] and hsp.end >= nodes[node, _END]
        side = NONE if is_contained or _is_leaf(nodes[node]) else _side(nodes[node], hsp)
        if done >= 0:
            visits[done, 2] = side == NONE
            if side == NONE:
                _weaken(ranges, nodes, node, new, is_contained)
        for child in range(_LEFT, _RIGHT + 1):
            if nodes[node, child] != NONE and (done < 0 or side == NONE or side == child):  # noqa: SIM109
                visits[count, 0] = node
                visits[count, 1] = child
                count += 1
        done += 1
    for visit in visits[:count][::-1]:
        below = nodes[nodes[visit[0], visit[1]]]
        if visit[2] and below[_FIRST] == NONE and _is_leaf(below):
            nodes[visit[0], visit[1]] = NONE


@inline
def _split(ranges: Array, nodes: Array, node: int, used: int) -> int:
    hsp = nodes[node, _FIRST]
    middle = (nodes[node, _START] + nodes[node, _END]) // 2
    nodes[node, _FIRST] = NONE
    while hsp != NONE:
        following = ranges[hsp].next
        side = _side(nodes[node], ranges[hsp])
        if side != NONE and nodes[node, side] == NONE:
            nodes[used, _START] = nodes[node, _START] if side == _LEFT else middle
            nodes[used, _END] = middle if side == _LEFT else nodes[node, _END]
            nodes[used, _LEFT] = NONE
            nodes[used, _RIGHT] = NONE
            nodes[node, side] = used
            used = used + 1
        _put(ranges, nodes, hsp, node if side == NONE else nodes[node, side])
        hsp = following
    return used


@kernel
def _cull(ranges: Array, nodes: Array, used: int, visits: Array) -> int:
    for new in range(len(ranges)):
        hsp = ranges[new]
        if hsp.node != NONE:
            _put(ranges, nodes, new, hsp.node)
            continue
        node = below = hsp.tree
        while below != NONE and hsp.lives > 0:
            node = below
            other = nodes[below, _FIRST]
            while other != NONE and hsp.lives > 0:
                hsp.lives = hsp.lives - _dominates(ranges[other], hsp)
                other = ranges[other].next
            side = _side(nodes[node], hsp)
            below = NONE if side == NONE else nodes[node, side]
        if hsp.lives > 0:
            _put(ranges, nodes, new, node)
            count = _weaken(ranges, nodes, node, new, np.bool_(False))
            if not _is_leaf(nodes[node]):
                _weaken_below(ranges, nodes, node, new, visits)
            elif count >= _MOST_IN_A_LEAF:
                used = _split(ranges, nodes, node, used)
    return used
