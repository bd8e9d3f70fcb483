"""The q-gram index as a search sees it: the lists that serve a word size, in the positions of the search's store."""

import math
from typing import Protocol

import numpy as np

from gpublast.db.index.stored import indexed_store, indexes_of
from gpublast.db.store import Store
from gpublast.kernels.layout import Array

_FOR_A_BLOCK = 200  # bytes, with the copies that are made of its range on its way to a work unit


class Lists(Protocol):
    """One half of the q-gram index. Its methods are those of `WordIndex`, in the positions that it was made from."""

    letters_read: int

    def join(self, letters: Array, word_size: int, most: float) -> Array | None: ...

    def estimate(self, letters: Array, word_size: int) -> tuple[float, float]: ...


class WordIndex:
    """Letters are a batch's contexts end to end, as uint8 codes. A code that is not a definite letter is in no word."""

    def __init__(self, store: Store, indexed: Store, lists: Lists) -> None:
        self._store = store
        self._indexed = indexed
        self.lists = lists

    def join(self, letters: Array, word_size: int, memory: float = math.inf) -> Array | None:
        """Return sorted, disjoint (start, stop) positions, each within a sequence that the store's selection keeps.

        Every word that occurs in those sequences starts in one of the ranges.
        Return None if they would take more than so many bytes.
        """
        store = self._store
        if (ranges := self.lists.join(letters, word_size, memory / _FOR_A_BLOCK)) is None:
            return None
        is_whole = all(member.kept is None for member in store.members)
        if is_whole and not store.selection and store.has_gaps == self._indexed.has_gaps:
            return ranges
        oids = self._indexed.subjects_at(ranges[:, 0])
        numbers = self._numbers_of(oids)
        rows = np.flatnonzero(numbers >= 0)
        if store.selection:
            rows = rows[store.selection.subset.has(numbers[rows])]
        moved: Array = ranges[rows] + (store.spans(numbers[rows]) - self._indexed.spans(oids[rows]))[:, :1]
        return moved

    def estimate(self, letters: Array, word_size: int) -> tuple[float, float]:
        """Return about how many seconds `join` would take, and the share of the letters that it would return."""
        return self.lists.estimate(letters, word_size)

    def _numbers_of(self, oids: Array) -> Array:
        """Return the store's numbers for these sequences of whole volumes, or -1 where an alias leaves one out."""
        numbers = np.full(len(oids), -1)
        first_oid = first = 0
        for member in (member for member in self._store.members if member.chunks):
            rows = np.arange(*oids.searchsorted([first_oid, first_oid + member.sequences]))
            if member.kept is None:
                numbers[rows] = first + oids[rows] - first_oid
            elif len(rows := rows[member.kept.has(oids[rows] - first_oid)]):
                numbers[rows] = first + member.kept.ranks(oids[rows] - first_oid)
            first_oid += member.sequences
            first += member.manifest.sequences
        return numbers


def open_index(store: Store, word_size: int) -> WordIndex | None:
    """Open the best lists for these words, if there are any. Their kernels are imported only then."""
    indexes = indexes_of(store, "qgram")
    if "sampled" in indexes and word_size >= indexes["sampled"][0].facts["word_size"]:
        from gpublast.db.index.sampled.join import SampledIndex

        indexed = indexed_store(store, "sampled")
        return WordIndex(store, indexed, SampledIndex(indexed, indexes["sampled"]))
    if "qgram" in indexes:
        from gpublast.db.index.qgram.join import QgramIndex

        indexed = indexed_store(store, "qgram")
        return WordIndex(store, indexed, QgramIndex(indexed, indexes["qgram"]))
    return None
