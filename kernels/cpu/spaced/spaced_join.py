"""The join of subjects with a table of spaced seeds: the blocks of diagonals that have a promising seed.

Method  A shared seed passes if the two sketches are close, the closer the commoner the seed, and then if the
        best gapless score in the 64 cells around it reaches a cutoff. That is diagonal_scores.py's bound.
Layout  Positions are looked up a run at a time, so that misses of the cache overlap. Their seeds are then sorted by
        bucket, so that the table is read in order. Sketches lie in the bucket, and are compared several at once, so
        most shared seeds never touch the query. Scores take a seed to a lane.
Range   8 bits, with zero stored as -128, so the cutoff may be up to 255. Two sketches' distance fits a byte too.
Result  Numbers that sort by diagonal and then by block: (column - position) * 2^32 + position // BLOCK. Some repeat.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.cpu.seed_protein.diagonal_scores import CELLS, DIAGONALS, Bounds, score_diagonals
from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.byte_lanes import LANES, add, lanes_above, maximum, splat
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.simd.vectors import I8, I32, I64, aligned, load, primitive
from gpublast.kernels.cpu.spaced.spaced_table import (
    BLOCK,
    DISTANCES,
    ENTRIES_AT_ONCE,
    LEAD,
    MARGIN,
    SKETCH,
    SKETCH_BYTES,
    SpacedTable,
    Spread,
    bucket_of,
    list_seeds,
    sketch_start,
    told_by,
)
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import CODES, Array

WINDOW = 64

_ZERO = -128
_RUN = 2048
_PLACES = 1 << 24  # the most positions whose seeds are sorted together
_LISTED = 1 << 19  # and the most seeds
_BINS = 1 << 16
_WAITING = 512
_AHEAD = 12  # a bucket is prefetched this many seeds before its use
_LINE_BYTES = 64
_LINES = 3  # the cache lines of each bucket that are prefetched
_RECENT_BITS = 15
_SCATTER = 0x9E3779B97F4A7C15


class SeedFilter(NamedTuple):
    """What scores the cells around a seed. Both sides are spread, and in the classes that the bounds take."""

    rows: Array
    letters: Array
    bounds: Bounds
    cutoff: int
    distances: Array  # the greatest distance between sketches, by what the seed tells


class JoinBuffers(NamedTuple):
    seeds: Array
    halves: Array
    places: Array
    listed: Array  # uint64: a seed's bucket in 32 bits, its place in 24, and the limit of its sketches' distance in 8
    ordered: Array
    bins: Array
    columns: Array  # of the shared seeds that wait to be scored; until then, their entries
    positions: Array
    scores: Array
    recent: Array  # results, to spare most of the repeats


def make_room() -> JoinBuffers:
    seeds, halves, places = np.zeros((3, _RUN), np.uint32)
    columns, positions = np.full((2, _WAITING + 2 * DIAGONALS), MARGIN, np.uint32)
    listed = np.empty(_LISTED, np.uint64)
    ordered = np.empty(_LISTED + 2 * _AHEAD, np.uint64)
    bins = np.empty(_BINS, np.uint32)
    scores = aligned(WINDOW * DIAGONALS, np.int8)
    recent = np.zeros(1 << _RECENT_BITS, np.int64)
    return JoinBuffers(seeds, halves, places, listed, ordered, bins, columns, positions, scores, recent)


def _summed_pairs(builder: Any, a: Any, b: Any) -> Any:
    """Add neighbouring words byte by byte. Each 16 bytes of the result have two sums of `a`, and then two of `b`."""
    lanes = [lane // 4 * 4 + lane % 2 * 2 + lane // 2 % 2 * ENTRIES_AT_ONCE for lane in range(ENTRIES_AT_ONCE)]
    return builder.add(*(vectors.shuffle(builder, a, b, (lane + odd for lane in lanes)) for odd in (0, 1)))


@primitive(int)
def _alike(builder: Any, sketches: Any, entry: Any, ours: Any, start: Any, limit: Any) -> Any:
    """A bit for each of the next entries whose sketch is closer than the limit to the one at `start` in `ours`."""
    size = vectors.REGISTER_BYTES
    together = size // SKETCH_BYTES
    kind = ir.VectorType(I8, size)
    words = ir.VectorType(I32, ENTRIES_AT_ONCE)
    sketch = builder.load(vectors.address(builder, ours, start, SKETCH), align=1)
    sketch = vectors.shuffle(builder, sketch, sketch, [*range(SKETCH_BYTES)] * together)
    theirs = vectors.address(builder, sketches, builder.mul(entry, I64(SKETCH_BYTES)), kind)
    table = ir.VectorType(I8, CODES)([*DISTANCES] * 2)  # with equal halves, it takes one shuffle
    sums = []
    for number in range(4):
        low = builder.xor(builder.load(builder.gep(theirs, [I64(number)]), align=1), sketch)
        halves = builder.and_(low, kind([15] * size)), builder.lshr(low, kind([4] * size))
        distances = builder.add(*(vectors.look_up_bytes(builder, table, half) for half in halves))
        sums.append(builder.bitcast(distances, words))
    packed = _summed_pairs(builder, _summed_pairs(builder, *sums[:2]), _summed_pairs(builder, *sums[2:]))
    packed = vectors.shuffle(builder, packed, packed, (n % together * 4 + n // together for n in range(words.count)))
    totals = builder.lshr(builder.mul(packed, words([0x01010101] * words.count)), words([24] * words.count))
    limits = vectors.broadcast(builder, builder.trunc(limit, I32), words.count)
    return vectors.lane_bits(builder, builder.icmp_signed("<", totals, limits))


@inline
def _look_up(
    table: SpacedTable, groups: Array, offset: int, sieve: SeedFilter, room: JoinBuffers, listed: Array
) -> int:
    """List those of a run's seeds that the table has, with their places counted from `offset`. Returns how many."""
    seeds = room.seeds[: min(_RUN, len(groups) - MARGIN)]
    places = room.places
    count = uint64(0)
    list_seeds(groups, table.shape, seeds, room.halves)
    for group in range(0, len(seeds), 64):
        present = uint64(0)  # a store whose place hung on a look-up could make the next look-up wait
        for at in range(min(group + 64, len(seeds)) - 1, group - 1, -1):
            seed = seeds[uint64(at)]
            present = present << uint64(1) | uint64(table.present[uint64(seed >> 6)] >> (seed & 63) & 1)
        while present:
            places[count] = place = group + trailing_zeros(present)
            prefetch(table.ranks, seeds[uint64(place)] >> 6)
            present = present & (present - uint64(1))
            count += uint64(1)
    for at in range(count):
        place = places[at]
        limit = sieve.distances[uint64(told_by(table.shape, room.halves[place]))] + 1
        listed[at] = bucket_of(table, seeds[place]) << 32 | offset + place << 8 | limit
    return any_int(count)


