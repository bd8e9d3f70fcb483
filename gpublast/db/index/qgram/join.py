"""Find the parts of a database in which a batch's words can start."""

import threading

import numpy as np

from gpublast.db.index.qgram.cost import estimate
from gpublast.db.index.qgram.layout import CODECS, SPELLINGS
from gpublast.db.index.qgram.part import QgramPart, Scratch
from gpublast.db.index.qgram.words import grams_of, sort_words
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.kernels.cpu.qgram.qgrams import Grams
from gpublast.kernels.layout import Array

_RARE = b"TCGCGTACGATCGTACGCGTTAC"  # in either alphabet


class QgramIndex:
    """A database's index. Threads may share it.

    Letters are a batch's contexts end to end, as uint8 codes. A code that is not a definite letter is in no word.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._facts = store.manifest.indexes["qgram"]
        if self._facts["codec"] not in CODECS:
            raise DatabaseError(f"the index's codec {self._facts['codec']!r} needs a newer gpublast")
        spelling = SPELLINGS[store.alphabet.name]
        self._grams = Grams(self._facts["q"], spelling.bits, spelling.definite)
        self._largest = int(np.diff(store.first_positions).argmax())  # the chunk that estimates go by
        self._parts: dict[int, QgramPart] = {}
        self._idle: list[Scratch] = []
        self._lock = threading.Lock()

    def load(self) -> None:
        """Load the kernels and the first chunk's directory, so that the first join costs what later ones do."""
        self._part(0).load()
        letters = self._store.alphabet.encode(_RARE[: self._grams.q + 8])
        self._join(letters[:0], self._grams.q, 1)
        self._join(letters, len(letters), 1)
        self.estimate(letters, len(letters))

    def join(self, letters: Array, word_size: int) -> Array:
        """Sorted, disjoint (start, stop) positions, each within a sequence. Every word that occurs starts in one."""
        return self._join(letters, word_size, self._store.chunks)

    def estimate(self, letters: Array, word_size: int) -> tuple[float, float]:
        """About how many seconds `join` would take, and the share of the database's letters that it would return."""
        return estimate(self._store, self._part(self._largest), self._grams, letters, word_size)

    def _join(self, letters: Array, word_size: int, chunks: int) -> Array:
        words = sort_words(grams_of(letters, self._grams, word_size), self._grams)
        firsts = self._store.first_positions
        with self._lock:
            scratch = self._idle.pop() if self._idle else Scratch.make()
        parts = [self._part(chunk).ranges(words, word_size, scratch) + firsts[chunk] for chunk in range(chunks)]
        self._idle.append(scratch)
        return _merged(np.concatenate(parts))

    def _part(self, chunk: int) -> QgramPart:
        if chunk not in self._parts:
            self._parts[chunk] = QgramPart(self._store, chunk, self._grams, CODECS.index(self._facts["codec"]))
        return self._parts[chunk]


def _merged(ranges: Array) -> Array:
    """Join the ranges that touch. Those of different sequences never do, as a sentinel lies between them."""
    is_edge = np.ones(ranges.shape, np.bool_)
    is_edge[1:, 0] = is_edge[:-1, 1] = ranges[1:, 0] != ranges[:-1, 1]
    merged: Array = ranges[is_edge].reshape(-1, 2)
    return merged
