"""List the neighbourhoods of a profile's words, for the word scans.

Recurrence  A column's list starts as its best word, with what that scores above the threshold. Each letter in turn is
            changed for the next best, in every word that can afford it. kernels/common/twohit.py says when words hit.
Layout      A key is a number whose digits stand for a subject word's letters, the first highest.
Result      Exact, if a key has a digit for every letter. If not, a column is listed under each key that a hit may have.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.seed_protein.word_keys import Keys, keys_of
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array, Seeding

_USUAL_NEIGHBOURS = 1024  # memory that is not written costs nothing
_NONE = -1
_SLACK = 32  # a word in a list is its key, and from this bit on its score above the threshold


class Neighbours(NamedTuple):
    firsts: Array  # int32: where each key's columns start
    columns: Array  # int16, ascending for each key


class _Choices(NamedTuple):
    """What each row makes of the digits."""

    scores: Array
    ranked: Array  # the scores from best to worst
    digits: Array  # whose those are
    same: Array  # the row's own digit, if it has one


def list_neighbours(rows: Array, seeding: Seeding, most: int = np.iinfo(np.int32).max) -> Neighbours | None:
    """Of at most 32,768 columns. None if they have more than `most` neighbours."""
    keys = keys_of(seeding)
    table = seeding.words
    if len(table) > len(rows):  # a part of a PSSM
        table = table[rows]
        rows = np.arange(len(rows), dtype=rows.dtype)
    scores = np.ascontiguousarray(table[:, keys.examples], np.int64)
    digits = np.argsort(-scores, axis=1, kind="stable")
    is_same = scores & 15 == 0
    same = np.where(is_same.any(axis=1), is_same.argmax(axis=1), _NONE)
    choices = _Choices(scores, np.take_along_axis(scores, digits, axis=1), digits, same)
    rule = seeding.word_size, 16 * seeding.threshold - 15
    words = np.empty(keys.total + 1, np.int64)
    ends = np.zeros(len(rows) + 1, np.int64)
    room = _USUAL_NEIGHBOURS * len(rows)
    while True:
        listed = np.empty(min(room, most), np.uint32)
        firsts = np.zeros(keys.total + 1, np.int32)
        columns = np.empty(len(listed), np.int16)
        if _list(rows, choices, keys, *rule, words, listed, ends, firsts, columns):
            return Neighbours(firsts, columns[: firsts[-1]])
        if room >= most:
            return None
        room *= 4


@inline
def _list_one(rows: Array, choices: _Choices, keys: Keys, passing: int, words: Array) -> int:
    """List the neighbours of the word that these rows make, and return how many there are."""
    slack = own_slack = -passing
    key = own_key = 0
    has_own = True
    for at in range(len(rows)):
        row = uint64(rows[at])
        same = choices.same[row]
        has_own &= same != _NONE
        slack += choices.ranked[row, 0]
        own_slack += choices.scores[row, same] if keys.places[at] else choices.ranked[row, 0]
        key += choices.digits[row, 0] * keys.places[at]
        own_key += same * keys.places[at]
    words[0] = (slack << _SLACK) + key
    count = int(slack >= 0)
    for at in range(keys.length):
        ranked = choices.ranked[uint64(rows[at])]
        digits = choices.digits[uint64(rows[at])]
        start = 0
        for rank in range(1, len(ranked)):
            change = (ranked[rank] - ranked[rank - 1] << _SLACK) + (digits[rank] - digits[rank - 1]) * keys.places[at]
            stop = count
            for each in range(start, stop):
                word = words[uint64(each)] + change
                words[uint64(count)] = word
                count += word >= 0
            if count == stop:
                break
            start = stop
    words[count] = own_key
    return count + (has_own and own_slack < 0)


@kernel
def _list(
    rows: Array,
    choices: _Choices,
    keys: Keys,
    word_size: int,
    passing: int,
    words: Array,
    listed: Array,
    ends: Array,
    firsts: Array,
    columns: Array,
) -> bool:
    """List each column's keys, and from those each key's columns. False if there is no room."""
    count = 0
    starts = max(len(rows) - word_size + 1, 0)
    for column in range(starts):
        found = _list_one(rows[column : column + word_size], choices, keys, passing, words)
        if count + found > len(listed):
            return False
        for each in range(found):
            listed[uint64(count + each)] = words[uint64(each)]
        count += found
        ends[column + 1] = count
    for key in listed[:count]:
        firsts[key] += 1
    total = 0
    for key in range(len(firsts)):
        total += firsts[uint64(key)]
        firsts[uint64(key)] = total
    for column in range(starts - 1, -1, -1):
        for key in listed[ends[column] : ends[column + 1]]:
            firsts[key] -= 1
            columns[uint64(firsts[key])] = column
    return True
