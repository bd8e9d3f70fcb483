"""Find the short windows of a DNA database in which a batch's long words can start."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from gpublast.arrays import spread
from gpublast.db.index.files import Part
from gpublast.db.index.qgram.layout import SAMPLED_DIRECTORY, SAMPLED_FACTS, SAMPLED_LISTS
from gpublast.db.index.qgram.lists import at_most, fetch_lists
from gpublast.db.index.sampled.samples import BatchSamples
from gpublast.db.store import Store
from gpublast.kernels.cpu.qgram.sample_lists import BLOCK_BITS, Table, vote
from gpublast.kernels.cpu.qgram.sampling import HASH_BITS, WORD, Q
from gpublast.kernels.cpu.util.twobit import unpack
from gpublast.kernels.layout import Array

_AT_ONCE = 1 << 10  # buckets
_BUFFER = 1 << 21
_APART = 1 << 14  # bytes of lists for each look-up, from which copying their pages beats mapping them
_LISTED_AT_ONCE = 1 << 19  # blocks
_SURE_VOTES = 3  # chance seldom gives a window so many
_NEIGHBOURHOOD_BITS = 20
_LONG_SEQUENCE = 1 << 14
_CHECKED_AT_ONCE = 1 << 9  # windows

# For estimates. The times are seconds on one core.
_JUDGED = 1 << 12  # buckets
_USUAL = 2  # a bucket up to this many times the mean is taken for even; the rest is put down to the wanted sample
_VOTES_FOR_A_BLOCK = 6
_SAMPLE_SECONDS = 40e-9
_BUCKET_SECONDS = 2.5e-6
_BYTE_SECONDS = 0.3e-9
_ENTRY_SECONDS = 1.5e-9
_BLOCK_SECONDS = 1e-9
_FALSE_SECONDS = 8e-6
_PART_SECONDS = 500e-6


class SampledIndex:
    """The sampled half of a `WordIndex`, which serves words of `WORD` letters or more."""

    def __init__(self, store: Store, parts: list[Part]) -> None:
        self._store = store
        self._parts = parts
        self._latest = BatchSamples(np.empty(0, np.uint8))
        self.letters_read = 0  # by the joins so far

    def join(self, letters: Array, word_size: int, most: float = math.inf) -> Array | None:
        samples = self._samples_of(letters)
        buffer = np.empty(_BUFFER, np.uint8)
        listed = (rows for part in self._parts for rows in _Lists(part).windows(samples.distinct, buffer))
        if (windows := at_most(most, listed)) is None:
            return None
        if not len(windows):
            return windows[:, :2]
        ranges, votes, sequences = self._within_sequences(_merged(windows))
        is_doubtful = _is_lonely(ranges[:, 0], votes) & (sequences[:, 1] - sequences[:, 0] > _LONG_SEQUENCE)
        if len(doubtful := np.flatnonzero(is_doubtful)):
            stops = np.minimum(ranges[doubtful, 1] + WORD, sequences[doubtful, 1])
            has_word = self._may_hold_a_word(np.column_stack([ranges[doubtful, 0], stops]), samples)
            ranges = np.delete(ranges, doubtful[~has_word], axis=0)
        return ranges

    def estimate(self, letters: Array, word_size: int) -> tuple[float, float]:
        """About how many seconds `join` would take, and the share of the database's letters that it would return.

        It goes by the sizes of some of the buckets that the largest part would be asked for.
        """
        hashes = self._samples_of(letters).distinct
        part = max(self._parts, key=lambda part: part.positions)
        lists = _Lists(part)
        blocks, width, tags = lists.table
        starts, stops = lists.bounds(hashes[:: len(hashes) // _JUDGED + 1])
        sizes = (stops - starts) / width
        usual = lists.bytes * 8 / width / blocks
        each = len(hashes) / max(len(sizes), 1)
        repeats = each * float(np.maximum(sizes - _USUAL * usual, 0).sum())
        false = len(hashes) * usual / tags
        seconds = (
            min(len(hashes) * _BUCKET_SECONDS, lists.bytes * _BYTE_SECONDS)
            + each * float(sizes.sum()) * _ENTRY_SECONDS
            + blocks * _BLOCK_SECONDS
            + min(false * _FALSE_SECONDS, part.positions / 4 * _BYTE_SECONDS)
        )
        scale = self._store.first_positions[-1] / part.positions
        seconds = len(hashes) * _SAMPLE_SECONDS + len(self._parts) * _PART_SECONDS + scale * seconds
        return seconds, -math.expm1(-(false + repeats / _VOTES_FOR_A_BLOCK) / blocks)

    def _within_sequences(self, windows: Array) -> tuple[Array, Array, Array]:
        """Cut the windows between sequences. Return the pieces, and each one's votes and sequence's span."""
        windows = windows.clip(0, self._store.first_positions[-1])
        windows = windows[windows[:, 0] < windows[:, 1]]
        firsts = self._store.subjects_at(windows[:, 0])
        stops = self._store.subjects_at(windows[:, 1] - 1) + 1
        sequences = self._store.spans(spread(firsts, stops))
        pieces = windows.repeat(stops - firsts, axis=0)
        ranges = pieces[:, :2].clip(sequences[:, :1], sequences[:, 1:] - 1)
        has_room = ranges[:, 0] < np.minimum(ranges[:, 1], sequences[:, 1] - WORD)
        return ranges[has_room], pieces[has_room, 2], sequences[has_room]

    def _may_hold_a_word(self, spans: Array, samples: BatchSamples) -> Array:
        """Say which of these spans share a whole word with the batch. Their ambiguity codes are drawn bases."""
        has_word = np.zeros(len(spans), bool)
        overlaps = np.flatnonzero(spans[1:, 0] < spans[:-1, 1]) + 1  # a store reads only spans that lie apart
        edges = sorted({*range(0, len(spans), _CHECKED_AT_ONCE), *overlaps.tolist(), len(spans)})
        for first, stop in itertools.pairwise(edges):
            letters, starts = unpack(self._store.read_packed(spans[first:stop]), np.ones(stop - first, bool))
            has_word[first + starts.searchsorted(samples.shared_with(letters), "right") - 1] = True
            self.letters_read += len(letters)
        return has_word

    def _samples_of(self, letters: Array) -> BatchSamples:
        """A batch is mostly estimated and then joined, so the last one's samples are kept."""
        if not np.array_equal((samples := self._latest).letters, letters):
            samples = self._latest = BatchSamples(letters)
        return samples


