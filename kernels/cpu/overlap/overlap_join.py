"""Find the longest exact overlap of each kind between some reads and those of an index. Exact.

Along the query, an overlap starts where the query does or where the target does. So its first window holds the
query's FIRST seed, or the target's (its LAST, if it is reversed). Only those pairs of seeds are candidates, which
keeps their number linear in the lengths of two reads, even if both are one long repeat.

A candidate's *shift* is where the target starts along the query. A short overlap is checked at once, and a long one
only at its ends. Those that pass are sorted by target, strand, kind and distance from a shift of 0, and the first of
each kind that matches throughout is kept.
"""

from typing import NamedTuple

from gpublast.kernels.common.bits import window
from gpublast.kernels.cpu.overlap.overlap_layout import (
    CHECK,
    FIRST,
    HAS_UNKNOWNS,
    LENGTH_BITS,
    LONGEST,
    RECORD_SHIFT,
    REVERSED,
    START_SHIFT,
    SeedIndex,
    length_of,
    marks_of,
    other_strand,
)
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array

_AFTER, _BEFORE, _INSIDE = range(3)  # the target lies at the query's end, or at its start, or one is within the other
_KIND_SHIFT = LENGTH_BITS + 2  # a candidate is its target, strand and kind, and below them its shift in some form
_STRAND_SHIFT = _KIND_SHIFT + 2
_TARGET_SHIFT = _STRAND_SHIFT + 1
_BELOW_KIND = (1 << _KIND_SHIFT) - 1
_SURE = 1  # a sifted candidate has this bit if all its letters match
_LEFTWARD = 2  # it has this bit if its shift is negative
_SHORT = 512  # letters
_MIXER = 0x1F3D5B79A5
_AHEAD = 12  # seeds


class Join(NamedTuple):
    queries: Array  # records
    targets: Array
    word: int
    least: int
    is_self: bool  # then a query meets only the reads after it


class _Pair(NamedTuple):
    query: int
    target: int
    strand: int
    shift: int


def most_candidates(query_length: int, target_length: int) -> int:
    """Of one pair of reads, and one to spare."""
    return 2 * query_length + target_length + 1


@inline
def _gather(keys: Array, seeds: Array, index: SeedIndex, word: int, low: int, high: int, found: Array) -> int:
    """The candidates of one query among the targets from `low` to `high`. They are all there if room is left.

    In place of a shift, each has where the target's first letter lies along the query, plus LONGEST.
    """
    count: int = any_int(0)
    for number in range(len(seeds)):
        seed = seeds[number]
        key = keys[number] | 1
        start = seed >> START_SHIFT & LONGEST
        is_first = seed >> 1 & 1
        for at in range(index.firsts[uint64(key - is_first)], index.firsts[uint64(key + 1)]):
            other = index.seeds[uint64(at)]
            target = other >> RECORD_SHIFT
            place = other >> START_SHIFT & LONGEST
            strand = (seed ^ other) & REVERSED
            origin = start + (place + word if strand else -place)
            found[uint64(count)] = target << _TARGET_SHIFT | strand << _STRAND_SHIFT | origin + LONGEST
            is_anchored = (seed | other >> strand) & FIRST != 0
            count += is_anchored & ((seed ^ other) & CHECK == 0) & (low <= target) & (target < high)
            if count == len(found):
                return len(found)
    return count


@inline
def _span(join: Join, pair: _Pair) -> tuple[int, int]:
    """The overlap, on the query."""
    end = pair.shift + length_of(join.targets, pair.target)
    return max(pair.shift, 0), min(end, length_of(join.queries, pair.query))


@inline
def _agree(join: Join, pair: _Pair, at: int, end: int) -> bool:
    """Whether up to 32 letters from this place on the query are the target's."""
    place = at - pair.shift
    length = length_of(join.targets, pair.target)
    theirs = window(join.targets, 32 * pair.target + (length - place - 32 if pair.strand else place))
    differences = window(join.queries, 32 * pair.query + at) ^ (other_strand(theirs) if pair.strand else theirs)
    return not differences >> uint64(2 * max(at + 32 - end, 0))


@inline
def _has_unknown(records: Array, read: int, start: int, end: int) -> bool:
    if records[uint64(read)] & uint64(HAS_UNKNOWNS):
        unknowns = marks_of(records, read)[1]
        for first in range(start & ~63, end, 64):
            bits = records[uint64(unknowns + (first >> 6))] & ~uint64(0) << uint64(max(start - first, 0))
            if bits << uint64(max(first + 64 - end, 0)):
                return True
    return False


@inline
def _first_on_target(join: Join, pair: _Pair, start: int, end: int) -> int:
    return length_of(join.targets, pair.target) + pair.shift - end if pair.strand else start - pair.shift


@step
def _matches(join: Join, pair: _Pair, start: int, end: int) -> bool:
    """Whether this range of the query is the target's, with no unknown letter."""
    for at in range(start, end, 32):
        if not _agree(join, pair, at, end):
            return False
    first = _first_on_target(join, pair, start, end)
    return not (
        _has_unknown(join.queries, pair.query, start, end)
        or _has_unknown(join.targets, pair.target, first, first + end - start)
    )


