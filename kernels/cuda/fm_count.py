"""Counting in the FM-index on a CUDA device. kernels/common/fm_search.py has the recurrence and range.

Layout      A thread takes one pattern through one part. Its loads are scattered, and the other warps hide their
            latency. A turn of the loop is one level of the tree, so a warp's lanes stay together until a pattern ends.
Result      Exact: high - low of kernels/cpu/fm/fm_count.py.
"""

import functools
from collections.abc import Callable

from gpublast.kernels.common.fm_ranks import FmArrays
from gpublast.kernels.common.fm_search import Layout, first_range, inline_for, last_letters
from gpublast.kernels.jit import any_int, uint64
from gpublast.kernels.layout import Array, Sequences


@functools.cache
def count_kernel(layout: Layout) -> Callable[[int, FmArrays, Sequences, Array], None]:
    descend = layout.descend

    @inline_for(layout.name)
    def count_pattern(thread: int, arrays: FmArrays, patterns: Sequences, counts: Array) -> None:
        start = patterns.starts[thread]
        stop = patterns.starts[thread + 1] - 1
        entry, at = last_letters(arrays, patterns.letters, start, stop)
        low, high = first_range(arrays, entry)
        node = any_int(0)
        path = any_int(stop > start)
        while path and low < high and (node or at > start):
            if not node:
                at -= 1
                path = arrays.paths[patterns.letters[uint64(at)]]
            if path:
                node, path, low, high = descend(arrays, node, path, low, high)
        counts[thread] = high - low if path else 0

    return count_pattern
