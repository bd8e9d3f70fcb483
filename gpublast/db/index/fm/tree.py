"""The shape of a wavelet tree: Huffman's, so that a frequent symbol takes few ranks and few bits."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from gpublast.kernels.layout import Array


class WaveletTree(NamedTuple):
    paths: Array  # for each symbol, as `FmArrays.paths` has them
    moves: Array
    places: Array  # each node's first bit
    bits: int  # in all the nodes
    ones: int


def no_tree(symbols: int) -> WaveletTree:
    return WaveletTree(np.zeros(symbols, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), 0, 0)


def shape_tree(counts: list[int]) -> WaveletTree:
    """For symbols that occur so often. The first two have leaves even if they never do, so that there is a root."""
    firsts = [0, *itertools.accumulate(counts)]
    weights = list(counts)
    heap = sorted((count, symbol) for symbol, count in enumerate(counts) if count or symbol < 2)
    pairs: dict[int, tuple[int, int]] = {}
    while len(heap) > 1:
        light, zero = heapq.heappop(heap)
        heavy, one = heapq.heappop(heap)
        pairs[len(weights)] = zero, one
        heapq.heappush(heap, (light + heavy, len(weights)))
        weights.append(light + heavy)
    nodes = list(reversed(pairs))  # the root first, and every node before its children
    places = [0, *itertools.accumulate(weights[node] for node in nodes)]
    paths = {nodes[0]: 1}
    moves = []
    ones = 0
    for node, place in zip(nodes, places, strict=False):
        for bit, child in enumerate(pairs[node]):
            paths[child] = paths[node] + ((1 + bit) << (paths[node].bit_length() - 1))
            number = nodes[0] - child if child in pairs else 0
            start = places[number] if number else firsts[child]
            moves.append((start - (ones if bit else place - ones)) << 16 | number)
        ones += weights[pairs[node][1]]
    leaves = np.array([paths.get(symbol, 0) for symbol in range(len(counts))])
    return WaveletTree(leaves, np.array(moves), np.array(places[:-1]), places[-1], ones)
