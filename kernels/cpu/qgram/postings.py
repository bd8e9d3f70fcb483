"""The codecs of a q-gram's list: n rising block numbers from 0, below a universe u < 2**28. All are lossless.

raw         each number in 32 bits.
gamma       the gaps between the numbers, the first of them from -1, each in Elias's gamma code.
delta       the same gaps in Elias's delta code.
elias-fano  with w = floor(log2(u / n)): the lowest w bits of each number, and then n + ((u - 1) >> w) bits in which
            number i sets bit i + (number >> w). No number waits for the one before it, which makes it fast to read.

A stream holds an entry for each q-gram that occurs, in order: delta(the q-gram less the one before it), delta(n), for
gamma and delta also delta(the list's bits - n + 1), and then the list. The q-grams that agree in all but their lowest
`shift` bits form a bucket. A directory gives the bit at which each bucket starts, and a bucket's first q-gram counts
from one below its lowest possible.

Range       int64 places of bits. Nothing is checked, so `encode` is first run to measure the stream.
Result      Exact.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.util.bitstream import (
    PEEKED,
    delta_bits,
    digits,
    gamma_bits,
    get_delta,
    get_gamma,
    leading_zeros,
    peek,
    put,
    put_delta,
    put_gamma,
    top,
)
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import Array

RAW, GAMMA, DELTA, ELIAS_FANO = range(4)

# A list, and how far it has been read. All zero is an empty one.
CURSOR = np.dtype([("start", "i8"), ("at", "i8"), ("count", "i4"), ("done", "i4"), ("last", "i8")])
_BLOCK = 2**32 - 1  # a posting is q-gram << 32 | block


class PostingCoding(NamedTuple):
    codec: int
    universe: int
    shift: int


@inline
def _low_width(count: int, universe: int) -> int:
    return digits(universe // count) - 1


@inline
def _fixed_bits(count: int, coding: PostingCoding) -> int:
    if coding.codec == RAW:
        return 32 * count
    width = _low_width(count, coding.universe)
    return count * (width + 1) + (coding.universe - 1 >> width)


@kernel
def encode(postings: Array, coding: PostingCoding, directory: Array, stream: Array, at: int) -> int:
    """Write whole buckets of sorted, distinct postings from bit `at`, and return where they end.

    `directory[bucket + 1]` becomes the end of each bucket that has postings. With an empty stream, only measure.
    """
    codec, universe, shift = coding
    has_gaps = codec in (GAMMA, DELTA)
    first = 0
    previous = -1
    while first < len(postings):
        gram = postings[first] >> 32
        end = first
        bits = 0
        last = -1
        while end < len(postings) and postings[end] >> 32 == gram:
            if has_gaps:
                gap = (postings[end] & _BLOCK) - last
                last = postings[end] & _BLOCK
                bits += gamma_bits(gap) if codec == GAMMA else delta_bits(gap)
            end += 1
        count = end - first
        distance = gram - max(previous, (gram >> shift << shift) - 1)
        header = (distance, count, bits - count + 1)
        for field in range(2 + has_gaps):
            at = put_delta(stream, at, header[field]) if len(stream) else at + delta_bits(header[field])
        if len(stream):
            width = _low_width(count, universe)
            place = at
            last = -1
            for number in range(count):
                block = postings[first + number] & _BLOCK
                if has_gaps:
                    gap = block - last
                    last = block
                    place = put_gamma(stream, place, gap) if codec == GAMMA else put_delta(stream, place, gap)
                elif codec == RAW:
                    place = put(stream, place, block, 32)
                else:
                    place = put(stream, place, block, width)
                    put(stream, at + count * width + number + (block >> width), 1, 1)
        at += bits if has_gaps else _fixed_bits(count, coding)
        directory[(gram >> shift) + 1] = at
        first = end
        previous = gram
    return at


@inline
def read_entry(stream: Array, at: int, coding: PostingCoding) -> tuple[int, int, int, int]:
    """The distance from the q-gram before, the list's length, and the bits at which the list starts and ends."""
    distance, at = get_delta(stream, at)
    count, at = get_delta(stream, at)
    if coding.codec in (GAMMA, DELTA):
        spare, at = get_delta(stream, at)
        return distance, count, at, at + count + spare - 1
    return distance, count, at, at + _fixed_bits(count, coding)


@inline
def rewind(cursors: Array, row: int, start: int, count: int) -> None:
    cursor = cursors[row]
    cursor.start = start
    cursor.at = 0
    cursor.count = count
    cursor.done = 0
    cursor.last = -1


@step
def decode(
    stream: Array, coding: PostingCoding, cursors: Array, row: int, low: int, high: int, out: Array, filled: int
) -> int:
    """Read on in a list while its numbers are below `high`, and append those from `low` up. Returns the new fill.

    `out` needs room for one more than it gets.
    """
    cursor = cursors[row]
    codec = coding.codec
    start = cursor.start
    count = any_int(cursor.count)
    done = any_int(cursor.done)
    last = cursor.last
    if done == count:
        return filled
    if codec == ELIAS_FANO:
        width = _low_width(count, coding.universe)
        uppers = start + count * width
        at = cursor.at
        word = 0
        base = cursor.at - PEEKED
        while done < count:
            while word == 0:
                base += PEEKED
                word = peek(stream, uppers + base) & -1 << 64 - PEEKED
                at = base
            zeros = leading_zeros(word)
            block = at + zeros - done << width | top(peek(stream, start + done * width), width)
            if block >= high:
                break
            out[np.uint64(filled)] = block
            word = word << zeros + 1
            at = at + zeros + 1
            done = done + 1
            filled = filled + (block >= low)
    else:
        at = cursor.at
        while done < count:
            if codec == RAW:
                block = top(peek(stream, start + at), 32)
                after = start + at + 32
            else:
                gap, after = get_gamma(stream, start + at) if codec == GAMMA else get_delta(stream, start + at)
                block = last + gap
            if block >= high:
                break
            out[np.uint64(filled)] = block
            at = after - start
            last = block
            done = done + 1
            filled = filled + (block >= low)
    cursor.at = at
    cursor.done = done
    cursor.last = last
    return filled
