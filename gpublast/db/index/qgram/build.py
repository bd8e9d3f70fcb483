"""Build each chunk's part of the q-gram index, a range of q-grams at a time."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpublast.db.index.files import BuiltPart
from gpublast.db.index.qgram.layout import (
    ARRAYS,
    BLOCKS,
    CODECS,
    DEFAULT_CODEC,
    DIRECTORY,
    LISTS,
    LONGEST_WHOLE,
    OVERLAP,
    SPELLINGS,
    TAILS,
)
from gpublast.db.store import Store
from gpublast.kernels.cpu.qgram.postings import PostingCoding, encode
from gpublast.kernels.cpu.qgram.qgrams import RECENT, Grams, collect_grams, count_grams, drop_repeats
from gpublast.kernels.cpu.util.bitstream import SLACK
from gpublast.kernels.cpu.util.radix import sort_by_upper
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA, Alphabet

_BLOCK = 1 << 10  # a sequence that is not one block is cut into equal blocks of at most this
_BUCKET = 1 << 8  # the directory has at most one entry for this many letters
_AT_ONCE = 20 << 20  # postings that are sorted together, at 16 bytes each
_PLANNING_BITS = 12
_PART = 1 << 28  # positions of a finished database that share their lists
_STEP = 1 << 20


class IndexBuilder:
    """Takes a database's chunks in order."""

    def __init__(self, alphabet: Alphabet, q: int | None, codec: str | None, old: Store | None = None) -> None:
        """It goes on from the end of an old database, if there is one."""
        spelling = SPELLINGS[alphabet.name]
        self._grams = Grams(int(q or spelling.default_q), spelling.bits, spelling.stored)
        self._codec = codec or DEFAULT_CODEC
        facts = old.manifest.indexes["qgram"] if old else {}
        self._position = old.first_positions[-1] if old else 0
        self._postings = facts.get("postings", 0)
        self._bytes = facts.get("bytes", 0)
        self._carried = np.empty(0, np.uint8)  # the end of the last chunk, if its words run on into this one

    def summary(self) -> dict[str, Any]:
        return {"q": self._grams.q, "codec": self._codec, "postings": self._postings, "bytes": self._bytes}

    def count_bytes(self, stored: Mapping[str, int]) -> None:
        """Take note of a finished volume's bytes for each array."""
        self._bytes += sum(stored[name] for name in ARRAYS)

    def arrays(self, codes: Array, offsets: Array) -> dict[str, Array]:
        """Index the next chunk, whose codes and offsets are as `Chunk` has them."""
        carried = len(self._carried)
        reach = OVERLAP + self._grams.q - 1
        text = np.concatenate([self._carried, codes]) if carried else codes.view()
        text.flags.writeable = False
        edges = offsets - (self._position - carried)
        edges = np.append(0, edges) if edges[0] else edges
        starts = edges[:-1]
        ends = np.minimum(edges[1:] - 1, len(text))
        stops = ends.copy()
        if runs_on := edges[-1] > len(text):
            stops[-1] = max(starts[-1], len(text) - reach)
        self._carried = text[stops[-1] if runs_on else len(text) :].copy()
        self._position += len(codes)

        blocks, owners = _cut(starts, stops)
        covers = np.column_stack([blocks[:, 0], np.minimum(blocks[:, 1] + reach, ends[owners])])
        directory, lists = self._lists(text, covers)
        return {
            BLOCKS: (blocks - carried).astype("<i4"),
            TAILS: self._tails(text, blocks),
            DIRECTORY: directory,
            LISTS: lists,
        }

    def _tails(self, text: Array, blocks: Array) -> Array:
        """The last q - 1 letters of each block. At a sequence's end, no q-gram starts with them."""
        q, bits, digits = self._grams
        tails = np.zeros(len(blocks), "<u4")
        for back in range(1, q):
            has = blocks[:, 1] - back >= blocks[:, 0]
            tails[has] |= digits[text[blocks[has, 1] - back]].astype("<u4") << (back - 1) * bits
        return tails

    def _lists(self, text: Array, covers: Array) -> tuple[Array, Array]:
        gram_bits = self._grams.q * self._grams.bits
        bucket_bits = min(gram_bits, max(len(text) // _BUCKET, 1).bit_length() - 1)
        coding = PostingCoding(CODECS.index(self._codec), len(covers), gram_bits - bucket_bits)
        directory = np.zeros((1 << bucket_bits) + 1, "<i8")
        stream = bytearray(SLACK)
        bits = 0
        passes = list(self._passes(text, covers, gram_bits - min(bucket_bits, _PLANNING_BITS)))
        memory, spare = np.empty((2, max(most for *_, most in passes) + 1), np.int64)
        for low, high, _ in passes:
            count = collect_grams(text, covers, self._grams, low, high, np.full(RECENT, -1), memory)
            postings = sort_by_upper(memory[:count], spare, low, high)
            postings = postings[: drop_repeats(postings)]
            end = encode(postings, coding, directory, np.empty(0, np.uint8), bits)
            stream += bytes(-(-end // 8) + SLACK - len(stream))
            bits = encode(postings, coding, directory, np.frombuffer(stream, np.uint8), bits)
            self._postings += len(postings)
        return np.maximum.accumulate(directory), np.frombuffer(stream, np.uint8)

    def _passes(self, text: Array, covers: Array, shift: int) -> Iterator[tuple[int, int, int]]:
        """Ranges of q-grams, cut at multiples of 2**shift, each with a bound on its postings."""
        counts = np.zeros(1 << self._grams.q * self._grams.bits - shift, np.int64)
        count_grams(text, covers, self._grams, shift, counts)
        totals = np.append(0, counts.cumsum())
        low = 0
        while low < len(counts):
            high = max(low + 1, int(totals.searchsorted(totals[low] + _AT_ONCE, "right")) - 1)
            yield low << shift, high << shift, int(totals[high] - totals[low])
            low = high


class StoreIndexer:
    """Indexes a finished database, as if it had come in chunks of the largest size."""

    def __init__(self, store: Store, q: int | None, codec: str | None) -> None:
        self._store = store
        self._builder = IndexBuilder(store.alphabet, q, codec)
        self.summary = self._builder.summary

    def parts(self) -> Iterator[BuiltPart]:
        store = self._store
        total = store.first_positions[-1]
        for first in range(0, total, _PART):
            stop = min(first + _PART, total)
            low, high = store.subjects_at(np.array([first, stop - 1])).tolist()
            spans = store.spans(np.arange(low, high + 1))
            offsets = np.append(spans[spans[:, 0] >= first, 0], spans[-1, 1])
            yield BuiltPart(first, stop, self._builder.arrays(self._codes(first, stop), offsets))

    def _codes(self, first: int, stop: int) -> Array:
        codes = np.empty(stop - first, np.uint8)
        for low in range(first, stop, _STEP):
            step = low, min(low + _STEP, stop)
            read = self._store.bases(*step) << 4 if self._store.alphabet is DNA else self._store.letters(*step)
            codes[low - first :][: len(read)] = read
        return codes


def _cut(starts: Array, stops: Array) -> tuple[Array, Array]:
    """The (start, stop) of each block of these ranges, and the range that it is part of."""
    lengths = stops - starts
    counts = np.where(lengths > LONGEST_WHOLE, -(-lengths // _BLOCK), lengths > 0)
    owners = np.arange(len(counts)).repeat(counts)
    parts = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    edges = [starts[owners] + lengths[owners] * (parts + side) // counts[owners] for side in (0, 1)]
    return np.column_stack(edges), owners
