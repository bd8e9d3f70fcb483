"""Find the parts of a database in which a batch's words can start."""

import itertools

import numpy as np

from gpublast.database.store import Store
from gpublast.errors import DatabaseError
from gpublast.index.layout import ARRAYS, CODECS, SPELLINGS
from gpublast.index.words import Words, grams_of, sort_words
from gpublast.kernels.cpu.join import Found, find_lists, intersect, unite
from gpublast.kernels.cpu.postings import CURSOR, Coding
from gpublast.kernels.cpu.qgrams import Grams
from gpublast.kernels.layout import Array

_AT_ONCE = 32 << 20  # postings that are held decoded, at 4 bytes each


class QgramIndex:
    """A database's index. Threads may share it.

    Letters are a batch's contexts end to end, as uint8 codes. A code that is not a definite letter is in no word.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._facts = store, store.manifest.indexes["qgram"]
        if self._facts["codec"] not in CODECS:
            raise DatabaseError(f"the index's codec {self._facts['codec']!r} needs a newer gpublast")
        spelling = SPELLINGS[store.alphabet.name]
        self._grams = Grams(self._facts["q"], spelling.bits, spelling.definite)
        self._parts: dict[int, _Part] = {}

    def load(self) -> None:
        """Load the kernels and find the first chunk's arrays, so that the first join costs no more than later ones."""
        part, letters = self._part(0), np.empty(0, np.uint8)
        for word_size in (self._grams.q, self._grams.q + 1):
            part.ranges(sort_words(grams_of(letters, self._grams, word_size)), word_size)

    def join(self, letters: Array, word_size: int) -> Array:
        """Sorted, disjoint (start, stop) positions, each within a sequence. Every word that occurs starts in one."""
        words = sort_words(grams_of(letters, self._grams, word_size))
        if not len(words.keys):
            return np.empty((0, 2), np.int64)
        firsts = self._store.first_positions
        return _merged(
            np.concatenate(
                [self._part(chunk).ranges(words, word_size) + firsts[chunk] for chunk in range(self._store.chunks)]
            )
        )

    def estimate(self, letters: Array, word_size: int) -> tuple[float, float]:
        """About how many seconds `join` would take, and the share of the database's letters that it would return."""
        groups = len(grams_of(letters, self._grams, word_size))
        each = self._facts["postings"] / 4 ** min(word_size, self._grams.q) / self._store.manifest.letters * 1000
        return 1e-3 + groups * 4e-6, min(1.0, groups * (each if word_size <= self._grams.q + 2 else 2e-5))

    def _part(self, chunk: int) -> "_Part":
        if chunk not in self._parts:
            self._parts[chunk] = _Part(self._store, chunk, self._grams, CODECS.index(self._facts["codec"]))
        return self._parts[chunk]


class _Part:
    """One chunk's lists."""

    def __init__(self, store: Store, chunk: int, grams: Grams, codec: int) -> None:
        self._blocks, self._tails, self._directory, self._lists = (store.array(chunk, name) for name in ARRAYS)
        for array in (self._blocks, self._directory, self._lists):
            array.open()
        shift = grams.q * grams.bits - (len(self._directory) - 1).bit_length() + 1
        self._grams, self._coding = grams, Coding(codec, len(self._blocks), shift)

    def ranges(self, words: Words, word_size: int) -> Array:
        """The candidate blocks, in positions from the chunk's first."""
        universe = self._coding.universe
        found = Found(np.zeros(universe // 8 + 1, np.uint8), np.empty(universe + 1, np.int32))
        size = self._intersect(words, found) if word_size > self._grams.q else self._unite(words.keys, word_size, found)
        blocks = np.sort(found.blocks[:size])
        if word_size < self._grams.q and size < universe:
            blocks = np.union1d(blocks, self._in_tails(words.keys, word_size))
        return self._blocks.take(blocks).astype(np.int64)

    def _buckets(self, buckets: Array) -> tuple[Array, Array, Array]:
        """The stream, verified in these buckets, and the bits at which they start and stop."""
        directory = self._directory.ranges(buckets, buckets + 2)
        starts, stops = directory[buckets], directory[buckets + 1]
        return self._lists.ranges(starts >> 3, stops + 7 >> 3), starts, stops

    def _unite(self, keys: Array, word_size: int, found: Found) -> int:
        ignored, shift = (self._grams.q - word_size) * self._grams.bits, self._coding.shift
        firsts = keys << ignored >> shift
        firsts = firsts[np.diff(firsts, prepend=-1) > 0]
        buckets = (firsts[:, None] + np.arange(1 << max(ignored - shift, 0))).ravel()
        stream, starts, stops = self._buckets(buckets)
        cursor, scratch = np.zeros(1, CURSOR), np.empty_like(found.blocks)
        return unite(stream, self._coding, keys, ignored, buckets, starts, stops, cursor, scratch, found)

    def _in_tails(self, keys: Array, word_size: int) -> Array:
        (q, bits, _), tails = self._grams, self._tails.whole()
        lengths, has = np.diff(self._blocks.whole())[:, 0], np.zeros(len(tails), np.bool_)
        for after in range(q - word_size):
            word = tails >> after * bits & (1 << word_size * bits) - 1
            has |= np.isin(word, keys) & (lengths >= word_size + after)
        return np.flatnonzero(has)

    def _intersect(self, words: Words, found: Found) -> int:
        coding, cursors, size = self._coding, np.zeros(len(words.keys), CURSOR), 0
        stream, starts, stops = self._buckets(words.keys >> coding.shift)
        find_lists(stream, coding, words.keys, starts, stops, cursors)
        postings, longest = int(cursors["count"].sum()), int(cursors["count"].max(initial=0))
        # Only the pages that a window of blocks fills are ever touched.
        decoded, alive = np.empty(postings + 1, np.int32), np.empty(2 * longest + 1, np.int32)
        flags, windows = np.zeros_like(found.bits), postings // _AT_ONCE + 1
        for low, high in itertools.pairwise(coding.universe * edge // windows for edge in range(windows + 1)):
            spans = np.full((len(cursors), 2), -1, np.int32)
            size = intersect(
                stream, coding, cursors, words.groups, low, high, spans, decoded, alive, flags, found, size
            )
        return size


def _merged(ranges: Array) -> Array:
    """Join the ranges that touch. Those of different sequences never do, as a sentinel lies between them."""
    is_edge = np.ones(ranges.shape, np.bool_)
    is_edge[1:, 0] = is_edge[:-1, 1] = ranges[1:, 0] != ranges[:-1, 1]
    merged: Array = ranges[is_edge].reshape(-1, 2)
    return merged
