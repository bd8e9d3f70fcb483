"""The lowest score of the words that a profile database lists at each of some rows. No file holds its thresholds.

Recurrence  Each word's rows ascend, so a binary search finds those that are in the range.
Layout      The cells and the overflow are those of db/profiles/lookup_table.py, which has checked their offsets.
Range       32 bits. A row with no word gets NO_HIT.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import CODES, NO_HIT, Array

_IN_CELL = 3


def lowest_listed(cells: Array, overflow: Array, words: Array, scores: Array, first_row: int) -> Array:
    """Only these words count, each at the row of its last letter. `scores` has the rows from `first_row` on."""
    lowest = np.full(len(scores), NO_HIT, np.int32)
    _lowest_listed(cells, overflow, words, scores, first_row, lowest)
    return lowest


@inline
def _take(rows: Array, letters: tuple[int, int, int], scores: Array, first_row: int, lowest: Array) -> None:
    low = 0
    size = len(rows)
    while size > 1:
        half = size >> 1
        low += half * (rows[uint64(low + half)] < first_row)
        size -= half
    for at in range(low, len(rows)):
        row = rows[uint64(at)] - first_row
        if row >= len(scores):
            break
        if row >= len(letters) - 1:
            score = 0
            for back in range(len(letters)):
                score += scores[uint64(row - back), uint64(letters[back])]
            lowest[uint64(row)] = min(lowest[uint64(row)], score)


@kernel
def _lowest_listed(cells: Array, overflow: Array, words: Array, scores: Array, first_row: int, lowest: Array) -> None:
    for word in words:
        letters = word % CODES, word // CODES % CODES, word // CODES // CODES
        count = cells[word, 0]
        _take(cells[word][1 : 1 + (count if count <= _IN_CELL else 1)], letters, scores, first_row, lowest)
        if count > _IN_CELL:
            _take(overflow[cells[word, 2] // overflow.itemsize :][: count - 1], letters, scores, first_row, lowest)
