"""List the neighbourhoods of a profile's short words, for the word scans. Exact.

A key is a subject word's letters at five bits each, the first highest. kernels/common/twohit.py says when words hit.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import CODES, MASKED, Array, Seeding

LONGEST_WORD = 3
_MOST_ENTRIES = 1 << 24
_USUAL_NEIGHBOURS = 64
_NONE = -1


class Neighbours(NamedTuple):
    firsts: Array  # int32: where each key's columns start
    columns: Array  # int32, ascending for each key


def list_neighbours(rows: Array, seeding: Seeding, most: int = _MOST_ENTRIES) -> Neighbours | None:
    """None if the words are too long, or have too many neighbours."""
    if seeding.word_size > LONGEST_WORD:
        return None
    table = seeding.words
    if len(table) > len(rows):  # a part of a PSSM
        table = table[rows]
        rows = np.arange(len(rows), dtype=rows.dtype)
    # A word of two letters gets a first one that matches only a sentinel, and scores nothing.
    blank = np.where(np.arange(MASKED) == 0, 0, -(1 << 26) - 1)
    words = np.vstack([table[:, :MASKED], blank])
    letters = np.argsort(-words, axis=1, kind="stable")
    is_same = words & 15 == 0
    ranked = np.take_along_axis(words, letters, axis=1)
    tables = words, ranked, letters, np.where(is_same.any(axis=1), is_same.argmax(axis=1), _NONE)
    room = _USUAL_NEIGHBOURS * len(rows)
    while True:
        keys = np.empty(min(room, most), np.uint16)
        columns = np.empty(min(room, most), np.int32)
        firsts = np.zeros(CODES**seeding.word_size + 1, np.int32)
        ends = np.zeros(len(rows), np.int64)
        if _list(rows, *tables, seeding.word_size, 16 * seeding.threshold - 15, keys, ends, firsts, columns):
            return Neighbours(firsts, columns[: firsts[-1]])
        if room >= most:
            return None
        room *= 4


@inline
def _invert(keys: Array, ends: Array, firsts: Array, columns: Array) -> None:
    """From each column's keys to each key's columns."""
    for key in keys:
        firsts[key] += 1
    for key in range(1, len(firsts)):
        firsts[uint64(key)] += firsts[uint64(key - 1)]
    column = len(ends) - 1
    for entry in range(len(keys) - 1, -1, -1):
        while column and ends[uint64(column - 1)] > entry:
            column -= 1
        key = keys[uint64(entry)]
        firsts[key] -= 1
        columns[uint64(firsts[key])] = column


@kernel
def _list(
    rows: Array,
    words: Array,
    ranked: Array,
    letters: Array,
    same: Array,
    word_size: int,
    passing: int,
    keys: Array,
    ends: Array,
    firsts: Array,
    columns: Array,
) -> bool:
    """`ranked` has each row of `words` from best to worst, and `letters` whose they are. False if there is no room."""
    count = 0
    for column in range(len(rows) - word_size + 1):
        x = uint64(rows[column] if word_size == LONGEST_WORD else len(words) - 1)
        y = uint64(rows[column + word_size - 2])
        z = uint64(rows[column + word_size - 1])
        for a in range(MASKED):
            if ranked[x, a] + ranked[y, 0] + ranked[z, 0] < passing:
                break
            for b in range(MASKED):
                wanted = passing - ranked[x, a] - ranked[y, b]
                key = (letters[x, a] * CODES + letters[y, b]) * CODES
                if ranked[z, 0] < wanted:
                    break
                if count + MASKED >= len(keys):
                    return False
                for c in range(MASKED):
                    if ranked[z, c] < wanted:
                        break
                    keys[uint64(count)] = key + letters[z, c]
                    count += 1
        if (
            min(same[x], same[y], same[z]) != _NONE
            and words[x, same[x]] + words[y, same[y]] + words[z, same[z]] < passing
        ):
            if count == len(keys):
                return False
            keys[count] = (same[x] * CODES + same[y]) * CODES + same[z]
            count += 1
        ends[column] = count
    for column in range(max(len(rows) - word_size + 1, 0), len(rows)):
        ends[column] = count
    _invert(keys[:count], ends, firsts, columns)
    return True
