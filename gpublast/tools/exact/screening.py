"""`screen`: which sequences of a database share a word with each query."""

import functools
import itertools
import logging
import numbers
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, refuse_text, store_of
from gpublast.db.index.qgram.layout import SPELLINGS
from gpublast.db.index.words import open_index
from gpublast.db.store import Store
from gpublast.errors import InputError, SettingError
from gpublast.execution.limits import thread_count, usual_memory
from gpublast.execution.scheduler import Scheduler
from gpublast.kernels.cpu.qgram.qgrams import drop_repeats
from gpublast.kernels.cpu.qgram.shared_words import SharedWordTable, find_shared, tabulate
from gpublast.kernels.cpu.util.radix import sort_by_upper
from gpublast.kernels.layout import COMPLEMENTS, Array, Sequences
from gpublast.seqio.alphabets import DNA, take_sample
from gpublast.seqio.long_records import Room
from gpublast.seqio.records import Records, decode_title, id_of
from gpublast.seqio.sources import Source, name_of, read_records
from gpublast.seqio.untidy.mixtures import unmixed

_BATCH_LETTERS = 1 << 20
_UNIT_LETTERS = 1 << 20
_MOST_PAIRS = 1 << 22  # a batch that has more is split
_LARGEST_SHARE = 0.9  # if more of the database would be candidates, it is all read with no join
_log = logging.getLogger("gpublast")


def screen(
    queries: Source,
    database: Source | Database,
    *,
    word_size: int,
    both_strands: bool = False,
    threads: int | None = None,
) -> Iterator[tuple[str, list[str]]]:
    """Each query's id, with the ids of the sequences that share a word of `word_size` letters with it, in order.

    An ambiguity code matches nothing. A database's q-gram index makes this faster, and changes no answer.
    """
    if not isinstance(word_size, numbers.Integral) or word_size < 1:
        raise SettingError(f"`word_size` must be a whole number from 1 up, not {word_size!r}")
    threads = thread_count(threads)
    sample, blocks = take_sample(read_records(queries, room=Room.for_queries(usual_memory())))
    opened = open_database(database, sample.alphabet.name)
    refuse_text(opened, "screen")
    store = store_of(opened)
    if both_strands and store.alphabet is not DNA:
        raise SettingError("`both_strands` needs a DNA database")
    if not sample.letters:
        _log.warning("%s: no queries", name_of(queries))
    elif not sample.fits(store.alphabet):
        raise InputError(f"{name_of(queries)}: this looks like protein, but the database is DNA")
    elif sample.is_surely_dna and store.alphabet is not DNA:
        raise InputError(f"{name_of(queries)}: this looks like DNA, but the database is protein")
    _, blocks = take_sample(unmixed(blocks, store.alphabet, is_named=False))  # so that a small file is checked at once
    return _Screen(store, int(word_size), both_strands, threads).results(blocks)


