"""The join of subjects with a table of spaced seeds: the blocks of diagonals that have a promising seed.

Method  A shared seed passes if the two sketches differ in few bits, the fewer the commoner the seed, and then if the
        best gapless score in the 64 cells around it reaches a cutoff. That is diagonal_scores.py's bound.
Layout  Positions go through each step a run at a time, so that misses of the cache overlap. Sketches lie in the bucket,
        and are compared eight at once, so most shared seeds never touch the query. Scores take a seed to a lane.
Range   8 bits, with zero stored as -128, so the cutoff may be up to 255.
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
from gpublast.kernels.cpu.simd.vectors import I64, aligned, load, primitive
from gpublast.kernels.cpu.spaced.spaced_table import (
    BLOCK,
    ENTRIES_AT_ONCE,
    LEAD,
    MARGIN,
    SpacedTable,
    Spread,
    bucket_of,
    list_seeds,
    sketch_at,
    told_by,
)
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array

WINDOW = 64

_ZERO = -128
_RUN = 2048
_WAITING = 512
_AHEAD = 12  # a bucket is prefetched this many buckets before its use
_LINES = 4  # the cache lines of each bucket that are prefetched
_RECENT_BITS = 15
_SCATTER = 0x9E3779B97F4A7C15


class SeedFilter(NamedTuple):
    """What scores the cells around a seed. Both sides are spread, and in the classes that the bounds take."""

    rows: Array
    letters: Array
    bounds: Bounds
    cutoff: int
    different: Array  # the most bits in which sketches may differ, by what the seed tells


class JoinBuffers(NamedTuple):
    seeds: Array
    halves: Array
    places: Array
    buckets: Array  # the first entry and the end
    columns: Array  # of the shared seeds that wait to be scored; until then, their entries
    positions: Array
    scores: Array
    recent: Array  # results, to spare most of the repeats


def make_room() -> JoinBuffers:
    seeds, halves, places = np.zeros((3, _RUN), np.uint32)
    columns, positions = np.full((2, _WAITING + 2 * DIAGONALS), MARGIN, np.uint32)
    buckets = np.zeros((_RUN + _AHEAD, 2), np.uint32)
    scores = aligned(WINDOW * DIAGONALS, np.int8)
    recent = np.zeros(1 << _RECENT_BITS, np.int64)
    return JoinBuffers(seeds, halves, places, buckets, columns, positions, scores, recent)


@primitive(int)
def _alike(builder: Any, sketches: Any, first: Any, sketch: Any, most: Any) -> Any:
    """A bit for each of the next entries whose sketch differs from this one in at most so many bits."""
    kind = ir.VectorType(I64, ENTRIES_AT_ONCE)
    theirs = builder.load(vectors.address(builder, sketches, first, kind), align=8)
    ours, limits = (vectors.broadcast(builder, value, kind.count) for value in (sketch, most))
    different = vectors.call(builder, f"ctpop.v{kind.count}i64", kind, builder.xor(theirs, ours))
    return vectors.lane_bits(builder, builder.icmp_signed("<=", different, limits))


@inline
def _look_up(table: SpacedTable, groups: Array, first: int, room: JoinBuffers) -> int:
    """List the places and buckets of a run's seeds that the table has. Returns how many."""
    seeds = room.seeds[: min(_RUN, len(groups) - MARGIN - first)]
    places = room.places
    count = uint64(0)
    list_seeds(groups[first:], table.shape, seeds, room.halves)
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
        room.buckets[at, 0] = bucket = bucket_of(table, seeds[places[at]])
        prefetch(table.firsts, bucket)
    for at in range(count):
        bucket = uint64(room.buckets[at, 0])
        room.buckets[at, 0], room.buckets[at, 1] = table.firsts[bucket], table.firsts[bucket + uint64(1)]
    return any_int(count)


@step
def _sift(table: SpacedTable, sieve: SeedFilter, room: JoinBuffers, waiting: int, found: Array, count: int) -> int:
    """Add the waiting seeds that score enough. Returns the new count, which runs on past the end of `found`."""
    for at in range(waiting):
        prefetch(table.columns, room.columns[at])
    for at in range(waiting):
        room.columns[at] = column = table.columns[room.columns[at]]
        prefetch(sieve.rows, column - WINDOW // 2)
        prefetch(sieve.rows, column + WINDOW // 2 - 1)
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


@kernel
def join(table: SpacedTable, subjects: Spread, sieve: SeedFilter, room: JoinBuffers, found: Array, count: int) -> int:
    """Fill `found` from `count` on, as far as it goes. Returns the count that there would be."""
    waiting = any_int(0)
    for first in range(MARGIN, len(subjects.groups) - MARGIN, _RUN):  # a sketch begins before its seed
        for at in range(_look_up(table, subjects.groups, first, room)):
            coming = any_int(room.buckets[at + _AHEAD, 0])
            last = any_int(room.buckets[at + _AHEAD, 1])
            for line in range(_LINES):
                prefetch(table.sketches, min(coming + line * ENTRIES_AT_ONCE, last))
            entry = any_int(room.buckets[at, 0])
            stop = any_int(room.buckets[at, 1])
            position = first + room.places[at] + LEAD
            sketch = sketch_at(subjects.sketches, position)
            most = sieve.different[uint64(told_by(table.shape, room.halves[room.places[at]]))]
            while entry < stop:
                alike = _alike(table.sketches, entry, sketch, most)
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
