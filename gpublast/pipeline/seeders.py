"""From a slice of the database to ungapped hits. Every seeder gives the same kind of hit array."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from gpublast.kernels import layout
from gpublast.kernels.cpu.scan_costs import scan_costs
from gpublast.kernels.cpu.stretches import stretches_of
from gpublast.kernels.layout import CODES, HIT, MASKED, Array, Profile, Sequences
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.hits import by_score, starts_run
from gpublast.pipeline.slices import Slice
from gpublast.pipeline.subjects import Subjects
from gpublast.runtime.backends import Backend, PairFilter
from gpublast.runtime.units import Crowded as Crowded  # what `scan` and `extend` may raise
from gpublast.scoring.words import Words

# A unit is long enough to hide its Python, and short enough to share out and to interrupt.
_UNIT_SECONDS = 0.06
_UNIT_SEEDS = 1 << 15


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
    """Words that score well, found by a scan and a replay of the diagonals that pass it."""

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
        profile, table = _with_soft_masks(contexts.profile, words.table, contexts.masked)
        self._profile, self._seeding = profile, layout.Seeding(table, contexts.seed_cutoffs, contexts.xdrops, *rule)
        self._kernels, self._costs = (
            backend.seeder(profile, self._seeding),
            scan_costs(profile, self._seeding),
        )
        self._is_on_host = backend.devices is None
        self._filter = None
        if backend.pair_filter and seeding.gap_costs:
            self._filter = backend.pair_filter(contexts.profile, *seeding.gap_costs)

    def slice_letters(self) -> float:
        seconds = self.seconds_for_each_letter() if self._is_on_host else self._costs.gapless
        letters = min(_UNIT_SECONDS / seconds, _UNIT_SEEDS / (self._seeds_for_each_letter + 1e-12))
        return max(letters, self._costs.least_letters * self._is_on_host)

    def seconds_for_each_letter(self) -> float:
        return min(self._costs.gapless, self._costs.words)

    def scan(self, database: Subjects, part: Slice) -> tuple[Sequences, Array]:
        """Stretches of diagonals, as kernels.common.twohit takes them, and then each one's context and subject."""
        subjects = database.read_for_seeding(part.spans)
        cells = self._kernels.scan(subjects.letters)
        return subjects, np.hstack(stretches_of(cells, self._profile, self._seeding, subjects))

    def extend(self, subjects: Sequences, places: Array) -> Array:
        number, start, end, score = self._kernels.replay(np.ascontiguousarray(places[:, :-2]), subjects.letters).T
        columns, positions, *_, context, subject = places[number].T
        q, s = columns - self._contexts.profile.starts[context], positions - subjects.starts[subject]
        seeds = np.zeros(len(number), HIT)
        seeds["context"], seeds["subject"], seeds["score"] = context, subject, score
        seeds["q_start"], seeds["q_end"], seeds["s_start"], seeds["s_end"] = q + start, q + end, s + start, s + end
        return promising(self._filter, seeds, self._contexts, subjects)

    def letters(self, subjects: Sequences, seeds: Array) -> Sequences:
        return subjects


def promising(pairs: PairFilter | None, seeds: Array, contexts: Contexts, subjects: Sequences) -> Array:
    """Without the seeds of pairs that the back end's filter, if there is one, shows to have no gapped hit."""
    if not pairs:
        return seeds
    seeds = by_score(seeds)
    is_best = starts_run(seeds, "context", "subject")
    best = seeds.compress(is_best)
    cutoffs = contexts.cutoffs[best["context"]]
    weak = best["score"] < cutoffs
    best["score"][weak] = pairs.bounds(subjects, best["context"][weak], best["subject"][weak])
    return seeds.compress((best["score"] >= cutoffs)[is_best.cumsum() - 1])


def _with_soft_masks(profile: Profile, words: Array, masked: Array) -> tuple[Profile, Array]:
    """A masked column that would still start words gets a copy of its row that does not."""
    if not (words[profile.rows[masked]] > 0).any():
        return profile, words
    rows, scores = np.where(masked, profile.rows + CODES, profile.rows), np.tile(profile.scores, (2, 1))
    return Profile(rows, profile.starts, scores), np.vstack([words, words[[MASKED] * CODES]])
