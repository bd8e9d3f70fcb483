"""The seeding of a `fast` search: spaced seeds over a reduced alphabet, and filters that may lose a weak hit.

Every test looks at one query and one subject alone. So a query's hits do not depend on its batch or on the units.
"""

import functools
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.stages.seeding.seeders import Seeder, UnitTooLarge
from gpublast.blast.stages.seeding.unmasked import outside
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subjects import Subjects
from gpublast.execution.units import current_unit
from gpublast.kernels.cpu.seed_protein.diagonal_scores import classes_of, make_bounds
from gpublast.kernels.cpu.spaced.spaced_hits import SpacedRules, extend_blocks
from gpublast.kernels.cpu.spaced.spaced_join import SeedFilter, join, make_room
from gpublast.kernels.cpu.spaced.spaced_table import LEAST_TOLD, SHAPES, SpacedTable, Spread, make_table, spread
from gpublast.kernels.layout import MASKED, SENTINEL, Array, Sequences
from gpublast.stats.statistics import LN2, GappedStatistics, usual_lambda

_DIFFERENT_BITS = (18 + (np.arange(400) - LEAST_TOLD) // 10).clip(0, 24)  # of a sketch's 64, by what the seed tells
_WINDOW_BITS = 20.0
_PROMISED_SHARE = 0.8  # of the score that has the E-value
_JUMP_LETTERS = 7  # a change of diagonal in the band costs as much as a gap this long
_UNIT_LETTERS = 1 << 21
_UNIT_CELLS = 1 << 37
_MOST_BLOCKS = 1 << 20  # that a unit holds, unless it is one sequence


@dataclass(frozen=True)
class SpacedSeeding:
    batch_size: ClassVar[tuple[int, int]] = 1 << 22, 50_000
    window: ClassVar[int] = 0
    exact_word: ClassVar[None] = None
    statistics: GappedStatistics
    evalue: float

    def too_short(self, length: int) -> None:
        return None

    def seeder(self, contexts: Contexts) -> Seeder:
        return _SpacedSeeder(self, contexts)


@dataclass(frozen=True)
class _Scanned:
    sequences: Sequences
    spread: Spread

    @property
    def starts(self) -> Array:
        return self.sequences.starts


class _Tables:
    """A table for each shape. The first threads that need them share out the making."""

    def __init__(self, queries: Spread) -> None:
        self._make = functools.cache(functools.partial(make_table, queries))
        self._unclaimed = iter(SHAPES)
        self._locks = {shape: threading.Lock() for shape in SHAPES}

    def all(self) -> list[SpacedTable]:
        for shape in self._unclaimed:
            self._table(shape)
        return [self._table(shape) for shape in SHAPES]

    def _table(self, shape: str) -> SpacedTable:
        with self._locks[shape]:
            return self._make(shape)


class _SpacedSeeder:
    def __init__(self, seeding: SpacedSeeding, contexts: Contexts) -> None:
        profile = contexts.profile
        statistics = seeding.statistics
        valid = contexts.karlin["lam"] > 0
        rows = profile.rows.astype(np.uint8)
        self._queries = spread(Sequences(rows, profile.starts))
        self._contexts = contexts
        self._tables = _Tables(spread(Sequences(np.where(contexts.masked, np.uint8(MASKED), rows), profile.starts)))
        self._classes = classes_of(self._queries.letters)
        self._bounds = make_bounds(profile.scores.clip(-128, 127))
        self._cutoff = round(_WINDOW_BITS * LN2 / usual_lambda(statistics.matrix))
        promises = np.zeros(len(valid), np.int32)
        opening, extension = statistics.gap_costs
        promises[valid] = _PROMISED_SHARE * statistics.cutoffs(contexts.karlin[valid], seeding.evalue)
        jump = opening + _JUMP_LETTERS * extension
        self._rules = SpacedRules(profile.scores, contexts.ungapped_cutoffs, contexts.xdrops, promises, jump)

    def unit_letters(self) -> float:
        return min(_UNIT_LETTERS, _UNIT_CELLS / len(self._contexts.profile.rows))

    def seconds_for_each_letter(self) -> float:
        return 0.0  # none that a device or an index could save

    def scan(self, database: Subjects, part: SubjectRange) -> tuple[_Scanned, Array]:
        sequences = database.read_for_seeding(part.spans)
        subjects = spread(sequences)
        seed_filter = SeedFilter(
            self._classes, classes_of(subjects.letters), self._bounds, self._cutoff, _DIFFERENT_BITS
        )
        seeded = subjects
        if part.unmasked is not None:
            is_masked = outside(part.unmasked, len(sequences.letters)) & (sequences.letters != SENTINEL)
            seeded = spread(Sequences(np.where(is_masked, np.uint8(MASKED), sequences.letters), sequences.starts))
        return _Scanned(sequences, subjects), self._blocks(seeded, seed_filter)

    def _blocks(self, subjects: Spread, seed_filter: SeedFilter) -> Array:
        room = make_room()
        found = np.empty(_MOST_BLOCKS, np.int64)
        count = 0
        for table in self._tables.all():
            while (needed := join(table, subjects, seed_filter, room, found, count)) > len(found):
                if current_unit().can_split:
                    raise UnitTooLarge(needed // len(found) + 3)
                room = make_room()
                found = np.append(found[:count], np.empty(2 * needed, np.int64))
            count = needed
        found = np.sort(found[:count])
        return found.compress(np.diff(found, prepend=0) != 0)

    def extend(self, subjects: _Scanned, word_hits: Array, most: int) -> Iterator[Array]:
        yield extend_blocks(word_hits, self._queries, subjects.spread, self._rules)

    def letters(self, subjects: _Scanned, seeds: Array) -> Sequences:
        return subjects.sequences
