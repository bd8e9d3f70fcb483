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
from gpublast.kernels.layout import CODES, Array, Seeding

_USUAL_ENTRIES = 1 << 23  # memory that is not written costs nothing
_NONE = -1
_SLOTS = 1 << 15
_SLACK = 32  # a word in a list is its key, and from this bit on its score above the threshold


class Neighbours(NamedTuple):
    firsts: Array  # int32: where each key's columns start
    columns: Array  # uint16, ascending for each key


class _Choices(NamedTuple):
    """What each row makes of the digits."""

    scores: Array
    ranked: Array  # the scores from best to worst
    digits: Array  # whose those are
    same: Array  # the row's own digit, if it has one


def list_neighbours(
    rows: Array, seeding: Seeding, most: int = np.iinfo(np.int32).max, group: int = 1, filler: int = 0
) -> Neighbours | None:
    """Of at most 65,536 columns. None if they have more than `most` neighbours.

    Each key's columns are made up to whole groups, whose size is a power of 2, by fillers before them.
    """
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
    rule = seeding.word_size, 16 * seeding.threshold - 15, group, filler
    words = np.empty(keys.total + 1, np.int64)
    spans = np.zeros((len(rows), 2), np.int64)
    room = min(_USUAL_ENTRIES, keys.total * len(rows))
    while True:
        listed = np.empty(min(room, most), np.uint32)
        firsts = np.zeros(keys.total + 1, np.int32)
        columns = np.empty(len(listed) + (group - 1) * keys.total, np.uint16)
        if _list(rows, choices, keys, *rule, words, listed, spans, np.full(_SLOTS, _NONE, np.int32), firsts, columns):
            columns.resize(firsts[-1], refcheck=False)
            return Neighbours(firsts, columns)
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
    group: int,
    filler: int,
    words: Array,
    listed: Array,
    spans: Array,
    seen: Array,
    firsts: Array,
    columns: Array,
) -> bool:
    """List each column's keys, and from those each key's columns. False if there is no room.

    Columns with the same word share a span of `listed`. `seen` has the last column with each hash of a word.
    """
    count = entries = 0
    starts = max(len(rows) - word_size + 1, 0)
    for column in range(starts):
        slot = 0
        for at in range(word_size):
            slot = (slot * CODES + rows[uint64(column + at)]) % (_SLOTS - 1)
        earlier = seen[uint64(slot)]
        seen[uint64(slot)] = column
        is_known = earlier != _NONE
        for at in range(word_size * is_known):
            is_known &= rows[uint64(earlier + at)] == rows[uint64(column + at)]
        if is_known:
            start = spans[earlier, 0]
            stop = spans[earlier, 1]
        else:
            start = count
            stop = count = count + _list_one(rows[column : column + word_size], choices, keys, passing, words)
        entries += stop - start
        if entries > len(listed):
            return False
        for each in range(0 if is_known else stop - start):
            listed[uint64(start + each)] = words[uint64(each)]
        for each in range(start, stop):
            firsts[listed[uint64(each)]] += 1
        spans[column, 0] = start
        spans[column, 1] = stop
    total = 0
    for key in range(len(firsts)):
        for spare in range(total, total + (-firsts[uint64(key)] & group - 1)):
            columns[uint64(spare)] = filler
        total += firsts[uint64(key)] + group - 1 & -group
        firsts[uint64(key)] = total
    for column in range(starts - 1, -1, -1):
        for each in range(spans[column, 0], spans[column, 1]):
            key = listed[uint64(each)]
            firsts[key] -= 1
            columns[uint64(firsts[key])] = column
    for key in range(len(firsts)):
        firsts[uint64(key)] &= -group
    return True
