"""The protein word scan: which diagonals could hold an ungapped hit, at a cost that follows the word hits.

Recurrence  kernels/cpu/seed_protein/word_hits.py finds the anchors, and kernels/cpu/seed_protein/sifting.py bounds
            their extensions. The few that are left are tried by BLAST's own rules.
Layout      Each tile of the profile goes along the subjects, a stretch at a time.
Result      A bound: a cell of every ungapped hit that the replay keeps, or of the word that starts it, and a few more.
"""

import functools
import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import owner
from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.common.twohit import could_be_kept, word_hits
from gpublast.kernels.cpu.seed_protein.cell_runs import Runs, join_run, make_runs, open_run
from gpublast.kernels.cpu.seed_protein.diagonal_scores import classes_of, recoded
from gpublast.kernels.cpu.seed_protein.scan_costs import Costs, TableTooLarge
from gpublast.kernels.cpu.seed_protein.sifting import MARGIN, Anchors, ScanColumns, make_anchors, make_columns, sift
from gpublast.kernels.cpu.seed_protein.word_hits import (
    MOST_HITS,
    STRETCH,
    TIMES,
    Room,
    Tile,
    age,
    list_long_hits,
    list_short_hits,
    look_back,
    look_up,
    make_room,
    make_tile,
    queue_anchors,
)
from gpublast.kernels.cpu.seed_protein.word_keys import LONGEST_SHORT_WORD, keys_of
from gpublast.kernels.cpu.simd.byte_lanes import LANES
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array, Profile, Seeding, Sequences

_ANCHORS = 2048  # that are queued before they are sifted


class _Subjects(NamedTuple):
    letters: Array
    classes: Array  # these two have margins
    digits: Array
    places: Array  # of a key's digits


class WordScanner:
    def __init__(self, profile: Profile, seeding: Seeding, costs: Costs) -> None:
        self._profile = profile
        self._seeding = seeding
        self._keys = keys_of(seeding)
        self._columns = make_columns(profile, seeding)
        columns = len(profile.rows)
        overlap = seeding.window + 2 * seeding.word_size
        apart = -(-columns // -(-columns // (costs.widest_tile - overlap)))
        self.tile_makers = [
            functools.partial(make_tile, profile, seeding, costs, apart + overlap, first)
            for first in range(0, columns, apart)
        ]

    def scan(self, subjects: Sequences, tiles: Iterable[Tile | None] = ()) -> Array:
        """The runs of cells, as kernels/cpu/seed_protein/cell_runs.py lays them out. It may raise TableTooLarge.

        If the caller has not kept the tiles, each is made here, and is gone before the next is made.
        """
        letters = subjects.letters
        digits = recoded(letters, self._keys.digits, MARGIN)
        coded = _Subjects(letters, classes_of(letters, MARGIN), digits, self._keys.places)
        fixed = self._columns, self._profile, self._seeding, coded, make_room(), make_anchors(_ANCHORS + MOST_HITS)

        def run(tile: Tile, capacity: int) -> tuple[Array, int]:
            runs = make_runs(capacity, self._profile.starts, subjects.starts)
            return runs.rows, _scan(tile, *fixed, runs)

        def runs_of(tile: Tile | None) -> Array:
            if tile is None:
                raise TableTooLarge
            return until_it_fits(functools.partial(run, tile), 4096 + len(letters) // 8).copy()

        return np.concatenate(list(map(runs_of, tiles or map(operator.call, self.tile_makers))))


@inline
def _may_start_a_hit(profile: Profile, seeding: Seeding, letters: Array, column: int, position: int) -> bool:
    context = owner(profile.starts, column)
    back = min(column, position)
    ahead = min(len(profile.rows) - column, len(letters) - position)
    rows = profile.rows[column - back : column + ahead]
    subject = letters[position - back : position + ahead]
    size = seeding.word_size
    rule = (size, seeding.threshold, seeding.window)
    limits = (seeding.cutoffs[context], seeding.xdrops[context])
    for word in range(back, min(back + size, len(rows) - size + 1)):
        if word_hits(seeding.words, rows, subject, word, size, seeding.threshold) and could_be_kept(
            rows, subject, profile.scores, seeding.words, word, rule, limits
        ):
            return True
    return False


@step
def _join_runs(runs: Runs, anchors: Anchors, count: int) -> int:
    """Add to the open runs the anchors that are near them, and return how many anchors are left."""
    kept = 0
    for anchor in range(count):
        column = anchors.columns[uint64(anchor)]
        position = anchors.positions[uint64(anchor)]
        if not join_run(runs, column - MARGIN, position - MARGIN):
            anchors.columns[uint64(kept)] = column
            anchors.positions[uint64(kept)] = position
            kept += 1
    return kept


@kernel
def _scan(
    tile: Tile,
    columns: ScanColumns,
    profile: Profile,
    seeding: Seeding,
    subjects: _Subjects,
    room: Room,
    anchors: Anchors,
    runs: Runs,
) -> int:
    """Fill the rows of `runs` as far as they go, and return how many runs there are in all."""
    letters = subjects.letters
    size = seeding.word_size
    is_long = size > LONGEST_SHORT_WORD
    found = 0
    waiting = any_int(0)
    oldest = seeding.window + size
    is_in_repeat = False  # many of the last anchors joined runs, so it pays to try that before the extensions
    for start in range(0, len(letters) - size + 1, STRETCH - seeding.window - 2 * size):
        number = any_int(0)
        words = min(STRETCH, len(letters) - start) - size + 1
        listed = look_up(tile, subjects.digits[MARGIN + start :], subjects.places, is_long, words, room)
        zero = -oldest
        age(room.last[: STRETCH + tile.width], any_int(TIMES - 1))
        while number < listed:
            word = any_int(room.words[number]) if is_long else number
            if word >= zero + TIMES:
                passed = min(word - oldest - zero, TIMES - 1)
                age(room.last[STRETCH - word & -LANES : STRETCH - word + tile.width], passed)
                zero = word - oldest
            if is_long:
                number, groups = list_long_hits(tile, number, listed, zero, room)
            else:
                number, groups = list_short_hits(tile, number, listed, zero, room)
            look_back(tile, room, groups, zero, size)
            waiting = queue_anchors(tile, room, groups, seeding, MARGIN + start + zero, anchors, waiting)
            if waiting < _ANCHORS and number < listed:
                continue
            queued = waiting
            if is_in_repeat:
                waiting = _join_runs(runs, anchors, waiting)
            joined = queued - waiting
            waiting = sift(columns, subjects.classes, anchors, waiting)
            for anchor in range(waiting):
                column = anchors.columns[anchor] - MARGIN
                position = anchors.positions[anchor] - MARGIN
                if join_run(runs, column, position):
                    joined += 1
                elif _may_start_a_hit(profile, seeding, letters, column, position):
                    found = open_run(runs, found, column, position)
            is_in_repeat = 4 * joined > queued
            waiting = 0
    return found
