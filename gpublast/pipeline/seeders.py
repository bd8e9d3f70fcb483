"""From a slice of the database to ungapped hits. Every seeder gives the same kind of hit array."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from gpublast.kernels import layout
from gpublast.kernels.cpu.order import order_by
from gpublast.kernels.layout import HIT, Array, Sequences
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.hits import by_score, starts_run
from gpublast.pipeline.slices import Slice
from gpublast.pipeline.subjects import Subjects
from gpublast.runtime.backends import Backend, PairFilter
from gpublast.runtime.units import Crowded as Crowded  # what `scan` and `extend` may raise
from gpublast.scoring.words import Words

# A unit takes about 50 ms: long enough to hide its Python, and short enough to share out and to interrupt.
_UNIT_CELLS = 1 << 34
_UNIT_SEEDS = 1 << 15
_CELLS_A_SECOND = 3e11


class Seeder(Protocol):
    """One batch, made ready for a back end. Many threads may call it at once."""

    def slice_letters(self) -> float:
        """How much of the database makes one work unit."""

    def seconds_for_each_letter(self) -> float:
        """About what a thread takes to scan a letter that has no hit."""

    def scan(self, database: Subjects, part: Slice) -> tuple[Any, Array]:
        """The subjects in the seeder's own form, and a row for each place in them that is worth extending."""

    def extend(self, subjects: Any, places: Array) -> Array:
        """The ungapped hits, in any order."""

    def letters(self, subjects: Any, seeds: Array) -> Sequences:
        """The letters that seeding saw, at least of the subjects that have a hit."""


class Seeding(Protocol):
    """A plan's way of seeding."""

    @property
    def batch_size(self) -> tuple[int, int]:
        """The letters and queries that share one pass over the database. Their hits are held until it ends."""

    @property
    def window(self) -> int: ...

    @property
    def exact_word(self) -> int | None:
        """The length of a word that every hit has letter for letter, which an index can look up."""

    def too_short(self, length: int) -> str | None:
        """What to tell the user about a query of this length, if it is too short."""

    def seeder(self, contexts: Contexts, backend: Backend) -> Seeder: ...


@dataclass(frozen=True)
class NeighbourhoodSeeding:
    """Words that score well, found by a gapless scan and a replay of the diagonals that pass it."""

    batch_size: ClassVar[tuple[int, int]] = 100_000, 1000
    exact_word: ClassVar[None] = None
    words: Words
    threshold: float
    window: int
    gap_costs: tuple[int, int] | None  # if given, a back end may drop the seeds of pairs that have no gapped hit

    def too_short(self, length: int) -> None:
        return None

    def seeder(self, contexts: Contexts, backend: Backend) -> Seeder:
        return _NeighbourhoodSeeder(self, contexts, backend)


class _NeighbourhoodSeeder:
    def __init__(self, seeding: NeighbourhoodSeeding, contexts: Contexts, backend: Backend) -> None:
        words, self._contexts = seeding.words, contexts
        valid = contexts.karlin["lam"] > 0
        karlin, cutoffs = contexts.karlin[valid], contexts.seed_cutoffs[valid].clip(0)
        self._seeds_for_each_letter = float((karlin["length"] * karlin["k"] * np.exp(-karlin["lam"] * cutoffs)).sum())
        rule = words.size, words.threshold, seeding.window, self._seeds_for_each_letter / len(contexts.profile.rows)
        self._kernels = backend.seeder(
            contexts.profile, layout.Seeding(words.table, contexts.seed_cutoffs, contexts.xdrops, *rule)
        )
        self._filter = None
        if backend.pair_filter and seeding.gap_costs:
            self._filter = backend.pair_filter(contexts.profile, *seeding.gap_costs)

    def slice_letters(self) -> float:
        return min(_UNIT_CELLS / len(self._contexts.profile.rows), _UNIT_SEEDS / (self._seeds_for_each_letter + 1e-12))

    def seconds_for_each_letter(self) -> float:
        return len(self._contexts.profile.rows) / _CELLS_A_SECOND

    def scan(self, database: Subjects, part: Slice) -> tuple[Sequences, Array]:
        """The diagonals that pass, once each, from edge to edge, as kernels.common.twohit takes them."""
        subjects, query_starts = database.read_for_seeding(part.spans), self._contexts.profile.starts
        columns, positions = self._kernels.scan(subjects.letters).T.astype(np.int64)
        context, subject = self._owners(subjects, columns, positions)
        back = np.minimum(columns - query_starts[context], positions - subjects.starts[subject])
        keys = (positions - back) << 32 | (columns - back)
        keys = keys[order_by(keys >> 32, keys)]
        keys = keys[np.diff(keys, prepend=-1) != 0]
        columns, positions = keys & 0xFFFFFFFF, keys >> 32
        context, subject = self._owners(subjects, columns, positions)
        lengths = np.minimum(query_starts[context + 1] - columns, subjects.starts[subject + 1] - positions) - 1
        fields = [columns, positions, lengths, self._contexts.seed_cutoffs[context], self._contexts.xdrops[context]]
        return subjects, np.stack(fields, axis=1, dtype=np.int32)

    def extend(self, subjects: Sequences, places: Array) -> Array:
        number, start, end, score = self._kernels.replay(places, subjects.letters).T
        columns, positions = places[number, 0], places[number, 1]
        context, subject = self._owners(subjects, columns, positions)
        q, s = columns - self._contexts.profile.starts[context], positions - subjects.starts[subject]
        seeds = np.zeros(len(number), HIT)
        seeds["context"], seeds["subject"], seeds["score"] = context, subject, score
        seeds["q_start"], seeds["q_end"], seeds["s_start"], seeds["s_end"] = q + start, q + end, s + start, s + end
        return self._promising(self._filter, by_score(seeds), subjects) if self._filter else seeds

    def _promising(self, pairs: PairFilter, seeds: Array, subjects: Sequences) -> Array:
        is_best = starts_run(seeds, "context", "subject")
        best = seeds.compress(is_best)
        cutoffs = self._contexts.cutoffs[best["context"]]
        weak = best["score"] < cutoffs
        best["score"][weak] = pairs.bounds(subjects, best["context"][weak], best["subject"][weak])
        return seeds.compress((best["score"] >= cutoffs)[is_best.cumsum() - 1])

    def letters(self, subjects: Sequences, seeds: Array) -> Sequences:
        return subjects

    def _owners(self, subjects: Sequences, columns: Array, positions: Array) -> tuple[Array, Array]:
        starts = self._contexts.profile.starts
        return starts.searchsorted(columns, "right") - 1, subjects.starts.searchsorted(positions, "right") - 1
