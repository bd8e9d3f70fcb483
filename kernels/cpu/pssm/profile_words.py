"""List the words of three letters that reach a threshold at each row of a profile.

Recurrence  Each row's letters are tried from the best down, until the best of the following rows could not save a word.
Layout      A word's number has five bits for each letter. Its row is that of its last letter.
Range       Scores have 16 bits.
Result      Exact. Each word gets its rows in ascending order.
"""

import numpy as np

from gpublast.kernels.jit import kernel, uint64
from gpublast.kernels.layout import CODES, Array

_LETTER_BITS = 5


def list_words(scores: Array, first_row: int, threshold: int, places: Array, rows: Array) -> None:
    """Put each entry's row at its word's place in `rows`, and move that place on. Empty `rows` only count them."""
    ranked = scores.astype(np.int32) << _LETTER_BITS | np.arange(scores.shape[1], dtype=np.int32)
    ranked.sort()
    _list_words(ranked, first_row, threshold, places, rows)


@kernel
def _list_words(ranked: Array, first_row: int, threshold: int, places: Array, rows: Array) -> None:
    for row in range(2, len(ranked)):
        best_second = ranked[row - 1, -1] >> _LETTER_BITS
        best_third = ranked[row, -1] >> _LETTER_BITS
        for first in ranked[row - 2][::-1]:
            for_two = threshold - (first >> _LETTER_BITS)
            if best_second + best_third < for_two:
                break
            for second in ranked[row - 1][::-1]:
                for_one = for_two - (second >> _LETTER_BITS)
                if best_third < for_one:
                    break
                for third in ranked[row][::-1]:
                    if third >> _LETTER_BITS < for_one:
                        break
                    word = uint64((first % CODES * CODES + second % CODES) * CODES + third % CODES)
                    if len(rows):
                        rows[uint64(places[word])] = first_row + row
                    places[word] += 1