class _Lists:
    """One part's table."""

    def __init__(self, part: Part) -> None:
        self._first = part.first
        self._directory = part.group.array(SAMPLED_DIRECTORY)
        self._lists = part.group.array(SAMPLED_LISTS)
        self.bytes = len(self._lists)
        self.table = Table.of(len(self._directory) - 1, int(part.group.array(SAMPLED_FACTS).whole()[2]))

    def bounds(self, hashes: Array) -> tuple[Array, Array]:
        """Return the bits at which these samples' buckets start and stop."""
        buckets = hashes * self.table.blocks >> HASH_BITS
        directory = self._directory.ranges(buckets, buckets + 2)
        width = np.int64(self.table.width)
        return directory[buckets] * width, directory[buckets + 1] * width

    def windows(self, hashes: Array, buffer: Array) -> Iterator[Array]:
        """Yield a row for each block that is listed for some sample: where its words can start, and its votes."""
        votes = np.zeros(self.table.blocks, np.uint8)
        step = _AT_ONCE
        if self.bytes <= len(hashes) * _APART:
            step = max(_AT_ONCE, len(hashes) * 4 * _BUFFER // self.bytes)
            buffer = buffer[:0]  # so that the lists are mapped
        for first in range(0, len(hashes), step):
            some = hashes[first : first + step]
            stream, starts, stops, _ = fetch_lists(self._lists, *self.bounds(some), buffer, 0)
            vote(stream, self.table, some, starts, stops, votes)
        for first in range(0, len(votes), _LISTED_AT_ONCE):
            blocks = first + np.flatnonzero(votes[first : first + _LISTED_AT_ONCE] != 0)
            starts = self._first + (blocks << BLOCK_BITS)
            yield np.column_stack([starts - (WORD - Q), starts + (1 << BLOCK_BITS), votes[blocks]])


def _merged(windows: Array) -> Array:
    """Join the windows that overlap, and add up their votes. A part's last ones may reach past the next one's first."""
    windows = windows[windows[:, 0].argsort(kind="stable")]
    firsts = np.flatnonzero(np.append(True, windows[1:, 0] > windows[:-1, 1]))
    lasts = np.append(firsts[1:], len(windows)) - 1
    return np.column_stack([windows[firsts, 0], windows[lasts, 1], np.add.reduceat(windows[:, 2], firsts)])


def _is_lonely(starts: Array, votes: Array) -> Array:
    """Say which windows may well be chance, and have no surer one near that the search must visit anyway."""
    neighbourhoods = starts >> _NEIGHBOURHOOD_BITS
    is_lonely: Array = ~np.isin(neighbourhoods, neighbourhoods[votes >= _SURE_VOTES])
    return is_lonely
