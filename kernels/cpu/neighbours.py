"""List the neighbourhoods of a profile's short words, for kernels/cuda/neighbour_scan.py. Exact.

A key is a subject word's letters at five bits each, the first highest. kernels/common/twohit.py says when words hit.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.radix import sort_by_upper
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import CODES, MASKED, Array, Seeding

LONGEST_WORD = 3
_MOST_ENTRIES = 1 << 24


class Neighbours(NamedTuple):
    firsts: Array  # int32: where each key's columns start
    columns: Array  # int32


def list_neighbours(rows: Array, seeding: Seeding) -> Neighbours | None:
    """None if the words are too long, or have too many neighbours."""
    if seeding.word_size > LONGEST_WORD:
        return None
    # A word of two letters gets a first one that always matches, and scores nothing.
    words = np.append(seeding.words, np.zeros((1, CODES), np.int32), axis=0)
    entries, keys = (
        np.empty(min(_MOST_ENTRIES, len(rows) * CODES**seeding.word_size), np.int64),
        CODES**seeding.word_size,
    )
    count = _list(rows, words, words.max(axis=1), seeding.word_size, 16 * seeding.threshold - 15, entries)
    if count > len(entries):
        return None
    entries = sort_by_upper(entries[:count], np.empty(count, np.int64), 0, keys)
    return Neighbours((entries >> 32).searchsorted(np.arange(keys + 1)).astype(np.int32), entries.astype(np.int32))


@kernel
def _list(rows: Array, words: Array, bests: Array, word_size: int, passing: int, entries: Array) -> int:
    count = 0
    for column in range(len(rows) - word_size + 1):
        first = words[rows[column] if word_size == LONGEST_WORD else len(words) - 1]
        second, third = rows[column + word_size - 2], rows[column + word_size - 1]
        for a in range(MASKED if word_size == LONGEST_WORD else 1):
            for b in range(MASKED if first[a] + bests[second] + bests[third] >= passing or first[a] & 15 == 0 else 0):
                two = first[a] + words[second, b]
                for c in range(MASKED if two + bests[third] >= passing or two & 15 == 0 else 0):
                    if two + words[third, c] >= passing or (two + words[third, c]) & 15 == 0:
                        if count == len(entries):
                            return count + 1
                        entries[count] = ((a * CODES + b) * CODES + c) << 32 | column
                        count += 1
    return count
