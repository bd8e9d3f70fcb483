"""The positions of many rows of one part of the FM-index.

Recurrence  position(row) is its sample if it is marked, and otherwise position(LF(row)) + 1. A row is marked if no
            letter is before it, or its position is a multiple of the sampling rate, which so bounds a walk.
Layout      Each lane walks one row, a step in each turn, and prefetches the next row's line and its mark.
Range       Rows must start with a letter.
Result      Exact, and counted in the whole database.
"""

import functools
from collections.abc import Callable

import numpy as np

from gpublast.kernels.common.fm_ranks import FmArrays
from gpublast.kernels.common.fm_search import Layout
from gpublast.kernels.cpu.fm_steps import steps_of
from gpublast.kernels.cpu.prefetch import prefetch as load
from gpublast.kernels.jit import kernel_for, uint64
from gpublast.kernels.layout import Array

_LANES = 32


@functools.cache
def _kernel(layout: Layout) -> Callable[..., None]:
    back, line, sample, prefetch = layout.back, layout.line, steps_of(layout).sample, steps_of(layout).prefetch

    def locate(arrays: FmArrays, rows: Array, lanes: Array, walked: Array) -> None:
        busy = taken = 0
        while busy or taken < len(rows):
            while busy < _LANES and taken < len(rows):
                prefetch(arrays, rows[taken])
                load(arrays.bits, line(arrays.marks + rows[taken]))
                lanes[busy], busy, taken = taken, busy + 1, taken + 1
            for lane in range(busy - 1, -1, -1):
                number = uint64(lanes[uint64(lane)])
                place = sample(arrays, rows[number])
                if place >= 0:
                    busy -= 1
                    rows[number], lanes[lane] = place, lanes[busy]
                    continue
                row = rows[number] = back(arrays, rows[number])
                walked[number] += 1
                prefetch(arrays, row)
                load(arrays.bits, line(arrays.marks + row))
        for number in range(len(rows)):
            rows[number] = arrays.first + arrays.samples[uint64(rows[number])] + walked[number]

    return kernel_for(prefetch, locate)


def find_positions(layout: Layout, arrays: FmArrays, rows: Array) -> Array:
    positions = np.array(rows, np.int64)
    _kernel(layout)(arrays, positions, np.empty(_LANES, np.int64), np.zeros(len(rows), np.uint8))
    return positions
