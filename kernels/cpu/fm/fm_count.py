"""The rows of many patterns in one part of the FM-index. kernels/common/fm_search.py has the recurrence and range.

Layout      Each lane holds a pattern. A turn takes it down one level of the tree and prefetches its next lines, which
            arrive while the other lanes have their turns. A lane that ends takes the next pattern at once. The last k
            letters of every pattern are looked up beforehand.
Result      Exact. A pattern that is empty or does not occur has low == high.
"""

from collections.abc import Callable

import numpy as np

from gpublast.kernels.common.fm_ranks import FmArrays
from gpublast.kernels.common.fm_search import RRR, Layout, first_range, last_letters
from gpublast.kernels.cpu.fm.fm_steps import prefetch_offset, steps_of
from gpublast.kernels.jit import family, kernel_for, uint64
from gpublast.kernels.layout import Array, Sequences

_LANES = 32
_LOW, _HIGH, _NODE, _PATH, _AT, _START, _PATTERN = range(7)


@family
def _kernel(layout: Layout) -> Callable[..., None]:
    descend = layout.descend
    prefetch = steps_of(layout).prefetch
    is_rrr = layout is RRR

    def search(arrays: FmArrays, letters: Array, starts: Array, lanes: Array, ranges: Array, left: Array) -> None:
        for pattern in range(len(ranges)):
            ranges[pattern, 0], left[pattern] = last_letters(arrays, letters, starts[pattern], starts[pattern + 1] - 1)
        for pattern in range(len(ranges)):
            low, high = first_range(arrays, ranges[pattern, 0])
            ranges[pattern, 0], ranges[pattern, 1] = low, high if starts[pattern + 1] - starts[pattern] > 1 else low
        busy = pattern = 0
        while busy or pattern < len(ranges):
            while busy < _LANES and pattern < len(ranges):
                low = ranges[pattern, 0]
                high = ranges[pattern, 1]
                at = left[pattern] - 1
                lane = lanes[busy]
                if low < high and at >= starts[pattern]:
                    lane[_LOW], lane[_HIGH], lane[_NODE], lane[_PATH] = low, high, 0, arrays.paths[letters[at]]
                    lane[_AT], lane[_START], lane[_PATTERN] = at, starts[pattern], pattern
                    prefetch(arrays, low)
                    prefetch(arrays, high)
                    busy += 1
                pattern += 1
            if is_rrr:
                for number in range(busy - 1, -1, -1):
                    prefetch_offset(arrays, lanes[number, _LOW])
                    if lanes[number, _HIGH] - lanes[number, _LOW] > 64:
                        prefetch_offset(arrays, lanes[number, _HIGH])
            for number in range(busy - 1, -1, -1):
                lane = lanes[uint64(number)]
                node, path, low, high = descend(arrays, lane[_NODE], lane[_PATH], lane[_LOW], lane[_HIGH])
                at = lane[_AT] - (node == 0)
                if at < lane[_START] or low == high or not lane[_PATH]:
                    ranges[lane[_PATTERN], 0], ranges[lane[_PATTERN], 1] = low, high if lane[_PATH] else low
                    busy -= 1
                    for field in range(_PATTERN + 1):
                        lane[field] = lanes[busy, field]
                    continue
                prefetch(arrays, low)
                prefetch(arrays, high)
                path ^= (path ^ arrays.paths[letters[uint64(at)]]) & (node - 1) >> 63  # no branch to mispredict
                lane[_LOW] = low
                lane[_HIGH] = high
                lane[_NODE] = node
                lane[_PATH] = path
                lane[_AT] = at

    return kernel_for(prefetch, search)


def find_ranges(layout: Layout, arrays: FmArrays, patterns: Sequences) -> Array:
    """int64 [pattern, 2]: the low and high rows."""
    count = len(patterns.starts) - 1
    lanes = np.empty((_LANES, 8), np.int64)
    ranges = np.empty((count, 2), np.int64)
    _kernel(layout)(arrays, *patterns, lanes, ranges, np.empty(count, np.int64))
    return ranges
