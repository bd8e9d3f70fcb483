"""Find the parts of a database in which a batch's words can start."""

import math
import threading

import numpy as np

from gpublast.db.index.files import Part
from gpublast.db.index.qgram.cost import estimate
from gpublast.db.index.qgram.layout import CODECS, SPELLINGS
from gpublast.db.index.qgram.lists import at_most
from gpublast.db.index.qgram.part import QgramPart, Scratch
from gpublast.db.index.qgram.words import grams_of, sort_words
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.kernels.cpu.qgram.qgrams import Grams
from gpublast.kernels.layout import Array


class QgramIndex:
    """The half of a `WordIndex` that lists every q-gram. Threads may share it."""

    def __init__(self, store: Store, parts: list[Part]) -> None:
        self._stored = parts
        if unknown := {part.facts["codec"] for part in parts} - set(CODECS):
            raise DatabaseError(f"the index's codec {min(unknown)!r} needs a newer gpublast")
        spelling = SPELLINGS[store.alphabet.name]
        self._grams = Grams(parts[0].facts["q"], spelling.bits, spelling.definite)
        self._parts: dict[int, QgramPart] = {}
        self._idle: list[Scratch] = []
        self._lock = threading.Lock()
        self.letters_read = 0

    def join(self, letters: Array, word_size: int, most: float = math.inf) -> Array | None:
        words = sort_words(grams_of(letters, self._grams, word_size), self._grams)
        with self._lock:
            scratch = self._idle.pop() if self._idle else Scratch.make()
        found = (self._part(n).ranges(words, word_size, scratch) + part.first for n, part in enumerate(self._stored))
        blocks = at_most(most, found)
        self._idle.append(scratch)
        return None if blocks is None else _merged(blocks)

    def estimate(self, letters: Array, word_size: int) -> tuple[float, float]:
        largest = int(np.argmax([part.positions for part in self._stored]))
        return estimate(self._stored, self._part(largest), self._grams, letters, word_size)

    def _part(self, number: int) -> QgramPart:
        if number not in self._parts:
            stored = self._stored[number]
            self._parts[number] = QgramPart(stored.group, self._grams, CODECS.index(stored.facts["codec"]))
        return self._parts[number]


def _merged(ranges: Array) -> Array:
    """Join the ranges that touch. Those of different sequences never do, as a sentinel lies between them."""
    is_edge = np.ones(ranges.shape, np.bool_)
    is_edge[1:, 0] = is_edge[:-1, 1] = ranges[1:, 0] != ranges[:-1, 1]
    merged: Array = ranges[is_edge].reshape(-1, 2)
    return merged
