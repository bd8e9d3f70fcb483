"""Join a batch's sorted q-grams with one chunk's lists, which kernels/cpu/qgram/postings.py describes.

The result is a superset of the blocks that hold a word, and exactly those if the word is no longer than q.
No posting is decoded twice. A set of blocks is an array of bytes, with block 0 in the lowest bit of the first.
"""

import numpy as np

from gpublast.kernels.cpu.qgram.postings import PostingCoding, decode, read_entry, rewind
from gpublast.kernels.jit import any_int, inline, kernel
from gpublast.kernels.layout import Array

UNREAD = -1  # the count of a list that was not looked for, and so rules nothing out
_SEARCH_RATIO = 16  # a list this many times longer than the survivors is searched, not walked
_SKIP_RATIO = 1024  # and one this many times longer costs more to decode than the survivors do to check


@inline
def _has(bits: Array, block: int) -> int:
    return int(bits[np.uint64(block >> 3)] >> (block & 7) & 1)


@inline
def _add(bits: Array, block: int) -> None:
    bits[np.uint64(block >> 3)] |= 1 << (block & 7)


@kernel
def find_lists(
    stream: Array, coding: PostingCoding, keys: Array, rows: Array, starts: Array, stops: Array, cursors: Array
) -> None:
    """Set the cursors of these rows of the sorted q-grams. `starts` and `stops` bound each one's bucket."""
    bucket = -1
    gram = 0
    at = 0
    start = 0
    count = 0
    for number in range(len(rows)):
        key = keys[rows[number]]
        if key >> coding.shift != bucket:
            bucket = key >> coding.shift
            at = starts[number]
            gram = (bucket << coding.shift) - 1
        while gram < key and at < stops[number]:
            distance, count, start, at = read_entry(stream, at, coding)
            gram += distance
        rewind(cursors, rows[number], start, count if gram == key else 0)


@kernel
def unite(
    stream: Array,
    coding: PostingCoding,
    keys: Array,
    ignored: int,
    buckets: Array,
    starts: Array,
    stops: Array,
    cursor: Array,
    scratch: Array,
    found: Array,
) -> int:
    """Find the blocks of the q-grams in these buckets that, without their lowest `ignored` bits, are among the keys.

    Returns how many there are.
    """
    size = row = zero = any_int(0)
    for number in range(len(buckets)):
        gram = (buckets[number] << coding.shift) - 1
        at = starts[number]
        while at < stops[number] and size < coding.universe:
            distance, count, start, at = read_entry(stream, at, coding)
            gram += distance
            while row < len(keys) and keys[row] < gram >> ignored:
                row += 1
            if row < len(keys) and keys[row] == gram >> ignored:
                rewind(cursor, zero, start, count)
                for place in range(decode(stream, coding, cursor, zero, zero, coding.universe, scratch, zero)):
                    size += 1 - _has(found, scratch[place])
                    _add(found, scratch[place])
    return size


@kernel
def intersect(
    stream: Array,
    coding: PostingCoding,
    cursors: Array,
    groups: Array,
    low: int,
    high: int,
    spans: Array,
    decoded: Array,
    alive: Array,
    flags: Array,
    found: Array,
) -> None:
    """Find the blocks from `low` to `high` that are in all the lists of some group, and perhaps a few more.

    A row of `groups` holds rows of `cursors`. A list is decoded when first needed, to a span of `decoded`; `spans`
    must start as -1. `alive` and `flags` are scratch, and `flags` must start as zero bits, one for each block.
    """
    filled = any_int(0)
    width = groups.shape[1]
    for group in range(len(groups)):
        used = 0
        living = -1
        while living:
            # The shortest list that is left goes next, so that the long ones are seldom read.
            row = any_int(-1)
            column = 0
            for other in range(width):
                count = cursors[groups[group, other]].count
                if not used >> other & 1 and count != UNREAD and (row < 0 or count < cursors[row].count):
                    row = groups[group, other]
                    column = other
            if row < 0 or (living > 0 and spans[row, 0] < 0 and cursors[row].count > _SKIP_RATIO * living):
                break
            used |= 1 << column
            if spans[row, 0] < 0:
                spans[row, 0] = filled
                filled = spans[row, 1] = decode(stream, coding, cursors, row, low, high, decoded, filled)
            start = spans[row, 0]
            stop = spans[row, 1]
            kept = 0
            if living < 0:
                # Blocks that are already found leave the list for good, so related queries do not repeat their work.
                for place in range(start, stop):
                    block = decoded[np.uint64(place)]
                    alive[np.uint64(kept)] = decoded[np.uint64(start + kept)] = block
                    kept += 1 - _has(found, block)
                spans[row, 1] = start + kept
            elif stop - start > _SEARCH_RATIO * living:
                for place in range(living):
                    block = alive[place]
                    at = start
                    length = stop - start
                    while length > 1:
                        half = length >> 1
                        at = at + half * (decoded[np.uint64(at + half)] <= block)
                        length = length - half
                    alive[kept] = block
                    kept += decoded[at] == block
            else:
                for place in range(living):
                    _add(flags, alive[place])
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
            _add(found, alive[place])
