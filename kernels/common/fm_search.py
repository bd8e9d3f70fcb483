"""Backward search in each layout of the FM-index, for both back ends.

Recurrence  The rows that start with cP are [LF(c, low), LF(c, high)), where those of P are [low, high), and LF(c, r)
            is the rows that start below c plus the times that the transform has c before row r.
Layout      LF is a walk down a tree, with one rank at each node. A place in a node is a place in the one bit vector,
            the root starts at 0, and the move to a leaf gives a row. Plain DNA is a tree of one node with four leaves.
Range       Rows are below 2^31, and places below 2^35.
Result      Exact. An empty range has low == high.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from numpy import int64

from gpublast.kernels.common import fm_ranks
from gpublast.kernels.common.fm_ranks import FmArrays, base_at, step_base
from gpublast.kernels.jit import any_int, inline, uint64
from gpublast.kernels.layout import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])
Rank = Callable[[FmArrays, int], tuple[int, int]]
Descend = Callable[[FmArrays, int, int, int, int], tuple[int, int, int, int]]


class Layout(NamedTuple):
    name: str
    rank: Rank  # in the bit vector
    line: Callable[[int], int]  # the first word that `rank` reads
    descend: Descend  # one level: from and to a node, the rest of a path, and the two ends of a range
    back: Callable[[FmArrays, int, int], tuple[int, int]]  # one level towards the row of the letter before a row
    extend: Callable[[FmArrays, int, int, int], tuple[int, int]]  # a range, by the letter that has this path


def inline_for(name: str) -> Callable[[_Function], _Function]:
    """`inline` for a closure, which takes a layout's name to tell it from its twins."""

    def named(function: _Function) -> _Function:
        function.__name__ = function.__qualname__ = f"{function.__name__}_{name}"
        return inline(function)

    return named


@inline
def last_letters(arrays: FmArrays, letters: Array, start: int, stop: int) -> tuple[int, int]:
    """The entry of `table` for a pattern's last k letters or else -1, and where the letters that it covers start."""
    if stop - start < arrays.k:
        return -1, stop
    word = signs = 0
    for at in range(stop - arrays.k, stop):
        digit = arrays.digits[letters[uint64(at)]]
        word = word * arrays.radix + digit
        signs = signs | digit
    return (2 * word, stop - arrays.k) if signs >= 0 else (-1, stop)


@inline
def first_range(arrays: FmArrays, entry: int) -> tuple[Any, Any]:
    if entry < 0:
        return any_int(0), arrays.rows
    return int64(arrays.table[uint64(entry)]), int64(arrays.table[uint64(entry + 1)])


@inline
def _descend_bases(arrays: FmArrays, node: int, path: int, low: int, high: int) -> tuple[int, int, int, int]:
    return any_int(0), any_int(1), step_base(arrays, low, path & 3), step_base(arrays, high, path & 3)


@inline
def _back_bases(arrays: FmArrays, node: int, row: int) -> tuple[int, int]:
    return any_int(0), step_base(arrays, row, base_at(arrays, row))


@inline
def _extend_bases(arrays: FmArrays, low: int, high: int, path: int) -> tuple[int, int]:
    return step_base(arrays, low, path & 3), step_base(arrays, high if path else low, path & 3)


def _tree(name: str, rank: Rank, line: Callable[[int], int]) -> Layout:
    @inline_for(name)
    def descend(arrays: FmArrays, node: int, path: int, low: int, high: int) -> tuple[int, int, int, int]:
        move = arrays.moves[uint64(2 * node + (path & 1))]
        zero = (path & 1) - 1
        below, bit = rank(arrays, low)
        above = below + bit if high == low + 1 else rank(arrays, high)[0]
        add = (move >> 16) - zero  # for a 0, the rank is place - ones, which is place + ~ones + 1
        return move & 0xFFFF, path >> 1, (low & zero) + (below ^ zero) + add, (high & zero) + (above ^ zero) + add

    @inline_for(name)
    def back(arrays: FmArrays, node: int, place: int) -> tuple[int, int]:
        ones, bit = rank(arrays, place)
        move = arrays.moves[uint64(2 * node + bit)]
        return move & 0xFFFF, (ones if bit else place - ones) + (move >> 16)

    @inline_for(name)
    def extend(arrays: FmArrays, low: int, high: int, path: int) -> tuple[int, int]:
        node = any_int(0)
        while path > 1 and low < high:
            node, path, low, high = descend(arrays, node, path, low, high)
        return (low, high) if path == 1 else (0, 0)

    return Layout(name, rank, line, descend, back, extend)


BASES = Layout("bases", fm_ranks.rank_plain, fm_ranks.plain_line, _descend_bases, _back_bases, _extend_bases)
TREE = _tree("tree", fm_ranks.rank_plain, fm_ranks.plain_line)
RRR = _tree("rrr", fm_ranks.rank_rrr, fm_ranks.rrr_line)
