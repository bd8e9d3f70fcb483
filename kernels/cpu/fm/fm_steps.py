"""The steps from which CPU kernels over the FM-index are made, for each layout. See kernels/common/fm_search.py."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from gpublast.kernels.common.fm_ranks import FmArrays, base_line, find_block, step_base
from gpublast.kernels.common.fm_search import BASES, Layout, inline_for
from gpublast.kernels.cpu.simd.prefetch import prefetch as load
from gpublast.kernels.jit import any_int, inline, uint64


class Steps(NamedTuple):
    """Each takes a part's arrays first, and has the layout in its name. A range is empty if low == high."""

    narrow: Callable[[FmArrays, int, int, int], tuple[int, int]]  # DNA: put a base, 0 to 3, before a range's pattern
    prefetch: Callable[[FmArrays, int], None]  # what `narrow` reads first for this end of a range
    sample: Callable[[FmArrays, int], int]  # a row's place in `samples`, or -1


@inline
def prefetch_offset(arrays: FmArrays, at: int) -> None:
    """An RRR rank misses the cache a second time, at an address that is known once its line has arrived."""
    load(arrays.offsets, find_block(arrays, at)[1] >> 6)


@functools.cache
def steps_of(layout: Layout) -> Steps:
    rank = layout.rank
    line = layout.line
    extend = layout.extend
    is_bases = layout is BASES
    named = inline_for(layout.name)

    @named
    def narrow(arrays: FmArrays, low: int, high: int, base: int) -> tuple[int, int]:
        low = any_int(low)
        high = any_int(high)
        base = any_int(base)
        if is_bases:
            return step_base(arrays, low, base), step_base(arrays, high, base)
        return extend(arrays, low, high, arrays.paths[uint64(1 << base)])

    @named
    def prefetch(arrays: FmArrays, row: int) -> None:
        if is_bases:
            load(arrays.bases, base_line(row))
        else:
            load(arrays.bits, line(row))

    @named
    def sample(arrays: FmArrays, row: int) -> int:
        ones, is_marked = rank(arrays, arrays.marks + row)
        return ones - arrays.ones if is_marked else -1

    return Steps(narrow, prefetch, sample)
