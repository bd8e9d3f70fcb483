"""A column of texts, and one that is made of its subjects' deflines."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.kernels.layout import Array

if TYPE_CHECKING:
    from gpublast.db.outlines import Spelling

REMEMBERED_CELLS = 1 << 16  # of each column
_MANY_IN_ALL = 1 << 10  # subjects, from which the kernels of outlines are worth loading
_MANY_IN_BLOCK = 1 << 6  # and worth calling


class Texts(NamedTuple):
    """A column of texts. Each row has a range of the same UTF-8 data."""

    data: bytes
    starts: Array
    ends: Array

    def taken(self, rows: Array) -> "Texts":
        return Texts(self.data, self.starts[rows], self.ends[rows])


def as_texts(texts: Iterable[str], which: Array | slice = slice(None)) -> Texts:
    """Make a column whose row i has text number `which[i]`."""
    texts = list(texts)
    whole = "".join(texts)
    sized = texts if whole.isascii() else [text.encode(errors="surrogateescape") for text in texts]
    lengths = np.fromiter(map(len, sized), np.int64, len(texts))
    ends = lengths.cumsum()
    return Texts(whole.encode(errors="surrogateescape"), (ends - lengths)[which], ends[which])


class SubjectTexts:
    """Gives a text for each of a block's distinct subjects.

    `read` makes the texts of any subjects from their numbers. That is slow, so recent ones are kept. Where a block has
    many subjects, `spelling` makes the same texts from their outlines, and only the rest are read.
    """

    def __init__(self, read: Callable[[Array], Iterable[str]], spelling: "Spelling | None") -> None:
        self._read = read
        self._spelling = spelling
        self._known: dict[int, str] = {}
        self._count = 0

    def of(self, block: ResultBlock) -> Texts:
        numbers = block.subjects[0]
        self._count += len(numbers)
        if self._spelling is None or self._count < _MANY_IN_ALL or len(numbers) < _MANY_IN_BLOCK:
            return self._one_by_one(numbers)
        from gpublast.db.outlines import spell_outlines

        data, spans = spell_outlines(block.store, block.subject_outlines, self._spelling)
        starts, ends = spans.T
        if len(rest := np.flatnonzero(starts < 0)):
            others = self._one_by_one(numbers[rest])
            starts[rest] = len(data) + others.starts
            ends[rest] = len(data) + others.ends
            data += others.data
        return Texts(data, starts, ends)

    def _one_by_one(self, numbers: Array) -> Texts:
        known = self._known
        if len(known) > REMEMBERED_CELLS:
            known.clear()
        wanted = numbers.tolist()
        new = [number for number in wanted if number not in known]
        known.update(zip(new, self._read(np.array(new, np.int64)), strict=True))
        return as_texts(map(known.__getitem__, wanted))
