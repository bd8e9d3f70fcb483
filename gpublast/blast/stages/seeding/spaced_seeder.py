"""The seeding of a `fast` or `faster` search: spaced seeds of a reduced alphabet, and filters that may lose a hit.

Every test looks at one query and one subject alone. So a query's hits do not depend on its batch or on the units.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.stages.seeding.seeders import BYTES_FOR_A_RESIDUE, Seeder, UnitTooLarge
from gpublast.blast.stages.seeding.unmasked import outside
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subjects import Subjects
from gpublast.execution.joint_work import JointWork
from gpublast.execution.units import current_unit
from gpublast.kernels.cpu.seed_protein.diagonal_scores import classes_of, make_bounds
from gpublast.kernels.cpu.spaced.spaced_hits import SpacedRules, extend_blocks
from gpublast.kernels.cpu.spaced.spaced_join import SeedFilter, join, make_room
from gpublast.kernels.cpu.spaced.spaced_table import GROUPS, Spread, make_table, spread
from gpublast.kernels.layout import MASKED, SENTINEL, Array, Sequences
from gpublast.stats.statistics import LN2, GappedStatistics, usual_lambda

_JUMP_LETTERS = 7  # a change of diagonal in the band costs as much as a gap this long
_DISTANCE_FOR_A_BIT = 2
_UNIT_LETTERS = 1 << 21
_MOST_TOLD = 8 * max(GROUPS.values())
_MOST_BLOCKS = 1 << 20  # that a unit holds, unless it is one sequence


class Sensitivity(NamedTuple):
    shapes: tuple[str, ...]
    least_told: int  # by a seed, in tenths of a bit
    distances: tuple[int, int]  # the greatest between sketches: for a seed that tells the least, and for any
    window_bits: float
    promised_share: float  # of the score that has the E-value
    unit_cells: int

    def greatest_distances(self) -> Array:
        """Return how far apart two sketches may be, by what their seed tells. Each bit told allows some more."""
        spare = np.arange(_MOST_TOLD + 1) - self.least_told
        allowed = self.distances[0] + spare * _DISTANCE_FOR_A_BIT // 10
        return np.where(spare < 0, -1, np.minimum(allowed, self.distances[1]))


FAST = Sensitivity(
    shapes=(
        "1110111",
        "110101011",
        "1101000111",
        "11001100101",
        "101100010011",
        "1100100101001",
        "10101000100011",
        "110001001000101",
    ),
    least_told=140,
    distances=(120, 133),
    window_bits=21.0,
    promised_share=0.8,
    unit_cells=1 << 41,
)
FASTER = Sensitivity(
    shapes=("11101101011", "1101100100111"),
    least_told=215,
    distances=(118, 128),
    window_bits=25.0,
    promised_share=1.0,
    unit_cells=1 << 42,
)


@dataclass(frozen=True)
class SpacedSeeding:
    batch_size: ClassVar[tuple[int, int]] = 1 << 22, 50_000
    window: ClassVar[int] = 0
    exact_word: ClassVar[None] = None
    statistics: GappedStatistics
    evalue: float
    sensitivity: Sensitivity

    def too_short(self, length: int) -> None:
        return None

    def most_columns(self, table_bytes: int) -> float:
        return table_bytes / BYTES_FOR_A_RESIDUE

    def seeder(self, contexts: Contexts, table_bytes: int) -> Seeder:
        return _SpacedSeeder(self, contexts)


@dataclass(frozen=True)
class _Scanned:
    sequences: Sequences
    spread: Spread

    @property
    def starts(self) -> Array:
        return self.sequences.starts


class _SpacedSeeder:
    def __init__(self, seeding: SpacedSeeding, contexts: Contexts) -> None:
        profile = contexts.profile
        statistics = seeding.statistics
        valid = contexts.karlin["lam"] > 0
        rows = profile.rows.astype(np.uint8)
        self._queries = spread(Sequences(rows, profile.starts))
        self._contexts = contexts
        self._sensitivity = sensitivity = seeding.sensitivity
        seeded = spread(Sequences(np.where(contexts.masked, np.uint8(MASKED), rows), profile.starts))
        self._tables = JointWork(
            functools.partial(make_table, seeded, sensitivity.least_told, shape) for shape in sensitivity.shapes
        )
        self._classes = classes_of(self._queries.letters)
        self._bounds = make_bounds(profile.scores.clip(-128, 127))
        self._cutoff = round(sensitivity.window_bits * LN2 / usual_lambda(statistics.matrix))
        promises = np.zeros(len(valid), np.int32)
        opening, extension = statistics.gap_costs
        promises[valid] = sensitivity.promised_share * statistics.cutoffs(contexts.karlin[valid], seeding.evalue)
        jump = opening + _JUMP_LETTERS * extension
        self._rules = SpacedRules(profile.scores, contexts.ungapped_cutoffs, contexts.xdrops, promises, jump)

    def unit_letters(self) -> float:
        return min(_UNIT_LETTERS, self._sensitivity.unit_cells / len(self._contexts.profile.rows))

    def seconds_for_each_letter(self) -> float:
        return 0.0  # none that a device or an index could save

    def scan(self, database: Subjects, part: SubjectRange) -> tuple[_Scanned, Array]:
        sequences = database.read_for_seeding(part.spans)
        subjects = spread(sequences)
        distances = self._sensitivity.greatest_distances()
        seed_filter = SeedFilter(self._classes, classes_of(subjects.letters), self._bounds, self._cutoff, distances)
        seeded = subjects
        if part.unmasked is not None:
            is_masked = outside(part.unmasked, len(sequences.letters)) & (sequences.letters != SENTINEL)
            seeded = spread(Sequences(np.where(is_masked, np.uint8(MASKED), sequences.letters), sequences.starts))
        return _Scanned(sequences, subjects), self._blocks(seeded, seed_filter)

    def _blocks(self, subjects: Spread, seed_filter: SeedFilter) -> Array:
        room = make_room()
        found = np.empty(_MOST_BLOCKS, np.int64)
        count = 0
        for table in self._tables.results():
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
