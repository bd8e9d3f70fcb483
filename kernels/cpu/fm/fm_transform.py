"""From a suffix array to the FM-index's transform, its lines of bases or its wavelet tree, and its table of k-mers.

Recurrence  Row r of the transform is the symbol before the r-th suffix. Symbol 0 stands for all that matches nothing.
            A suffix that both starts with 0 and follows one is in no match, and gets no row.
Layout      A text has one byte for each symbol, or two with the high one first. The transform takes the suffix array's
            place, as twice the symbol plus the row's mark. docs/file-format.md gives the rest.
Range       A text has under 2^31 bytes, and ends with symbol 0.
Result      Exact.
"""

from collections.abc import Callable

import numpy as np

from gpublast.kernels.common.bits import count_ones
from gpublast.kernels.common.fm_ranks import LINE_ROWS, FmArrays
from gpublast.kernels.common.fm_search import Layout
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.jit import any_int, family, inline, kernel, kernel_for, uint64
from gpublast.kernels.layout import Array

_AHEAD = 32


@inline
def _symbol(text: Array, at: int, is_wide: int) -> int:
    return any_int(text[uint64(at + is_wide)]) | any_int(text[uint64(at)]) * is_wide << 8


@kernel
def transform(text: Array, is_wide: int, suffixes: Array, rate: int, counts: Array, samples: Array) -> tuple[int, int]:
    """Count each symbol's rows, and return the number of rows and of samples."""
    rows = sampled = 0
    for number in range(len(suffixes)):
        prefetch(text, suffixes[uint64(min(number + _AHEAD, len(suffixes) - 1))] - 1)
        at = any_int(suffixes[uint64(number)])
        if at & is_wide:
            continue
        first = _symbol(text, at, is_wide)
        before = _symbol(text, at - 1 - is_wide, is_wide) if at else 0
        if first or before:
            is_marked = (first != 0) & ((before == 0) | (np.uint32(at >> is_wide) % np.uint32(rate) == 0))
            suffixes[uint64(rows)] = 2 * before + is_marked
            samples[uint64(sampled)] = at >> is_wide
            counts[uint64(before)] += 1
            rows = rows + 1
            sampled = sampled + is_marked
    return rows, sampled


@kernel
def fill_bases(rows: Array, totals: Array, lines: Array) -> None:
    """`totals` starts as the first row of each base, and is used up."""
    for half in range(len(lines) // 4):
        low = high = letter = 0
        for row in range(LINE_ROWS // 2 * half, min(LINE_ROWS // 2 * (half + 1), len(rows))):
            base = (rows[uint64(row)] >> 1) - 1
            bit = row & 63
            low = low | (base & 1) << bit
            high = high | (base >> 1 & 1) << bit
            letter = letter | (base >= 0) << bit
        line = 8 * (half >> 1)
        at = line + 2 + 3 * (half & 1)
        lines[at] = low & letter
        lines[at + 1] = high & letter
        lines[at + 2] = letter
        for base in range(4):
            totals[base] += count_ones((low ^ ((base & 1) - 1)) & (high ^ ((base >> 1) - 1)) & letter)
        if not half & 1:
            lines[line], lines[line + 1] = totals[0] | totals[1] << 32, totals[2] | totals[3] << 32


@kernel
def fill_bits(rows: Array, paths: Array, children: Array, places: Array, marks: int, words: Array) -> None:
    """Set the nodes' bits and the marks in zeroed words. `places` starts as each node's first bit, and is used up."""
    for row in range(len(rows)):
        words[uint64((marks + row) >> 6)] |= np.int64(rows[uint64(row)] & 1) << ((marks + row) & 63)
        node = 0
        path = paths[uint64(rows[uint64(row)] >> 1)]
        while path > 1:
            at = places[uint64(node)]
            places[uint64(node)] = at + 1
            words[uint64(at >> 6)] |= (path & 1) << (at & 63)
            node = children[uint64(2 * node + (path & 1))]
            path = path >> 1


@family
def table_kernel(layout: Layout) -> Callable[[FmArrays, Array, Array], None]:
    extend = layout.extend

    def fill_table(arrays: FmArrays, paths: Array, table: Array) -> None:
        """Given each digit's path. Each round puts every digit before the words so far, with digit 0 last, in place."""
        table[0], table[1], size = 0, arrays.rows, 2
        for _ in range(arrays.k):
            for digit in range(arrays.radix - 1, -1, -1):
                for entry in range(0, size, 2):
                    low, high = extend(arrays, any_int(table[entry]), any_int(table[entry + 1]), paths[digit])
                    table[digit * size + entry] = low
                    table[digit * size + entry + 1] = high
            size *= arrays.radix

    return kernel_for(extend, fill_table)
