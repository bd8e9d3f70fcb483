"""Build the sampled index from a database's finished volumes, in two passes over each part."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpublast.db.index.files import BuiltPart
from gpublast.db.index.qgram.layout import SAMPLED_DIRECTORY, SAMPLED_FACTS, SAMPLED_LISTS
from gpublast.db.store import Store
from gpublast.execution.limits import thread_count
from gpublast.execution.scheduler import within_threads
from gpublast.kernels.cpu.qgram.sample_lists import BLOCK_BITS, Table, add_samples
from gpublast.kernels.cpu.qgram.sampling import WORD, Q, sample_words
from gpublast.kernels.cpu.util.bitstream import SLACK
from gpublast.kernels.cpu.util.twobit import unpack
from gpublast.kernels.layout import Array

_PART = 4_000_000_000  # positions; a search looks each of its samples up once in each part
_STEP = 1 << 20
_BITS_FOR_A_LETTER = 3.95  # which leaves room for the checksums within half a byte
_WIDEST = 32
_LEAST_TAG_BITS = 2


class SampledBuilder:
    """Indexes the positions from `first` on."""

    def __init__(self, store: Store, first: int, threads: int | None) -> None:
        self._store = store
        self._first = first
        self._threads = thread_count(threads)
        self._postings = 0

    def summary(self) -> dict[str, Any]:
        return {"q": Q, "word_size": WORD, "postings": self._postings}

    def parts(self) -> Iterator[BuiltPart]:
        total = self._store.first_positions[-1]
        for first in range(self._first, total, _PART):
            stop = min(first + _PART, total)
            yield BuiltPart(first, stop, self._arrays(first, stop))

    def _arrays(self, first: int, stop: int) -> dict[str, Array]:
        """Entries are as wide as half a byte for each letter allows. Wider ones give fewer false candidates."""
        blocks = (stop - first + WORD >> BLOCK_BITS) + 1
        directory = np.zeros(blocks + 1, "<u4")
        self._add_all(first, stop, Table.of(blocks, _WIDEST), directory[1:], np.empty(0, np.uint8))
        np.cumsum(directory, out=directory)
        postings = int(directory[-1])
        letters = (stop - first) * self._store.manifest.letters / self._store.first_positions[-1]
        affordable = int((_BITS_FOR_A_LETTER * letters - 8 * directory.nbytes) / max(postings, 1))
        width = min(max(affordable, blocks.bit_length() + _LEAST_TAG_BITS), _WIDEST)
        lists = np.zeros(-(-postings * width // 8) + SLACK, np.uint8)
        self._add_all(first, stop, Table.of(blocks, width), directory[:-1].copy(), lists)
        self._postings += postings
        facts = np.array([stop - first, first, width], "<i8")
        return {SAMPLED_FACTS: facts, SAMPLED_DIRECTORY: directory, SAMPLED_LISTS: lists}

    def _add_all(self, first: int, stop: int, table: Table, ends: Array, lists: Array) -> None:
        starts = range(first, stop, _STEP)
        units = (functools.partial(self._samples, start, min(start + _STEP, stop)) for start in starts)
        with within_threads(self._threads) as scheduler:
            for start, (hashes, places) in zip(starts, scheduler.map(units), strict=True):
                add_samples(hashes, places, start - first, table, ends, lists)

    def _samples(self, start: int, stop: int) -> tuple[Array, Array]:
        """Sample the words that start here. What lies between sequences passes for bases, and adds a few samples."""
        span = [start, min(stop + WORD, self._store.first_positions[-1])]
        return sample_words(unpack(self._store.read_packed(np.array([span])), np.ones(1, bool)).letters)