@inline
def _place_in(record: int) -> int:
    return any_int(record >> uint64(8) & uint64(_PLACES - 1))


@step
def _sift(table: SpacedTable, sieve: SeedFilter, room: JoinBuffers, waiting: int, found: Array, count: int) -> int:
    """Add the waiting seeds that score enough. Returns the new count, which runs on past the end of `found`."""
    for at in range(waiting):
        prefetch(table.columns, room.columns[at])
    for at in range(waiting):
        room.columns[at] = column = table.columns[room.columns[at]]
        prefetch(sieve.rows, column - WINDOW // 2)
        prefetch(sieve.rows, column + WINDOW // 2 - 1)
        prefetch(sieve.letters, room.positions[at] - WINDOW // 2)
        prefetch(sieve.letters, room.positions[at] + WINDOW // 2 - 1)
    for at in range(waiting, waiting + DIAGONALS):
        room.columns[at] = room.positions[at] = MARGIN
    for first in range(0, waiting, DIAGONALS):
        columns = room.columns[first:]
        positions = room.positions[first:]
        pairs, levels = sieve.bounds
        for cell in range(0, WINDOW, CELLS):
            shift = cell - WINDOW // 2
            scores = room.scores[cell * DIAGONALS :]
            score_diagonals(pairs, levels, sieve.rows, sieve.letters, columns, positions, shift, scores)
        passed = uint64(0)
        for lane in range(0, DIAGONALS, LANES):
            score = best = splat(_ZERO)
            for cell in range(WINDOW):
                score = add(score, load(room.scores, cell * DIAGONALS + lane))
                best = maximum(best, score)
            passed |= uint64(lanes_above(best, splat(_ZERO + sieve.cutoff - 1))) << uint64(lane)
        while passed and first + trailing_zeros(passed) < waiting:
            lane = trailing_zeros(passed)
            passed = passed & passed - uint64(1)
            result = (any_int(columns[lane]) - any_int(positions[lane]) << 32) + positions[lane] // BLOCK
            slot = uint64(result) * uint64(_SCATTER) >> uint64(64 - _RECENT_BITS)
            if room.recent[slot] != result:
                if count < len(found):
                    found[count] = result
                room.recent[slot] = result
                count += 1
    return count


@inline
def _sort_by_bucket(table: SpacedTable, room: JoinBuffers, listed: int) -> None:
    """A counting sort on the buckets' highest bits, from `listed` into `ordered`."""
    bins = room.bins
    shift = uint64(32)
    while len(table.firsts) >> shift - uint64(32) >= len(bins):
        shift += uint64(1)
    for at in range(len(bins)):
        bins[at] = 0
    for record in room.listed[:listed]:
        bins[record >> shift] += 1
    total = 0
    for at in range(len(bins)):
        bins[at], total = total, total + bins[at]
    for record in room.listed[:listed]:
        room.ordered[bins[record >> shift]] = record
        bins[record >> shift] += 1
    for at in range(listed, listed + 2 * _AHEAD):
        room.ordered[at] = 0


@inline
def _compare(
    table: SpacedTable,
    sketches: Array,
    since: int,
    sieve: SeedFilter,
    room: JoinBuffers,
    listed: int,
    found: Array,
    count: int,
) -> int:
    """Compare the ordered seeds' sketches with those in their buckets, and sift the seeds that pass.

    Their places count from the position `since`.
    """
    waiting = any_int(0)
    for at in range(listed):
        prefetch(table.firsts, room.ordered[uint64(at + 2 * _AHEAD)] >> uint64(32))
        coming = room.ordered[uint64(at + _AHEAD)]
        prefetch(sketches, sketch_start(since + _place_in(coming)))
        for line in range(_LINES):
            prefetch(table.sketches, table.firsts[coming >> uint64(32)] * SKETCH_BYTES + line * _LINE_BYTES)
        record = room.ordered[uint64(at)]
        bucket = record >> uint64(32)
        entry = any_int(table.firsts[bucket])
        stop = any_int(table.firsts[bucket + uint64(1)])
        position = since + _place_in(record)
        while entry < stop:
            alike = _alike(table.sketches, entry, sketches, sketch_start(position), any_int(record & uint64(0xFF)))
            alike &= (1 << min(stop - entry, ENTRIES_AT_ONCE)) - 1
            while True:  # the first is written whether or not there is one, which no branch could predict
                room.columns[uint64(waiting)] = entry + trailing_zeros(alike)
                room.positions[uint64(waiting)] = position
                waiting = waiting + (alike != 0)
                alike &= alike - 1
                if not alike:
                    break
            if waiting > _WAITING - ENTRIES_AT_ONCE:
                count = _sift(table, sieve, room, waiting, found, count)
                waiting = 0
            entry += ENTRIES_AT_ONCE
    return _sift(table, sieve, room, waiting, found, count)


@kernel
def join(table: SpacedTable, subjects: Spread, sieve: SeedFilter, room: JoinBuffers, found: Array, count: int) -> int:
    """Fill `found` from `count` on, as far as it goes. Returns the count that there would be."""
    first = any_int(MARGIN)  # a sketch begins before its seed
    end = len(subjects.groups) - MARGIN
    while first < end:
        since = first
        listed = any_int(0)
        while first < min(end, since + _PLACES) and listed + _RUN <= len(room.listed):
            listed += _look_up(table, subjects.groups[first:], first - since, sieve, room, room.listed[listed:])
            first += _RUN
        _sort_by_bucket(table, room, listed)
        count = _compare(table, subjects.sketches, since + LEAD, sieve, room, listed, found, count)
    return count
