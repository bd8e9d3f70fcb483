"""Ranks in the FM-index's three structures, for both back ends. docs/file-format.md gives their layout.

Words are signed, and bit 0 of a word comes first. A line is 8 words, and starts on a cache line. Every rank is exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import int64

from gpublast.kernels.common.bits import count_ones
from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import Array

LINE_ROWS = 128  # in a line of bases
LINE_BITS = 448  # in a line of a plain bit vector
BLOCK_BITS = 63  # of an RRR bit vector
LINE_BLOCKS = 60


def _binomials() -> Array:
    table = np.array([[math.comb(n, k) for k in range(64)] for n in range(64)])
    widths = [(math.comb(BLOCK_BITS, k) - 1).bit_length() for k in range(64)]
    table[BLOCK_BITS] = widths
    return np.frombuffer(table.tobytes(), np.int64)


# Entry 64 n + k is n choose k for n < 63. Entry WIDTHS + k is the bits in the offset of a block with k ones.
BINOMIALS = _binomials()
WIDTHS = 64 * BLOCK_BITS


class FmArrays(NamedTuple):
    """One part of the index. Arrays are read-only, and int64 unless noted. Those that its layout lacks are empty."""

    bases: Array  # the lines of plain DNA's transform
    bits: Array  # the lines of one bit vector: the wavelet tree's nodes, and then a mark for each sampled row
    offsets: Array  # of the RRR blocks
    moves: Array  # for each node and bit: what to add to the rank << 16 | the next node, which is 0 after a leaf
    paths: Array  # for each letter code: its bits from the root, lowest first, and then a 1; or 0 if it matches nothing
    digits: Array  # for each letter code, its digit in a k-mer; or -1
    table: Array  # uint32: at 2 w and 2 w + 1, the low and high rows of k-mer w, whose first letter is highest
    samples: Array  # uint32: for each marked row, its position less `first`
    binomials: Array
    rows: int
    first: int  # the part's first position
    marks: int  # where the marks start in the bit vector
    ones: int  # before the marks
    radix: int
    k: int  # from 0


@inline
def _from_middle(word: int, bit: int, is_after: int) -> int:
    """The ones from a point to this bit of the word just after it; or minus those from the bit, in the word before."""
    before = is_after - 1
    return (count_ones(word & ((-1 << bit) ^ ~before)) ^ before) - before


@inline
def base_line(row: int) -> int:
    return row >> 7 << 3


@inline
def step_base(arrays: FmArrays, row: int, base: int) -> int:
    """The rows that start with a lower symbol, plus the times that the transform has this base before `row`."""
    lines = arrays.bases
    line = base_line(row)
    half = row >> 6 & 1
    at = line + 2 + 3 * half
    same = (lines[uint64(at)] ^ ((base & 1) - 1)) & (lines[uint64(at + 1)] ^ ((base >> 1) - 1)) & lines[uint64(at + 2)]
    middle: int = lines[uint64(line + (base >> 1))] >> 32 * (base & 1) & 0xFFFFFFFF
    return middle + _from_middle(same, row & 63, half)


@inline
def base_at(arrays: FmArrays, row: int) -> int:
    at = base_line(row) + 2 + 3 * (row >> 6 & 1)
    base: int = (arrays.bases[uint64(at)] >> (row & 63) & 1) | (arrays.bases[uint64(at + 1)] >> (row & 63) & 1) << 1
    return base


@inline
def plain_line(at: int) -> int:
    return 8 * int(int64(uint64(at >> 6) * uint64(0x24924925) >> uint64(32)))  # word // 7, for under 2^30 words


@inline
def rank_plain(arrays: FmArrays, at: int) -> tuple[int, int]:
    """The ones before this bit, and the bit."""
    line = plain_line(at)
    place = (at >> 6) - 7 * (line >> 3)
    head = arrays.bits[uint64(line)]
    word = arrays.bits[uint64(line + 1 + place)]
    middle = (head >> 27) + (head << 9 >> 9 * (place >> 1) & 511)
    return middle + _from_middle(word, at & 63, place & 1), word >> (at & 63) & 1


@inline
def rrr_line(at: int) -> int:
    return 8 * int(int64(uint64(at) // uint64(BLOCK_BITS * LINE_BLOCKS)))


@inline
def _class_of(lines: Array, line: int, block: int) -> int:
    word = block * 26 >> 8  # block // 10
    ones: int = lines[uint64(line + 2 + word)] >> 6 * (block - 10 * word) & 63
    return ones


@inline
def find_block(arrays: FmArrays, at: int) -> tuple[int, int, int, int]:
    """The ones before this bit's RRR block, the first bit of the block's offset, its class, and the bit's place."""
    lines = arrays.bits
    binomials = arrays.binomials
    line = rrr_line(at)
    middle = LINE_BLOCKS // 2
    block, bit = divmod(at - (line >> 3) * BLOCK_BITS * LINE_BLOCKS, BLOCK_BITS)
    ones = width = 0
    for other in range(min(block, middle), max(block, middle)):
        count = _class_of(lines, line, other)
        ones = ones + count
        width = width + binomials[uint64(WIDTHS + count)]
    sign = 1 if block >= middle else -1
    count = _class_of(lines, line, block)
    return lines[uint64(line)] + sign * ones, lines[uint64(line + 1)] + sign * width, count, bit


@inline
def rank_rrr(arrays: FmArrays, at: int) -> tuple[int, int]:
    """As `rank_plain`, by decoding one block as far as the bit."""
    binomials = arrays.binomials
    ones, start, count, bit = find_block(arrays, at)
    if count == 0 or count == BLOCK_BITS:
        return ones + min(count, bit), count & 1
    low = arrays.offsets[uint64(start >> 6)]
    high = arrays.offsets[uint64((start >> 6) + 1)]
    shift = start & 63
    offset = int64(uint64(low) >> uint64(shift)) | high << 1 << (63 - shift)
    offset &= (1 << binomials[uint64(WIDTHS + count)]) - 1
    left = count
    after = 64 * (BLOCK_BITS - 1)
    with_zero = binomials[uint64(after + left)]
    for _ in range(bit):
        after -= 64
        stay = binomials[uint64(after + left)]  # both are loaded before it is known which is needed
        drop = binomials[uint64(after + left - 1)]
        taken = (with_zero - 1 - offset) >> 63
        offset = offset - (with_zero & taken)
        left = left + taken
        with_zero = stay ^ ((stay ^ drop) & taken)
        if not left:
            return ones + count, 0
    return ones + count - left, 1 if offset >= with_zero else 0
