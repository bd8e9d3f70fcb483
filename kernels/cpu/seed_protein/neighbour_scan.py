"""The protein word scan: which diagonals could hold an ungapped hit, at a cost that follows the word hits.

Recurrence  A word hit is an anchor unless it overlaps the last anchor on its diagonal. If BLAST extends a hit, that hit
            overlaps an anchor which has another within the window plus two letters. From such anchors, an extension
            that may start anywhere in the next five letters bounds all of theirs.
Layout      The profile is cut into overlapping tiles, each with a table from subject words to its columns. Hits are
            copied a vector at a time into a flat list, so the pass that finds anchors has no branch. Extensions run a
            lane each, over few cells at first, and then over more for those that might go on.
Range       Words of three letters, and scores, cutoffs and X-drops of 8 bits; sums saturate, which keeps them bounds.
            Times, which count subject letters, have 8 bits too, so that a tile's diagonals stay in cache. When they
            run out, all are lowered.
Result      A bound: a cell of every ungapped hit that the replay keeps, or of the word that starts it, and a few more.
"""

import functools
from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import count_ones, owner, trailing_zeros
from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.common.twohit import could_be_kept, word_hits
from gpublast.kernels.cpu.seed_protein.cell_runs import Runs, join_run, make_runs, open_run
from gpublast.kernels.cpu.seed_protein.diagonal_scores import (
    CELLS,
    DIAGONALS,
    Bounds,
    classes_of,
    make_bounds,
    score_diagonals,
)
from gpublast.kernels.cpu.seed_protein.neighbours import list_neighbours
from gpublast.kernels.cpu.seed_protein.scan_costs import LARGEST, MOST_KEPT_COLUMNS, TILE, WORD
from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.byte_lanes import LANES, add, lanes_above, lowered, maximum, pairs_at, splat, subtract
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.simd.vectors import aligned, load, store
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import CODES, MASKED, Array, Profile, Seeding, Sequences

_STRETCH = (1 << 15) - 1 - TILE  # with a tile's columns, its diagonals fit 15 bits
_TIMES = 256
_HITS = 1024  # that are listed before they are tested
_ANCHORS = 2048
_AHEAD = 16
_AT_ONCE = 8
_BITS = 64
_EVERY_LANE = -1 if LANES == _BITS else (1 << LANES) - 1
_UNSURE = 2 * WORD - 1  # cells from an anchor in which an extension may start
_ROUNDS = np.array([(2, 2), (4, 3)])  # blocks of cells to the left and to the right
_MARGIN = CELLS * 8


class ScanColumns(NamedTuple):
    """A profile as classes of letters, with a margin of sentinels on each side."""

    rows: Array
    limits: Array  # int8 [column]: the cutoff and the X-drop, each less 1
    bounds: Bounds


class Tile(NamedTuple):
    first: int
    width: int
    firsts: Array  # int32: where each word's columns start
    columns: Array  # int16, with a vector to spare


class _Room(NamedTuple):
    last: Array  # the time of each diagonal's last anchor
    entries: Array  # with `stops`, the range of the tile's columns for each word of a stretch
    stops: Array
    diagonals: Array
    times: Array
    earlier: Array  # for each hit, the time of the anchor before it; eight to an item
    numbers: Array  # of the listed hits that are anchors to extend
    columns: Array  # of anchors to extend, counting the margin
    positions: Array
    scores: Array


def _make_room() -> _Room:
    lists = (aligned(_HITS + TILE + 2 * _BITS, kind) for kind in (np.uint16, np.uint8, np.uint64, np.uint32))
    diagonals, times, earlier, numbers = lists
    columns, positions = np.full((2, _ANCHORS + _HITS + TILE + DIAGONALS), _MARGIN, np.uint32)
    last = aligned(TILE + _STRETCH + LANES, np.uint8)
    entries, stops = np.zeros((2, _STRETCH + _AHEAD), np.int32)
    scores = aligned(int(_ROUNDS.sum(axis=1).max()) * CELLS * DIAGONALS, np.int8)
    return _Room(last, entries, stops, diagonals, times, earlier, numbers, columns, positions, scores)


