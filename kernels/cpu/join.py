"""Join a batch's sorted q-grams with one chunk's lists, which kernels/cpu/postings.py describes.

The result is a superset of the blocks that hold a word, and exactly those if the word is no longer than q.
No posting is decoded twice.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.postings import Coding, decode, read_entry, rewind
from gpublast.kernels.jit import any_int, inline, kernel
from gpublast.kernels.layout import Array

_SEARCH_RATIO = 16  # a list this many times longer than the survivors is searched, not walked


class Found(NamedTuple):
    """A set of blocks, in two forms. Its size is passed beside it."""

    bits: Array  # uint8
    blocks: Array  # int32, in the order found, with one place to spare


@inline
def _has(bits: Array, block: int) -> int:
    return int(bits[np.uint64(block >> 3)] >> (block & 7) & 1)


@inline
def _add(found: Found, size: int, block: int) -> int:
    found.blocks[np.uint64(size)] = block
    size += 1 - _has(found.bits, block)
    found.bits[np.uint64(block >> 3)] |= 1 << (block & 7)
    return size


@kernel
def find_lists(stream: Array, coding: Coding, keys: Array, starts: Array, stops: Array, cursors: Array) -> None:
    """Set a cursor for each of the sorted q-grams that occurs. `starts` and `stops` bound each one's bucket."""
    bucket, gram, at, start, count = -1, 0, 0, 0, 0
    for row in range(len(keys)):
        if keys[row] >> coding.shift != bucket:
            bucket, at = keys[row] >> coding.shift, starts[row]
            gram = (bucket << coding.shift) - 1
        while gram < keys[row] and at < stops[row]:
            distance, count, start, at = read_entry(stream, at, coding)
            gram += distance
        if gram == keys[row]:
            rewind(cursors, row, start, count)


@kernel
def unite(
    stream: Array,
    coding: Coding,
    keys: Array,
    ignored: int,
    buckets: Array,
    starts: Array,
    stops: Array,
    cursor: Array,
    scratch: Array,
    found: Found,
) -> int:
    """Find the blocks of the q-grams in these buckets that, without their lowest `ignored` bits, are among the keys."""
    size = row = zero = any_int(0)
    for number in range(len(buckets)):
        gram, at = (buckets[number] << coding.shift) - 1, starts[number]
        while at < stops[number] and size < coding.universe:
            distance, count, start, at = read_entry(stream, at, coding)
            gram += distance
            while row < len(keys) and keys[row] < gram >> ignored:
                row += 1
            if row < len(keys) and keys[row] == gram >> ignored:
                rewind(cursor, zero, start, count)
                for place in range(decode(stream, coding, cursor, zero, zero, coding.universe, scratch, zero)):
                    size = _add(found, size, scratch[place])
    return size


@kernel
def intersect(
    stream: Array,
    coding: Coding,
    cursors: Array,
    groups: Array,
    low: int,
    high: int,
    spans: Array,
    decoded: Array,
    alive: Array,
    flags: Array,
    found: Found,
    size: int,
) -> int:
    """Find the blocks from `low` to `high` that are in all the lists of some group. Returns the set's new size.

    A row of `groups` holds rows of `cursors`. A list is decoded when first needed, to a span of `decoded`; `spans`
    must start as -1. `alive` and `flags` are scratch, and `flags` must start as zero bits, one for each block.
    """
    filled, width = any_int(0), groups.shape[1]
    for group in range(len(groups)):
        used, living = 0, -1
        while living:
            # The shortest list that is left goes next, so that the long ones are seldom read.
            row, column = any_int(-1), 0
            for other in range(width):
                is_left = not used >> other & 1 and (other == 0 or groups[group, other] != groups[group, other - 1])
                if is_left and (row < 0 or cursors[groups[group, other]].count < cursors[row].count):
                    row, column = groups[group, other], other
            if row < 0:
                break
            used |= 1 << column
            if spans[row, 0] < 0:
                spans[row, 0] = filled
                filled = spans[row, 1] = decode(stream, coding, cursors, row, low, high, decoded, filled)
            start, stop, kept = spans[row, 0], spans[row, 1], 0
            if living < 0:
                # Blocks that are already found leave the list for good, so related queries do not repeat their work.
                for place in range(start, stop):
                    block = decoded[np.uint64(place)]
                    alive[np.uint64(kept)] = decoded[np.uint64(start + kept)] = block
                    kept += 1 - _has(found.bits, block)
                spans[row, 1] = start + kept
            elif stop - start > _SEARCH_RATIO * living:
                for place in range(living):
                    block, at, length = alive[place], start, stop - start
                    while length > 1:
                        half = length >> 1
                        at, length = at + half * (decoded[np.uint64(at + half)] <= block), length - half
                    alive[kept] = block
                    kept += decoded[at] == block
            else:
                for place in range(living):
                    flags[np.uint64(alive[place] >> 3)] |= 1 << (alive[place] & 7)
                for place in range(start, stop):
                    block = decoded[np.uint64(place)]
                    alive[np.uint64(living + kept)] = block
                    kept += _has(flags, block)
                for place in range(living):
                    flags[np.uint64(alive[place] >> 3)] = 0
                for place in range(kept):
                    alive[place] = alive[living + place]
            living = kept
        for place in range(living):
            size = _add(found, size, alive[place])
    return size
