"""Seeding DNA by exact words: a table of the batch's words, and a scan of the packed subjects."""

from dataclasses import dataclass

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.stages.seeding.seeders import Seeder, UnitTooLarge
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subjects import Subjects
from gpublast.execution.backends import word_seeder
from gpublast.execution.units import BatchTooLarge, current_unit
from gpublast.kernels.cpu.seed_dna.word_table import Word, make_rule, make_table
from gpublast.kernels.cpu.util.radix import sort_by_halves
from gpublast.kernels.cpu.util.twobit import unpack
from gpublast.kernels.layout import HSP, Array, Packed, Samples, Sequences

_BATCH_LETTERS = 1_000_000
_LEAST_BATCH_LETTERS = 4096
_BATCH_QUERIES = 5000
_READING_SECONDS, _SAMPLE_SECONDS = 5e-10, 2e-9  # for a letter, and for a look-up in a table that stays in cache
_CACHED_COLUMNS = 500_000
_UNIT_WORDS = 1 << 22  # word hits by chance
_MOST_CELLS = 1 << 20  # word hits that a unit holds, unless they are in one subject


@dataclass(frozen=True)
class WordSeeding:
    word: Word
    strands: int

    @property
    def batch_size(self) -> tuple[int, int]:
        """Short words hit so often that a long subject can take few of them. With a window, every hit is held."""
        letters = 4 ** min(self.word.size, 16) // 4 * (1 if self.window else 64)
        return min(max(letters, _LEAST_BATCH_LETTERS), _BATCH_LETTERS), _BATCH_QUERIES

    @property
    def window(self) -> int:
        return self.word.window

    @property
    def exact_word(self) -> int | None:
        return None if self.word.templates else self.word.size

    def too_short(self, length: int) -> str | None:
        if length >= self.word.span:
            return None
        return f"shorter than a seed word ({self.word.span} letters); try the task blastn-short, or a smaller word size"

    def seeder(self, contexts: Contexts) -> Seeder:
        return _WordSeeder(self.word, self.strands, contexts)


class _WordSeeder:
    def __init__(self, word: Word, strands: int, contexts: Contexts) -> None:
        self._word, self._columns = word, len(contexts.masked)
        self._rule = make_rule(word, strands, self._columns, contexts.ungapped_cutoffs, contexts.xdrops)
        table = make_table(word, self._rule, contexts.masked * np.uint8(16) | contexts.profile.rows)
        self._kernels = word_seeder(table, self._rule, contexts.profile, contexts.ungapped_cutoffs, contexts.xdrops)

    def slice_letters(self) -> float:
        return float(_UNIT_WORDS * 4 ** min(self._word.size, 32) / self._columns)

    def seconds_for_each_letter(self) -> float:
        look_ups = _SAMPLE_SECONDS * (1 + self._columns / _CACHED_COLUMNS) / self._rule.stride
        return _READING_SECONDS + look_ups

    def scan(self, database: Subjects, part: SubjectRange) -> tuple[Packed, Array]:
        subjects, stride = database.store.read_packed(part.spans), self._rule.stride
        starts, stops = part.local_ranges(subjects.starts).T
        firsts = -(-starts // stride) * stride  # a word's first sample is up to a stride past its start
        counts = -(-(np.minimum(stops + stride - 1, subjects.starts[-1]) - firsts) // stride)
        samples = Samples(firsts[counts > 0], np.append(0, counts[counts > 0].cumsum()))
        cells, count = self._kernels.scan(subjects, samples, _MOST_CELLS)
        if count > _MOST_CELLS:
            if len(part.numbers) > 1:
                raise UnitTooLarge(2 * count // _MOST_CELLS)
            if count > (room := current_unit().room):
                raise BatchTooLarge(room / count / 2)
            cells, _ = self._kernels.scan(subjects, samples, count)
        # A cell that two ranges or two templates both found is passed over the second time.
        return subjects, sort_by_halves(cells, -self._columns, size := int(subjects.starts[-1]), size)

    def extend(self, subjects: Packed, word_hits: Array) -> Array:
        diagonals = np.flatnonzero(np.diff(word_hits >> 32, prepend=-(2**40), append=2**40))[: len(word_hits) + 1]
        context, subject, score, q, s, left, right = self._kernels.replay(diagonals, word_hits, subjects).T
        seeds = np.zeros(len(context), HSP)
        seeds["context"], seeds["subject"], seeds["score"], seeds["q_seed"], seeds["s_seed"] = (
            context,
            subject,
            score,
            q,
            s,
        )
        seeds["q_start"], seeds["q_end"], seeds["s_start"], seeds["s_end"] = q - left, q + right, s - left, s + right
        return seeds

    def letters(self, subjects: Packed, seeds: Array) -> Sequences:
        sequences = unpack(subjects, np.bincount(seeds["subject"], minlength=len(subjects.starts) - 1) > 0)
        sequences.letters.flags.writeable = False
        return sequences
