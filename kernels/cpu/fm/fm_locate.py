"""The positions of many rows of one part of the FM-index.

Recurrence  position(row) is its sample if it is marked, and otherwise position(LF(row)) + 1. A row is marked if no
            letter is before it, or its position is a multiple of the sampling rate, which so bounds a walk.
Layout      Each lane walks one row, a level of the tree in each turn, and prefetches its next line and mark.
Range       Rows must start with a letter.
Result      Exact, and counted in the whole database.
"""

from collections.abc import Callable

import numpy as np

from gpublast.kernels.common.fm_ranks import FmArrays
from gpublast.kernels.common.fm_search import RRR, Layout
from gpublast.kernels.cpu.fm.fm_steps import prefetch_offset, steps_of
from gpublast.kernels.cpu.simd.prefetch import prefetch as load
from gpublast.kernels.jit import family, kernel_for, uint64
from gpublast.kernels.layout import Array

_LANES = 32


@family
def _kernel(layout: Layout) -> Callable[..., None]:
    back = layout.back
    line = layout.line
    sample = steps_of(layout).sample
    prefetch = steps_of(layout).prefetch
    is_rrr = layout is RRR

    def locate(arrays: FmArrays, rows: Array, lanes: Array, walked: Array) -> None:
        busy = taken = 0
        while busy or taken < len(rows):
            while busy < _LANES and taken < len(rows):
                prefetch(arrays, rows[taken])
                load(arrays.bits, line(arrays.marks + rows[taken]))
                lanes[busy, 0] = taken
                lanes[busy, 1] = 0
                busy = busy + 1
                taken = taken + 1
            if is_rrr:
                for lane in range(busy - 1, -1, -1):
                    prefetch_offset(arrays, rows[lanes[lane, 0]])
                    if not lanes[lane, 1]:
                        prefetch_offset(arrays, arrays.marks + rows[lanes[lane, 0]])
            for lane in range(busy - 1, -1, -1):
                number = uint64(lanes[uint64(lane), 0])
                node = lanes[uint64(lane), 1]
                place = -1 if node else sample(arrays, rows[number])
                if place >= 0:
                    busy -= 1
                    rows[number], lanes[lane, 0], lanes[lane, 1] = place, lanes[busy, 0], lanes[busy, 1]
                    continue
                node, place = back(arrays, node, rows[number])
                rows[number] = place
                lanes[uint64(lane), 1] = node
                prefetch(arrays, place)
                if not node:
                    walked[number] += 1
                    load(arrays.bits, line(arrays.marks + place))
        for number in range(len(rows)):
            rows[number] = arrays.first + arrays.samples[uint64(rows[number])] + walked[number]

    return kernel_for(prefetch, locate)


def find_positions(layout: Layout, arrays: FmArrays, rows: Array) -> Array:
    positions = np.array(rows, np.int64)
    _kernel(layout)(arrays, positions, np.empty((_LANES, 2), np.int64), np.zeros(len(rows), np.uint8))
    return positions
