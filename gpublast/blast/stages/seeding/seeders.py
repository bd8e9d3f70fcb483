"""Seeders find the ungapped HSPs of a batch with a subject range. All give the same kind of HSP array."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.stages.seeding.unmasked import outside
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subjects import Subjects
from gpublast.execution.backends import Rows, protein_seeder
from gpublast.execution.units import UnitTooLarge as UnitTooLarge  # what `scan` and `extend` may raise
from gpublast.kernels import layout
from gpublast.kernels.common.twohit import NOTHING_BARRED
from gpublast.kernels.cpu.seed_protein.scan_costs import most_kept_columns, scan_costs
from gpublast.kernels.cpu.seed_protein.word_keys import LONGEST_SHORT_WORD
from gpublast.kernels.layout import CODES, MASKED, Array, Profile, Sequences
from gpublast.stats.matrices import background
from gpublast.stats.words import Words

# A unit is long enough to hide its Python, and short enough to share out and to interrupt.
_UNIT_SECONDS = 0.06
_UNIT_SEEDS = 1 << 15
BYTES_FOR_A_RESIDUE = 600  # in the contexts and tables of two batches


class Seeder(Protocol):
    """One batch, made ready for seeding. Many threads may call it at once."""

    def unit_letters(self) -> float:
        """How much of the database makes one work unit for a core."""

    def seconds_for_each_letter(self) -> float:
        """About what a thread takes to scan a letter that has no hit."""

    def scan(self, database: Subjects, part: SubjectRange) -> tuple[Any, Rows]:
        """Return the subjects and their word hits, both in the seeder's own form. `len` counts the word hits."""

    def extend(self, subjects: Any, word_hits: Rows, most: int) -> Iterator[Rows]:
        """Yield the ungapped HSPs, in parts whose own order does not matter.

        A DNA seeder holds about `most` word hits at a time, and its parts go along the subject. Others yield one part.
        """

    def letters(self, subjects: Any, seeds: Rows) -> Sequences:
        """The letters that seeding saw, at least of the subjects that have a seed."""


class Seeding(Protocol):
    """A plan's way of seeding."""

    @property
    def batch_size(self) -> tuple[int, int]:
        """The letters and queries that share one pass over the database. Their HSPs are held until it ends."""

    @property
    def window(self) -> int: ...

    @property
    def exact_word(self) -> int | None:
        """The length of a word that every HSP has letter for letter, which an index can look up."""

    def too_short(self, length: int) -> str | None:
        """What to tell the user about a query of this length, if it is too short."""

    def most_columns(self, table_bytes: int) -> float:
        """Of a batch whose tables fit these bytes beside the next batch's, which are made before it ends."""

    def seeder(self, contexts: Contexts, table_bytes: int) -> Seeder:
        """The bytes are those that the batch was sized by. Tables that follow its size alone can ignore them."""


@dataclass(frozen=True, eq=False, repr=False)
class NeighbourhoodSeeding:
    """Words that score well, found by a scan and a replay of the diagonals that pass it."""

    batch_size: ClassVar[tuple[int, int]] = 100_000, 1000
    exact_word: ClassVar[None] = None
    words: Words
    threshold: float
    window: int

    def too_short(self, length: int) -> None:
        return None

    def most_columns(self, table_bytes: int) -> float:
        usual = table_bytes / BYTES_FOR_A_RESIDUE
        words = self.words
        if words.size <= LONGEST_SHORT_WORD:
            return usual
        no_limits = np.empty(0, np.int32)
        rules = layout.Seeding(words.table, no_limits, no_limits, words.size, words.threshold, self.window)
        return min(usual, most_kept_columns(rules, background()[:MASKED], table_bytes))

    def seeder(self, contexts: Contexts, table_bytes: int) -> Seeder:
        return _NeighbourhoodSeeder(self, contexts, table_bytes)


class _Scanned(NamedTuple):
    sequences: Sequences
    barred: Array  # flags the positions at which a mask lets no word start


class _NeighbourhoodSeeder:
    def __init__(self, seeding: NeighbourhoodSeeding, contexts: Contexts, table_bytes: int) -> None:
        words = seeding.words
        valid = contexts.karlin["lam"] > 0
        karlin = contexts.karlin[valid]
        cutoffs = contexts.ungapped_cutoffs[valid].clip(0)
        self._seeds_for_each_letter = float((karlin["length"] * karlin["k"] * np.exp(-karlin["lam"] * cutoffs)).sum())
        profile, table = _with_soft_masks(contexts.profile, words.table, contexts.masked)
        rules = layout.Seeding(
            table, contexts.ungapped_cutoffs, contexts.xdrops, words.size, words.threshold, seeding.window
        )
        self._rules = rules
        self._costs = scan_costs(profile, rules, table_bytes)
        self._kernels = protein_seeder(profile, rules, self._costs)

    def unit_letters(self) -> float:
        by_time = _UNIT_SECONDS / self.seconds_for_each_letter()
        return max(min(by_time, _UNIT_SEEDS / (self._seeds_for_each_letter + 1e-12)), self._costs.least_letters)

    def seconds_for_each_letter(self) -> float:
        return min(self._costs.gapless, self._costs.words)

    def scan(self, database: Subjects, part: SubjectRange) -> tuple[_Scanned, Rows]:
        """The word hits are stretches of diagonals. Masks only remove words, so the scan's bound holds with them."""
        subjects = database.read_for_seeding(part.spans)
        return _Scanned(subjects, self._barred(part, subjects.starts)), self._kernels.scan(subjects)

    def _barred(self, part: SubjectRange, starts: Array) -> Array:
        """If a subject's first word is masked, BLAST+ looks it up all the same, or with no window skips the subject."""
        if part.unmasked is None:
            return NOTHING_BARRED
        barred = outside(part.unmasked, int(starts[-1]), self._rules.word_size)
        if part.offset:
            return barred
        if self._rules.window:
            barred[starts[:-1]] = False
        else:
            barred |= barred[starts[:-1]].repeat(np.diff(starts))
        return barred

    def extend(self, subjects: _Scanned, word_hits: Rows, most: int) -> Iterator[Rows]:
        yield self._kernels.replay(word_hits, *subjects)

    def letters(self, subjects: _Scanned, seeds: Rows) -> Sequences:
        return subjects.sequences


def _with_soft_masks(profile: Profile, words: Array, masked: Array) -> tuple[Profile, Array]:
    """A masked column that would still start words gets a copy of its row that does not."""
    if not (words[profile.rows[masked]] > 0).any():
        return profile, words
    rows = np.where(masked, profile.rows + CODES, profile.rows)
    scores = np.tile(profile.scores, (2, 1))
    return Profile(rows, profile.starts, scores), np.vstack([words, words[[MASKED] * CODES]])
