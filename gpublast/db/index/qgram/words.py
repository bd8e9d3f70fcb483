"""A batch's words, as the sorted q-grams that the index is asked for."""

from typing import NamedTuple

import numpy as np

from gpublast.db.index.qgram.layout import OVERLAP
from gpublast.kernels.common.buffers import until_it_fits
from gpublast.kernels.cpu.qgram.qgrams import Grams, Grouping, group_words
from gpublast.kernels.cpu.util.radix import sort_by_upper
from gpublast.kernels.layout import Array

_MOST_LISTS = 4  # for a group of words


class QueryQgrams(NamedTuple):
    keys: Array  # int64, sorted and distinct: q-grams, or whole words if they are shorter
    groups: Array  # int32 [group, list]: rows of `keys`. A block that holds a word is in all the lists of its group.


def grams_of(letters: Array, grams: Grams, word_size: int) -> Array:
    """A row of q-grams for each group of consecutive words. A word up to q letters long is a row of its own."""
    grams = grams._replace(q=min(grams.q, word_size))
    span = min(word_size - grams.q, OVERLAP) + 1
    width = min(span, _MOST_LISTS)
    stride = span // width
    grouping = Grouping(min(word_size, len(letters) + 1), span, stride)
    letters = np.ascontiguousarray(letters).view()
    letters.flags.writeable = False

    def run(capacity: int) -> tuple[Array, int]:
        groups = np.empty((capacity, width), np.int32)
        return groups, group_words(letters, grams, grouping, np.empty(len(letters), np.int32), groups)

    return until_it_fits(run, len(letters) // stride + 1)


def sort_words(groups: Array, grams: Grams) -> QueryQgrams:
    """Number the distinct q-grams of `grams_of`."""
    places = groups.ravel().astype(np.int64)
    places <<= 32
    places |= np.arange(len(places))
    places = sort_by_upper(places, np.empty_like(places), 0, 1 << grams.q * grams.bits)
    ordered = places >> 32
    is_new = np.ones(len(places), np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    rows = np.empty(groups.size, np.int32)
    places &= 2**32 - 1
    rows[places] = is_new.cumsum(dtype=np.int32) - 1
    return QueryQgrams(ordered[is_new], rows.reshape(groups.shape))