@inline
def _sift(join: Join, query: int, found: Array, recent: Array) -> int:
    """Keep the candidates that may be the best of their kind, in the form that sorts them.

    `recent` is a cache of where the last one of each kind was kept. What it says is checked, so it is never cleared.
    """
    kept = any_int(0)
    length = length_of(join.queries, query)
    for candidate in found[: 2 * _AHEAD]:
        prefetch(join.targets, candidate >> _TARGET_SHIFT)
        prefetch(join.targets, (candidate >> _TARGET_SHIFT) + 4)
    for at in range(len(found)):
        prefetch(join.targets, (found[uint64(min(at + 2 * _AHEAD, len(found) - 1))] >> _TARGET_SHIFT) + 2)
        target = found[at] >> _TARGET_SHIFT
        strand = found[at] >> _STRAND_SHIFT & 1
        theirs = length_of(join.targets, target)
        shift = (found[at] & _BELOW_KIND) - LONGEST - strand * theirs
        pair = _Pair(query, target, strand, shift)
        start, end = _span(join, pair)
        is_after = (shift >= 0) & (end == length)
        is_before = (shift <= 0) & (end == shift + theirs)
        kind = found[at] >> _KIND_SHIFT | (_AFTER if is_after else _BEFORE if is_before else _INSIDE)
        is_short = end - start <= _SHORT
        candidate = kind << _KIND_SHIFT | abs(shift) << 2 | _LEFTWARD * (shift < 0) | _SURE * is_short
        slot = uint64(kind * _MIXER >> 32 & len(recent) - 1)
        place = recent[slot]
        has_rival = place < kept and found[uint64(place)] >> _KIND_SHIFT == kind
        if end - start < join.least or (has_rival and found[place] <= candidate and found[place] & _SURE):
            continue
        if _agree(join, pair, start, end) and _matches(join, pair, start if is_short else end - 32, end):
            if not (has_rival and is_short and candidate < found[place]):
                place = kept
                kept = kept + 1
            found[uint64(place)] = candidate
            recent[slot] = place
    return kept


@inline
def _sort(items: Array) -> None:
    """Shell's sort, which for the usual handful is an insertion sort."""
    gap = 1
    while 9 * gap < len(items):
        gap = 9 * gap // 4 + 2
    while gap:
        for stop in range(gap, len(items)):
            item = items[uint64(stop)]
            at = stop
            while at >= gap and items[uint64(at - gap)] > item:
                items[uint64(at)] = items[uint64(at - gap)]
                at = at - gap
            items[uint64(at)] = item
        gap = max(4 * gap // 9, 1) if gap > 1 else 0


@inline
def _confirm(join: Join, query: int, found: Array, rows: Array, count: int) -> int:
    """Add a row for the first true candidate of each kind. The count runs on past a full table."""
    settled = -1
    for candidate in found:
        target = candidate >> _TARGET_SHIFT
        strand = candidate >> _STRAND_SHIFT & 1
        pair = _Pair(query, target, strand, (candidate >> 2 & LONGEST) * (-1 if candidate & _LEFTWARD else 1))
        start, end = _span(join, pair)
        if candidate >> _KIND_SHIFT > settled and (candidate & _SURE or _matches(join, pair, start, end)):
            size = end - start
            first = _first_on_target(join, pair, start, end)
            are_equal = size == length_of(join.targets, target) == length_of(join.queries, query)
            settled = (candidate >> _KIND_SHIFT) + are_equal  # their one row is both _AFTER and _BEFORE
            if count < len(rows):
                for column, value in enumerate((query, start, end, strand, target, first, first + size, size, size)):
                    rows[uint64(count), uint64(column)] = value
            count += 1
    return count


@kernel
def find_overlaps(
    join: Join, keys: Array, seeds: Array, index: SeedIndex, found: Array, recent: Array, rows: Array
) -> tuple[int, int]:
    """Take the queries of these seeds while their rows fit. Returns the rows and the seeds that are finished.

    `found` is room for at least `most_candidates`. A query that has more meets its targets a range at a time.
    `recent` is zeroed uint32, and its length is a power of two.
    """
    count = first = stop = any_int(0)
    while first < len(seeds):
        query = seeds[first] >> RECORD_SHIFT
        before = count
        while stop < len(seeds) and seeds[uint64(stop)] >> RECORD_SHIFT == query:
            prefetch(index.firsts, keys[uint64(min(stop + 2 * _AHEAD, len(seeds) - 1))])
            soon = uint64(min(stop + _AHEAD, len(seeds) - 1))
            key = keys[soon] | 1
            prefetch(index.seeds, index.firsts[uint64(key - (seeds[soon] >> 1 & 1))])
            prefetch(index.seeds, any_int(index.firsts[uint64(key + 1)]) - 1)
            stop += 1
        low = query + 1 if join.is_self else 0
        width = len(join.targets)
        while low < len(join.targets):
            size = _gather(keys[first:stop], seeds[first:stop], index, join.word, low, low + width, found)
            if size == len(found):
                width = (width + 1) // 2
                continue
            kept = found[: _sift(join, query, found[:size], recent)]
            _sort(kept)
            count = _confirm(join, query, kept, rows, count)
            if count > len(rows):
                return before, first
            low = low + width
            width = 2 * width if 2 * size < len(found) else width
        first = stop
    return count, first
