"""Seeding DNA by exact words: a table of the batch's words, and a scan of the packed subjects."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpublast.blast.contexts import Contexts
from gpublast.blast.stages.seeding.seeders import Seeder, UnitTooLarge
from gpublast.blast.stages.seeding.unmasked import scan_within
from gpublast.blast.subject_ranges import SubjectRange
from gpublast.blast.subjects import Subjects
from gpublast.execution.backends import word_seeder
from gpublast.execution.joint_work import JointWork, team_size
from gpublast.execution.shared import Shared
from gpublast.execution.units import current_device, current_unit
from gpublast.kernels.common.word_replay import NO_EDGES
from gpublast.kernels.cpu.bounds import word_counts
from gpublast.kernels.cpu.seed_dna.word_table import Word, make_rule, make_table
from gpublast.kernels.cpu.util.radix import sort_by_halves
from gpublast.kernels.cpu.util.twobit import unpack
from gpublast.kernels.layout import Array, Packed, Samples, Sequences, as_hsps

_BATCH_LETTERS = 1_000_000
_LEAST_BATCH_LETTERS = 4096
_BATCH_QUERIES = 5000
_BYTES_FOR_A_BASE = 120  # in the contexts and tables of two batches
_READING_SECONDS = 5e-10  # for a letter
_SAMPLE_SECONDS = 2e-9  # for a look-up in a table that stays in cache
_CACHED_COLUMNS = 500_000
_UNIT_WORDS = 1 << 22  # word hits by chance
_MOST_CELLS = 1 << 20  # word hits that a unit holds at a time
_JOINT_SAMPLES = 1 << 19  # the most that a thread scans alone, of a subject that cannot be divided
_JOINT_CELLS = 1 << 17  # the least that are worth another thread's replay
_LONGEST_WHOLE_KEY = 12  # BLAST+ may look such a word up whole, which changes its two-hit test


@dataclass(frozen=True, eq=False, repr=False)
class WordSeeding:
    word: Word
    strands: int
    off_diagonal_range: int = 0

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

    def most_columns(self, table_bytes: int) -> float:
        return table_bytes / _BYTES_FOR_A_BASE

    def seeder(self, contexts: Contexts, table_bytes: int) -> Seeder:
        return WordSeeder(self.word, self.strands, contexts, self.off_diagonal_range)


@dataclass(frozen=True, eq=False, repr=False)
class _WordHits:
    """The outcome of a scan. If one subject has too many word hits to hold, they are only counted."""

    samples: Samples
    scan: Callable[[Packed, Samples, int], tuple[Array, int]]  # what found them
    unmasked: Array | None  # as a subject range has them
    count: int
    cells: Array | None

    def __len__(self) -> int:
        return self.count


class WordSeeder:
    def __init__(self, word: Word, strands: int, contexts: Contexts, off_diagonal_range: int = 0) -> None:
        self._word = word
        self._columns = len(contexts.masked)
        self._rule = make_rule(word, strands, self._columns, contexts.ungapped_cutoffs, contexts.xdrops)
        table = make_table(word, self._rule, contexts.masked * np.uint8(16) | contexts.profile.rows)
        limits = contexts.ungapped_cutoffs, contexts.xdrops
        self._kernels = word_seeder(table, self._rule, contexts.profile, *limits, bool(off_diagonal_range))
        self._near = None
        if off_diagonal_range or (word.window and word.span <= _LONGEST_WHOLE_KEY):
            from gpublast.blast.stages.seeding.near_diagonals import NearDiagonals  # few searches need it

            self._near = NearDiagonals(table, self._rule, contexts, off_diagonal_range)
        self._queries = len(contexts.karlin) // strands
        self._counted_words = Shared(word_counts.make_table, contexts.profile, strands)

    def shared_words(self, subjects: Packed) -> Array:
        """Return the count of each subject's words that each query has, as int16 [subject, query]."""
        return word_counts.count_words(self._counted_words.get(), self._queries, subjects)

    def unit_letters(self) -> float:
        return float(_UNIT_WORDS * 4 ** min(self._word.size, 32) / self._columns)

    def seconds_for_each_letter(self) -> float:
        look_ups = _SAMPLE_SECONDS * (1 + self._columns / _CACHED_COLUMNS) / self._rule.stride
        return _READING_SECONDS + look_ups

    def scan(self, database: Subjects, part: SubjectRange) -> tuple[Packed, _WordHits]:
        subjects = part.packed(database.store)
        stride = self._rule.stride
        starts, stops = part.local_ranges(subjects.starts).T
        firsts = -(-starts // stride) * stride  # a word's first sample is up to a stride past its start
        counts = -(-(np.minimum(stops + stride - 1, subjects.starts[-1]) - firsts) // stride)
        samples = Samples(firsts[counts > 0], np.append(0, counts[counts > 0].cumsum()))
        scan: Callable[[Packed, Samples, int], tuple[Array, int]] = self._kernels.scan
        if part.unmasked is not None:  # the kernel then sees other subjects than those whose words would be counted
            scan = functools.partial(scan_within, part.unmasked, stride, scan)
        elif part.floors and part.floors.words is not None:
            scan = functools.partial(self._kernels.scan, wanted=self.shared_words(subjects) >= part.floors.words)
        if current_unit().can_split or current_device() is not None or samples.before[-1] <= _JOINT_SAMPLES:
            cells, count = scan(subjects, samples, _MOST_CELLS)
        else:
            cells, count = _scan_jointly(functools.partial(scan, subjects), samples, stride)
        if count > len(cells) and current_unit().can_split:
            raise UnitTooLarge(2 * count // _MOST_CELLS)
        return subjects, _WordHits(samples, scan, part.unmasked, count, cells if count == len(cells) else None)

    def extend(self, subjects: Packed, word_hits: _WordHits, most: int) -> Iterator[Array]:
        held = word_hits.cells if word_hits.count <= most else None
        scanned = self._scan_in_parts(subjects, word_hits, min(most, _MOST_CELLS))
        edges = NO_EDGES if word_hits.unmasked is None else np.append(0, word_hits.unmasked[:, 1])
        if self._near:
            yield from map(
                _as_hsps, self._near.replay(subjects, word_hits.unmasked, scanned if held is None else [held])
            )
        elif held is not None:
            parts = _by_diagonals(held, min(team_size(), word_hits.count // _JOINT_CELLS))
            yield from JointWork(
                functools.partial(self._replay, subjects, edges, part, None) for part in parts
            ).results()
        else:
            states = np.zeros(self._columns + subjects.starts[-1], np.int32)
            for cells in scanned:
                yield self._replay(subjects, edges, cells, states)

    def _scan_in_parts(self, subjects: Packed, word_hits: _WordHits, most: int) -> Iterator[Array]:
        """Scan the subject again, and yield its word hits in parts, from its start to its end.

        A part has at most `most` word hits, unless they all come from one sample.
        """
        total = int(word_hits.samples.before[-1])
        size = max(total * most // (2 * word_hits.count), 1)
        first = 0
        while first < total:
            size = min(size, total - first)
            samples = _some_samples(word_hits.samples, first, first + size, self._rule.stride)
            cells, count = word_hits.scan(subjects, samples, most)
            if count > most and size == 1:
                cells, _ = word_hits.scan(subjects, samples, count)
            if len(cells) == count:
                first += size
                if count:
                    yield cells
            size = max(min(2 * size, size * most * 2 // (3 * count + 1)), 1)

    def _replay(self, subjects: Packed, edges: Array, cells: Array, all_states: Array | None) -> Array:
        """Return the ungapped HSPs of these word hits.

        If a subject's word hits come in parts, `all_states` keeps the replay's state for each diagonal between them.
        """
        size = int(subjects.starts[-1])
        # A cell that two ranges or two templates both found is passed over the second time.
        cells = sort_by_halves(cells, -self._columns, size, size)
        diagonals = np.flatnonzero(np.diff(cells >> 32, prepend=-(2**40), append=2**40))[: len(cells) + 1]
        if all_states is None:
            rows = self._kernels.replay(diagonals, cells, np.zeros(len(diagonals) - 1, np.int64), subjects, edges)
        else:
            numbers = (cells[diagonals[:-1]] >> 32) + self._columns
            states = all_states[numbers].astype(np.int64)
            rows = self._kernels.replay(diagonals, cells, states, subjects, edges)
            all_states[numbers] = states
        return _as_hsps(rows)

    def letters(self, subjects: Packed, seeds: Array) -> Sequences:
        sequences = unpack(subjects, np.bincount(seeds["subject"], minlength=len(subjects.starts) - 1) > 0)
        sequences.letters.flags.writeable = False
        return sequences


def _as_hsps(seeds: Array) -> Array:
    context, subject, score, q, s, left, right = seeds.T
    return as_hsps(np.column_stack([context, subject, score, q - left, q + right, s - left, s + right, q, s]))


def _scan_jointly(
    scan: Callable[[Samples, int], tuple[Array, int]], samples: Samples, stride: int
) -> tuple[Array, int]:
    """Scan one long subject in parts, which idle threads may take. The cells are returned only if all of them fit."""
    total = int(samples.before[-1])
    edges = np.linspace(0, total, -(-total // _JOINT_SAMPLES) + 1).astype(int).tolist()
    parts = (_some_samples(samples, first, stop, stride) for first, stop in itertools.pairwise(edges))
    most = -(-_MOST_CELLS * 4 // len(edges))
    cells, counts = zip(*JointWork(functools.partial(scan, part, most) for part in parts).results(), strict=True)
    return np.concatenate(cells) if max(counts) <= most else cells[0][:0], sum(counts)


def _by_diagonals(cells: Array, count: int) -> list[Array]:
    """Deal the word hits into so many parts, which share no diagonal."""
    if count < 2:
        return [cells]
    owners = (cells >> 32).astype(np.uint32) % np.uint32(count)
    return [cells.compress(owners == part) for part in range(count)]


def _some_samples(samples: Samples, first: int, stop: int, stride: int) -> Samples:
    """Return the samples from number `first` to number `stop`."""
    runs = slice(samples.before.searchsorted(first, "right") - 1, samples.before.searchsorted(stop))
    before = samples.before[runs]
    skipped = (first - before).clip(0)
    return Samples(samples.firsts[runs] + skipped * stride, np.append(before + skipped, stop) - first)
