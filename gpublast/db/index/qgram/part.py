"""Join a batch's words with one chunk's lists."""

import itertools
from typing import NamedTuple

import numpy as np

from gpublast.db.hdf5.volume import Group
from gpublast.db.index.qgram.layout import ARRAYS
from gpublast.db.index.qgram.lists import fetch_lists
from gpublast.db.index.qgram.words import QueryQgrams
from gpublast.kernels.cpu.qgram.join import UNREAD, find_lists, intersect, unite
from gpublast.kernels.cpu.qgram.postings import CURSOR, PostingCoding
from gpublast.kernels.cpu.qgram.qgrams import Grams
from gpublast.kernels.layout import Array

_AT_ONCE = 32 << 20  # postings that are held decoded, at 4 bytes each
_FEW_FALSE = 1  # blocks that two lists may share by chance before more lists are worth reading


class Scratch(NamedTuple):
    """Memory that small joins reuse, since a page fault costs more than all other work on a list."""

    stream: Array
    decoded: Array

    @classmethod
    def make(cls) -> "Scratch":
        return cls(np.ones(2 << 20, np.uint8), np.ones(1 << 18, np.int32))


class QgramPart:
    def __init__(self, group: Group, grams: Grams, codec: int) -> None:
        self._blocks, self._tails, self._directory, self._lists = map(group.array, ARRAYS)
        shift = grams.q * grams.bits - (len(self._directory) - 1).bit_length() + 1
        self._grams = grams
        self.coding = PostingCoding(codec, len(self._blocks), shift)

    @property
    def bits(self) -> int:
        return 8 * len(self._lists)

    def bounds(self, buckets: Array) -> tuple[Array, Array]:
        """The bits at which these buckets start and stop."""
        directory = self._directory.ranges(buckets, buckets + 2)
        return directory[buckets], directory[buckets + 1]

    def ranges(self, words: QueryQgrams, word_size: int, scratch: Scratch) -> Array:
        """The candidate blocks, in positions from the chunk's first."""
        found = np.zeros(self.coding.universe // 8 + 1, np.uint8)
        if word_size > self._grams.q:
            self._intersect(words, found, scratch)
        elif self._unite(words.keys, word_size, found, scratch) < self.coding.universe and word_size < self._grams.q:
            in_tails = np.packbits(self._in_tails(words.keys, word_size), bitorder="little")
            found[: len(in_tails)] |= in_tails
        filled = np.flatnonzero(found != 0)
        bits = np.flatnonzero(np.unpackbits(found[filled], bitorder="little").view(np.bool_))
        return self._blocks.take(filled[bits >> 3] << 3 | bits & 7).astype(np.int64)

    def _fetch(self, buckets: Array, buffer: Array, used: int) -> tuple[Array, Array, Array, int]:
        return fetch_lists(self._lists, *self.bounds(buckets), buffer, used)

    def _unite(self, keys: Array, word_size: int, found: Array, scratch: Scratch) -> int:
        ignored = (self._grams.q - word_size) * self._grams.bits
        shift = self.coding.shift
        firsts = keys << ignored >> shift
        firsts = firsts[np.diff(firsts, prepend=-1) > 0]
        buckets = (firsts[:, None] + np.arange(1 << max(ignored - shift, 0))).ravel()
        stream, starts, stops, _ = self._fetch(buckets, scratch.stream, 0)
        cursor = np.zeros(1, CURSOR)
        decoded = _at_least(scratch.decoded, self.coding.universe + 1)
        return unite(stream, self.coding, keys, ignored, buckets, starts, stops, cursor, decoded, found)

    def _in_tails(self, keys: Array, word_size: int) -> Array:
        q, bits, _ = self._grams
        tails = self._tails.whole()
        lengths = np.diff(self._blocks.whole())[:, 0]
        has = np.zeros(len(tails), np.bool_)
        for after in range(q - word_size):
            word = tails >> after * bits & (1 << word_size * bits) - 1
            has |= np.isin(word, keys) & (lengths >= word_size + after)
        return has

    def _intersect(self, words: QueryQgrams, found: Array, scratch: Scratch) -> None:
        stream, cursors = self._open_lists(words, scratch.stream)
        counts = np.maximum(cursors["count"], 0)
        universe = self.coding.universe
        postings = int(counts.sum())
        room = 2 * int(counts.max(initial=0)) + 1
        # Of a large array, only the pages that one window of blocks fills are ever touched.
        memory = _at_least(scratch.decoded, room + postings + 1)
        flags = np.zeros(len(found), np.uint8)
        windows = postings // _AT_ONCE + 1
        for low, high in itertools.pairwise(universe * edge // windows for edge in range(windows + 1)):
            spans = np.full((len(cursors), 2), -1, np.int32)
            intersect(stream, self.coding, cursors, words.groups, low, high, spans, memory[room:], memory, flags, found)

    def _open_lists(self, words: QueryQgrams, buffer: Array) -> tuple[Array, Array]:
        """Each group's first and last lists, and the others too if those two are long. Returns a stream and cursors."""
        keys, groups = words
        coding = self.coding
        cursors = np.zeros(len(keys), CURSOR)
        wanted = np.zeros(len(keys), np.bool_)
        counts = cursors["count"]
        firsts = groups[:, 0]
        lasts = groups[:, -1]
        counts[:] = UNREAD
        wanted[firsts] = wanted[lasts] = True
        rows = np.flatnonzero(wanted)
        stream, starts, stops, used = self._fetch(keys[rows] >> coding.shift, buffer, 0)
        find_lists(stream, coding, keys, rows, starts, stops, cursors)

        wanted[groups[counts[firsts].astype(np.int64) * counts[lasts] > _FEW_FALSE * coding.universe]] = True
        if len(more := np.flatnonzero(wanted & (counts == UNREAD))):
            stream, starts, stops, still = self._fetch(keys[more] >> coding.shift, buffer if used else buffer[:0], used)
            if used and not still:  # the buffer is full, so all move to the mapped array
                more = np.flatnonzero(wanted)
                stream, starts, stops, _ = self._fetch(keys[more] >> coding.shift, buffer[:0], 0)
            find_lists(stream, coding, keys, more, starts, stops, cursors)
        return stream, cursors


def _at_least(scratch: Array, size: int) -> Array:
    return scratch if size <= len(scratch) else np.empty(size, scratch.dtype)