class _Screen:
    def __init__(self, store: Store, word_size: int, both_strands: bool, threads: int) -> None:
        self._store = store
        self._word_size = word_size
        self._both_strands = both_strands
        self._index = open_index(store, word_size)
        self._scheduler = Scheduler(threads)

    def results(self, blocks: Iterable[Records]) -> Iterator[tuple[str, list[str]]]:
        counter = itertools.count(1)
        has_warned = False
        with self._scheduler:
            for block in blocks:
                names = [id_of(decode_title(title)) for title in block.titles]
                names = [name or f"Query_{number}" for name, number in zip(names, counter, strict=False)]
                is_short = np.diff(block.starts) <= self._word_size
                if is_short.any() and not has_warned:
                    message = "%s: queries shorter than the word size can match nothing, such as %s"
                    _log.warning(message, block.source, names[is_short.argmax()])
                    has_warned = True
                queries = Sequences(self._store.alphabet.encode(block.letters), block.starts)
                batches = _split(queries, block.starts[:-1] // _BATCH_LETTERS, _BATCH_LETTERS)
                yield from zip(names, itertools.chain.from_iterable(map(self._subjects, batches)), strict=True)

    def _subjects(self, queries: Sequences) -> Iterator[list[str]]:
        """The ids for each query."""
        count = len(queries.starts) - 1
        pairs = self._pairs_of_one(queries.letters) if count == 1 else self._pairs(queries, _MOST_PAIRS)
        if pairs is None:
            for part in _split(queries, np.arange(count) * 4 // count, len(queries.letters)):
                yield from self._subjects(part)
            return
        subjects, rows = np.unique(pairs & 2**32 - 1, return_inverse=True)
        ids = np.array([id_of(title) for title in self._store.titles(subjects)], object)
        for start, stop in itertools.pairwise((pairs >> 32).searchsorted(np.arange(count + 1)).tolist()):
            yield ids[rows[start:stop]].tolist()

    def _pairs_of_one(self, letters: Array) -> Array:
        """A query may be of any length, so it is taken in overlapping pieces."""
        pairs = np.empty(0, np.int64)
        step = max(2 * _BATCH_LETTERS, self._word_size)
        for start in range(0, len(letters) - self._word_size, step):
            piece = np.append(letters[start : start + step + self._word_size - 1], np.uint8(0))
            more = self._pairs(Sequences(piece, np.array([0, len(piece)])), None)
            assert more is not None
            pairs = np.union1d(pairs, more)
        return pairs

    def _pairs(self, queries: Sequences, most: int | None) -> Array | None:
        """Sorted query << 32 | subject, or None if there are too many."""
        lengths = np.diff(queries.starts)
        parts = [np.empty(0, np.int64)]
        total = 0
        if min(int(lengths.max()) - 1, self._store.manifest.longest) < self._word_size:
            return parts[0]
        letters = queries.letters.copy()
        owners = np.arange(len(lengths), dtype=np.int32).repeat(lengths)
        if self._both_strands:
            letters = np.append(letters, COMPLEMENTS[letters[::-1]])
            owners = np.append(owners, owners[::-1])
        table = tabulate(letters, owners, SPELLINGS[self._store.alphabet.name].definite, self._word_size)
        units = (functools.partial(self._check, table, len(lengths), *unit) for unit in self._units(letters))
        for pairs in self._scheduler.map(units):
            if pairs is None or (most is not None and (total := total + len(pairs)) > most):
                return None
            parts.append(pairs)
        # Subjects came in order, and one that spans several units may have come more than once.
        joined = np.concatenate(parts)
        ordered = sort_by_upper(joined, np.empty_like(joined), 0, len(lengths))
        return ordered[: drop_repeats(ordered)]

    def _check(self, table: SharedWordTable, queries: int, spans: Array, subjects: Array) -> Array | None:
        pairs = np.empty(min(queries * len(spans), max(_MOST_PAIRS, len(spans))), np.int64)
        seen = np.zeros(len(table.letters), np.int32), np.zeros(queries, np.int32)
        if (count := find_shared(table, self._store.read(spans), *seen, pairs)) > len(pairs):
            return None
        found: Array = pairs[:count] >> 32 << 32 | subjects[pairs[:count] & 2**32 - 1]
        return found

    def _units(self, letters: Array) -> Iterator[tuple[Array, Array]]:
        """Spans of the store that hold every occurrence of a word, a few at a time, and their sequences' numbers."""
        for spans, subjects in self._candidates(letters):
            lengths = spans[:, 1] - spans[:, 0]
            for part in _runs(lengths.cumsum() // _UNIT_LETTERS, lengths > _UNIT_LETTERS):
                if lengths[part.start] <= _UNIT_LETTERS:
                    yield spans[part], subjects[part]
                    continue
                first, end = spans[part.start].tolist()
                step = max(_UNIT_LETTERS, self._word_size)
                for start in range(first, end - self._word_size, step):
                    yield np.array([[start, min(start + step + self._word_size, end)]]), subjects[part]

    def _candidates(self, letters: Array) -> Iterator[tuple[Array, Array]]:
        store = self._store
        ranges = None
        if self._index and self._index.estimate(letters, self._word_size)[1] <= _LARGEST_SHARE:
            ranges = self._index.join(letters, self._word_size, usual_memory() // 4)
        if ranges is None:
            for chunk, (first, end) in enumerate(itertools.pairwise(store.first_sequences)):
                offsets = store.offsets(chunk)
                yield np.column_stack([offsets[:-1], offsets[1:]]), np.arange(first, end)
        elif len(ranges):
            subjects = store.subjects_at(ranges[:, 0])
            starts = ranges[:, 0]
            stops = np.minimum(ranges[:, 1] + self._word_size, store.spans(subjects)[:, 1])
            is_apart = starts[1:] >= stops[:-1]
            firsts = np.append(True, is_apart)
            lasts = np.append(is_apart, True)
            yield np.column_stack([starts[firsts], stops[lasts]]), subjects[firsts]


def _runs(keys: Array, is_alone: Array) -> Iterator[slice]:
    """Each run of equal keys, cut around the items that must be alone."""
    cuts = np.flatnonzero((keys[1:] != keys[:-1]) | is_alone[1:] | is_alone[:-1]) + 1
    return itertools.starmap(slice, itertools.pairwise([0, *cuts.tolist(), len(keys)] if len(keys) else []))


def _split(queries: Sequences, keys: Array, longest: int) -> Iterator[Sequences]:
    for run in _runs(keys, np.diff(queries.starts) > longest):
        starts = queries.starts[run.start : run.stop + 1]
        yield Sequences(queries.letters[starts[0] : starts[-1]], starts - starts[0])
