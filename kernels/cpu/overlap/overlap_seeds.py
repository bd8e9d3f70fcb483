"""List the seeds of packed reads with their keys, and sort them by a digit of the key. Exact and stable."""

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros, window
from gpublast.kernels.cpu.overlap.overlap_layout import (
    CHECK,
    FIRST,
    LAST,
    RECORD_SHIFT,
    START_SHIFT,
    PackedReads,
    marks_of,
    other_strand,
)
from gpublast.kernels.jit import any_int, kernel, uint64
from gpublast.kernels.layout import Array

_MIXER = 0x61C8864680B583EB


def list_seeds(reads: PackedReads, start: int, stop: int, word: int, key_bits: int) -> tuple[Array, Array]:
    """The uint32 keys and the seeds of these reads, in order. Keys have from 2 to 32 bits."""
    count = reads.seeds_before[stop] - reads.seeds_before[start]
    keys = np.empty(count, np.uint32)
    seeds = np.empty(count, np.int64)
    _list(reads.records, reads.starts[start:stop], word, key_bits, keys, seeds)
    return keys, seeds


@kernel
def _list(records: Array, reads: Array, word: int, key_bits: int, keys: Array, seeds: Array) -> None:
    count = 0
    spare = uint64(64 - 2 * word)
    for read in reads:
        first = count
        marks, end = marks_of(records, read)
        for at in range(marks, end):
            bits = records[uint64(at)]
            while bits:
                start = 64 * (at - marks) + trailing_zeros(bits)
                bits = bits & bits - uint64(1)
                letters = window(records, 32 * read + start)
                forward = letters >> spare
                backward = other_strand(letters) & ~uint64(0) >> spare
                mixed = any_int(min(forward, backward) * uint64(_MIXER) >> uint64(64 - 7 - key_bits))
                keys[uint64(count)] = mixed >> 8 << 1
                seeds[uint64(count)] = (
                    read << RECORD_SHIFT | start << START_SHIFT | mixed << 3 & CHECK | (backward < forward)
                )
                count += 1
        if count > first:
            for at, flag in ((first, FIRST), (count - 1, LAST)):
                keys[uint64(at)] |= 1
                seeds[uint64(at)] |= flag


@kernel
def distribute(
    keys: Array, seeds: Array, ranges: Array, shift: int, ends: Array, sorted_keys: Array, sorted_seeds: Array
) -> None:
    """Sort what lies in the [start, stop] `ranges` by the digit at `shift`. `ends` gets where each digit's run ends.

    Its length is the number of digits, a power of two, and it must be zeroed.
    """
    mask = len(ends) - 1
    total = 0
    for run in range(len(ranges)):
        for at in range(ranges[run, 0], ranges[run, 1]):
            ends[uint64(keys[uint64(at)] >> shift & mask)] += 1
    for digit in range(len(ends)):
        ends[digit], total = total, total + ends[digit]
    for run in range(len(ranges)):
        for at in range(ranges[run, 0], ranges[run, 1]):
            key = keys[uint64(at)]
            digit = uint64(key >> shift & mask)
            to = ends[digit]
            sorted_keys[to], sorted_seeds[to], ends[digit] = key, seeds[uint64(at)], to + 1
