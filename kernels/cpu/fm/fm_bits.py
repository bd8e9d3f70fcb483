"""Encode a bit vector for the ranks of kernels/common/fm_ranks.py, plainly or by RRR.

Recurrence  An RRR block's class is its number of ones, and its offset is its place among the blocks of that class, in
            dictionary order: the sum, over its ones, of (the bits after it) choose (the ones from it on).
Layout      docs/file-format.md gives it. There is a line for the place after the last bit too.
Range       Under 2^35 bits.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.common.bits import count_ones, trailing_zeros
from gpublast.kernels.common.fm_ranks import BINOMIALS, BLOCK_BITS, LINE_BITS, LINE_BLOCKS, WIDTHS
from gpublast.kernels.jit import kernel, uint64
from gpublast.kernels.layout import Array


def zeroed_words(bits: int) -> Array:
    """Room for so many bits, and for either encoder to read to the end of its last line."""
    return np.zeros((bits + BLOCK_BITS * LINE_BLOCKS) // 64 + 2, np.int64)


@kernel
def _fill_plain(words: Array, lines: Array) -> None:
    ones = first = 0
    for line in range(len(lines) // 8):
        head = 0
        for place in range(7):
            word = lines[8 * line + 1 + place] = words[7 * line + place]
            ones += count_ones(word)
            if place == 0:
                head = ones << 27
                first = ones
            elif not place & 1:
                head |= (ones - first) << 9 * (place // 2 - 1)
        lines[8 * line] = head


@kernel
def _fill_rrr(words: Array, binomials: Array, lines: Array, offsets: Array) -> int:
    ones = used = 0
    for line in range(len(lines) // 8):
        for block in range(LINE_BLOCKS):
            if block == LINE_BLOCKS // 2:
                lines[8 * line] = ones
                lines[8 * line + 1] = used
            at = (line * LINE_BLOCKS + block) * BLOCK_BITS
            bits = np.int64(uint64(words[at >> 6]) >> uint64(at & 63)) | words[(at >> 6) + 1] << 1 << (63 - (at & 63))
            bits &= 0x7FFFFFFFFFFFFFFF
            count = count_ones(bits)
            offset = 0
            for left in range(count, 0, -1):
                offset += binomials[uint64(64 * (BLOCK_BITS - 1 - trailing_zeros(uint64(bits))) + left)]
                bits &= bits - 1
            lines[8 * line + 2 + block // 10] |= count << 6 * (block % 10)
            offsets[used >> 6] |= offset << (used & 63)
            offsets[(used >> 6) + 1] |= offset >> 1 >> (63 - (used & 63))
            ones = ones + count
            used = used + binomials[WIDTHS + count]
    return used


def encode(words: Array, bits: int, compact: bool) -> tuple[Array, Array]:
    """The lines and the offsets."""
    lines = np.zeros(8 * (bits // (BLOCK_BITS * LINE_BLOCKS if compact else LINE_BITS) + 1), np.int64)
    if not compact:
        _fill_plain(words, lines)
        return lines, np.empty(0, np.int64)
    offsets = np.zeros(len(words), np.int64)
    return lines, offsets[: _fill_rrr(words, BINOMIALS, lines, offsets) // 64 + 2]