class WordScanner:
    def __init__(self, profile: Profile, seeding: Seeding) -> None:
        self._profile = profile
        self._seeding = seeding
        rows = profile.rows % CODES
        limits = (np.column_stack([seeding.cutoffs, seeding.xdrops]).clip(1, LARGEST) - 1).astype(np.int8)
        self._columns = ScanColumns(
            classes_of(rows, _MARGIN),
            np.pad(limits.repeat(np.diff(profile.starts), axis=0), [(_MARGIN, _MARGIN), (0, 0)]),
            make_bounds(profile.scores.clip(-LARGEST - 1, LARGEST)),
        )
        self._overlap = seeding.window + 2 * WORD
        self._step = -(-len(rows) // -(-len(rows) // (TILE - self._overlap)))
        self._firsts = range(0, len(rows), self._step)
        is_kept = len(rows) <= MOST_KEPT_COLUMNS
        # A bound method here would be a reference cycle, which keeps the tiles of finished batches in memory.
        make_tile = functools.partial(_make_tile, profile, seeding, self._step + self._overlap)
        self._tile = functools.cache(make_tile) if is_kept else make_tile
        self._unmade = iter(self._firsts if is_kept else ())

    def scan(self, subjects: Sequences) -> Array:
        """The runs of cells, as kernels/cpu/seed_protein/cell_runs.py lays them out."""
        letters = subjects.letters
        fixed = self._columns, self._profile, self._seeding, letters, classes_of(letters, _MARGIN), _make_room()

        def run(tile: Tile, capacity: int) -> tuple[Array, int]:
            runs = make_runs(capacity, self._profile.starts, subjects.starts)
            return runs.rows, _scan(tile, *fixed, runs)

        for first in self._unmade:  # the first scans share this work
            self._tile(first)
        tiles = map(self._tile, self._firsts)
        return np.concatenate(
            [until_it_fits(functools.partial(run, tile), 4096 + len(letters) // 8).copy() for tile in tiles]
        )


def _make_tile(profile: Profile, seeding: Seeding, width: int, first: int) -> Tile:
    rows = profile.rows[first : first + width]
    neighbours = list_neighbours(rows, seeding, (len(rows) + 1) * MASKED**WORD)
    assert neighbours
    firsts, columns = neighbours
    return Tile(first, len(rows), firsts, np.append(columns.astype(np.int16), np.zeros(LANES, np.int16)))


@inline
def _look_up(tile: Tile, letters: Array, room: _Room) -> None:
    firsts = tile.firsts
    entries = room.entries
    stops = room.stops
    for time in range(uint64(len(letters) - WORD + 1)):
        key = uint64((letters[time] * CODES + letters[time + uint64(1)]) * CODES + letters[time + uint64(2)])
        entries[time] = firsts[key]
        stops[time] = firsts[key + uint64(1)]


@inline
def _age(last: Array, letters: int) -> None:
    for at in range(0, len(last), LANES):
        store(last, at, lowered(load(last, at), splat(letters)))


@inline
def _list_hits(tile: Tile, word: int, stop_word: int, zero: int, room: _Room) -> tuple[int, int]:
    """List the hits of the words from this one on, until there are enough. Returns the next word, and the hits."""
    count = 0
    while word < stop_word and count < _HITS:
        entry = room.entries[uint64(word)]
        stop = room.stops[uint64(word)]
        to = count
        for half in (0, 32):
            prefetch(tile.columns, room.entries[uint64(word + _AHEAD)] + half)
        count += stop - entry
        while True:
            for half in (0, vectors.LANES):
                diagonals = vectors.add(load(tile.columns, entry + half), vectors.splat(_STRETCH - word))
                store(room.diagonals, to + half, diagonals)
            store(room.times, to, splat(word - zero))
            entry = entry + LANES
            to = to + LANES
            if entry >= stop:
                break
        word += 1
    store(room.diagonals, count, vectors.splat(len(room.last) - LANES))  # a spare one
    return word, count


@step
def _look_back(last: Array, diagonals: Array, times: Array, earlier: Array, hits: int) -> None:
    """Note the time of the last anchor before each hit. No address depends on that, so the loads can run ahead.

    AMD's cores take several cycles to store a byte, so eight are stored at once.
    """
    for group in range(uint64(-(-hits // 8))):
        eight = uint64(0)
        for each in range(uint64(8)):
            diagonal = diagonals[group * uint64(8) + each]
            time = uint64(times[group * uint64(8) + each])
            before = uint64(last[diagonal])
            last[diagonal] = before if time < before + uint64(WORD) else time
            eight |= before << each * uint64(8)
        earlier[group] = eight


@inline
def _queue_anchors(room: _Room, hits: int, window: int, column: int, position: int, waiting: int) -> int:
    """Add the anchors that have another in their window. The column and position are those of diagonal and time 0."""
    count = 0
    numbers = room.numbers
    for first in range(0, hits, _BITS):
        chosen = uint64(0)
        for at in range(0, _BITS, LANES):
            distances = lowered(load(room.times, first + at), load(room.earlier, (first + at) >> 3))
            near = lanes_above(distances, splat(WORD - 1)) & lanes_above(splat(window + WORD - 1), distances)
            chosen |= uint64(near) << uint64(at)
        chosen &= ~uint64(0) >> uint64(max(first + _BITS - hits, 0))
        to = count
        count = count + count_ones(any_int(chosen))
        while True:  # to write too many costs less than a branch that is hard to predict
            for each in range(_AT_ONCE):
                numbers[uint64(to + each)] = first + trailing_zeros(chosen)
                chosen = chosen & chosen - uint64(1)
            to += _AT_ONCE
            if not chosen:
                break
    for each in range(count):
        hit = numbers[uint64(each)]
        time = room.times[hit]
        room.columns[uint64(waiting + each)] = column + room.diagonals[hit] + time
        room.positions[uint64(waiting + each)] = position + time
    return waiting + count


@inline
def _extend(scores: Array, at: int, cells: int, way: int) -> tuple[Array, Array]:
    """For a vector of lanes: the best score, and the deepest drop."""
    score = best = drop = splat(0)
    for cell in range(cells):
        score = add(score, load(scores, at + way * cell * DIAGONALS))
        best = maximum(best, score)
        drop = maximum(drop, subtract(best, score))
    return best, drop


@step
def _sift(profile: ScanColumns, letters: Array, room: _Room, count: int, left: int, right: int) -> int:
    """Keep the anchors whose extensions reach the cutoff within so many blocks, or go further. Returns how many."""
    kept = 0
    middle = left * CELLS * DIAGONALS
    for first in range(0, count, DIAGONALS):
        columns = room.columns[first:]
        positions = room.positions[first:]
        for block in range(left + right):
            shift = _UNSURE + (block - left) * CELLS
            scores = room.scores[block * CELLS * DIAGONALS :]
            score_diagonals(
                profile.bounds.pairs, profile.bounds.levels, profile.rows, letters, columns, positions, shift, scores
            )
        passed = uint64(0)
        for lane in range(0, DIAGONALS, LANES):
            score, right_drop = _extend(room.scores, middle + lane, right * CELLS, 1)
            best = score
            at = middle + lane - DIAGONALS
            for _ in range(_UNSURE):
                score = maximum(add(score, load(room.scores, at)), splat(0))
                best = maximum(best, score)
                at = at - DIAGONALS
            more, left_drop = _extend(room.scores, at, left * CELLS - _UNSURE, -1)
            cutoffs, xdrops = pairs_at(profile.limits, columns, lane)
            ended = lanes_above(left_drop, xdrops) & lanes_above(right_drop, xdrops)
            reached = lanes_above(maximum(best, add(score, more)), cutoffs)
            passed |= uint64(reached | ~ended & _EVERY_LANE) << uint64(lane)
        while passed and first + trailing_zeros(passed) < count:
            lane = trailing_zeros(passed)
            room.columns[kept] = columns[lane]
            room.positions[kept] = positions[lane]
            kept = kept + 1
            passed = passed & passed - uint64(1)
    return kept


@inline
def _may_start_a_hit(profile: Profile, seeding: Seeding, letters: Array, column: int, position: int) -> bool:
    context = owner(profile.starts, column)
    back = min(column, position)
    ahead = min(len(profile.rows) - column, len(letters) - position)
    rows = profile.rows[column - back : column + ahead]
    subject = letters[position - back : position + ahead]
    rule = (WORD, seeding.threshold, seeding.window)
    limits = (seeding.cutoffs[context], seeding.xdrops[context])
    for word in range(back, min(back + WORD, len(rows) - WORD + 1)):
        if word_hits(seeding.words, rows, subject, word, WORD, seeding.threshold) and could_be_kept(
            rows, subject, profile.scores, seeding.words, word, rule, limits
        ):
            return True
    return False


@step
def _join_runs(runs: Runs, room: _Room, count: int) -> int:
    """Add to the open runs the anchors that are near them, and return how many anchors are left."""
    kept = 0
    for anchor in range(count):
        column = room.columns[uint64(anchor)]
        position = room.positions[uint64(anchor)]
        if not join_run(runs, column - _MARGIN, position - _MARGIN):
            room.columns[uint64(kept)] = column
            room.positions[uint64(kept)] = position
            kept += 1
    return kept


@kernel
def _scan(
    tile: Tile,
    columns: ScanColumns,
    profile: Profile,
    seeding: Seeding,
    letters: Array,
    padded: Array,
    room: _Room,
    runs: Runs,
) -> int:
    """Fill the rows of `runs` as far as they go, and return how many runs there are in all."""
    found = 0
    waiting = any_int(0)
    oldest = seeding.window + WORD
    is_in_repeat = False  # many of the last anchors joined runs, so it pays to try that before the extensions
    for start in range(0, len(letters) - WORD + 1, _STRETCH - seeding.window - 2 * WORD):
        word = any_int(0)
        words = min(_STRETCH, len(letters) - start) - WORD + 1
        zero = -oldest
        _look_up(tile, letters[start : start + _STRETCH], room)
        _age(room.last[: _STRETCH + tile.width], any_int(_TIMES - 1))
        while word < words:
            if word == zero + _TIMES:
                _age(room.last[_STRETCH - word & -LANES : _STRETCH - word + tile.width], _TIMES - oldest)
                zero = word - oldest
            word, hits = _list_hits(tile, word, min(zero + _TIMES, words), zero, room)
            _look_back(room.last, room.diagonals, room.times, room.earlier, hits)
            column = _MARGIN + tile.first + zero - _STRETCH
            position = _MARGIN + start + zero
            waiting = _queue_anchors(room, hits, seeding.window, column, position, waiting)
            if waiting < _ANCHORS and word < words:
                continue
            queued = waiting
            if is_in_repeat:
                waiting = _join_runs(runs, room, waiting)
            joined = queued - waiting
            for blocks in _ROUNDS:
                waiting = _sift(columns, padded, room, waiting, blocks[0], blocks[1])
            for anchor in range(waiting):
                column = room.columns[anchor] - _MARGIN
                position = room.positions[anchor] - _MARGIN
                if join_run(runs, column, position):
                    joined += 1
                elif _may_start_a_hit(profile, seeding, letters, column, position):
                    found = open_run(runs, found, column, position)
            is_in_repeat = 4 * joined > queued
            waiting = 0
    return found
