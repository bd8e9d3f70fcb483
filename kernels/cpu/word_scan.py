"""The word scan, and the replay of its hits. kernels/common/words.py and word_replay.py describe the work.

Layout      Samples go through in groups, in three loops: keys that are present, their buckets, and their entries.
            The first two have no branch that depends on the data, so their cache misses overlap.
"""

import numpy as np
from numpy import int64

from gpublast.kernels.common.bits import owner, trailing_zeros, window
from gpublast.kernels.common.word_replay import SEED_COLUMNS, replay_words
from gpublast.kernels.common.words import WordRule, WordTable, is_present, key_of, report_hit
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array, Packed, Profile, Samples

_GROUP = 2048


def scan(table: WordTable, rule: WordRule, subjects: Packed, samples: Samples, most: int) -> tuple[Array, int]:
    cells, count = np.empty(most, np.int64), np.zeros(1, np.int64)
    _scan(table, rule, subjects, samples, np.empty((_GROUP, 4), np.int64), cells, count)
    return cells[: count[0]], int(count[0])


def replay(
    diagonals: Array,
    cells: Array,
    table: WordTable,
    rule: WordRule,
    profile: Profile,
    cutoffs: Array,
    xdrops: Array,
    subjects: Packed,
) -> Array:
    seeds, count = np.empty((len(cells), SEED_COLUMNS), np.int32), np.zeros(1, np.int64)
    _replay(diagonals, cells, table, rule, profile, cutoffs, xdrops, subjects, seeds, count)
    return seeds[: count[0]]


@inline
def _look_up(
    table: WordTable, rule: WordRule, words: Array, position: int, samples: int, mask: np.uint64, found: Array
) -> int:
    """Fill rows of `found` with position, key, first entry and that entry's number, and return how many."""
    rows, in_window, shift = 0, (32 - rule.key_span) // rule.stride + 1, uint64(2 * rule.stride & 63)
    for first in range(0, samples, 64):
        present, done, count = uint64(0), 0, min(64, samples - first)
        while done < count:
            bits = window(words, position + (first + done) * rule.stride)
            for sample in range(done, min(done + in_window, count)):
                present |= uint64(is_present(table, key_of(bits, mask, rule))) << uint64(sample)
                bits <<= shift
            done += in_window
        while present:
            at, present = position + (first + trailing_zeros(present)) * rule.stride, present & (present - uint64(1))
            found[uint64(rows), 0], found[uint64(rows), 1], rows = at, key_of(window(words, at), mask, rule), rows + 1
    for row in range(rows):
        found[row, 3] = table.buckets[uint64(found[row, 1] >> rule.bucket_shift)]
    for row in range(rows):
        found[row, 2] = table.entries[uint64(found[row, 3])]
    return rows


@kernel
def _scan(
    table: WordTable, rule: WordRule, subjects: Packed, samples: Samples, found: Array, cells: Array, count: Array
) -> None:
    words, starts = subjects
    for mask in table.masks:
        for run in range(len(samples.firsts)):
            subject, total = owner(starts, samples.firsts[run]), samples.before[run + 1] - samples.before[run]
            for done in range(0, total, _GROUP):
                first = samples.firsts[run] + done * rule.stride
                for row in range(_look_up(table, rule, words, first, min(_GROUP, total - done), mask, found)):
                    position, key, entry, at = found[row, 0], found[row, 1], found[row, 2], found[row, 3]
                    while position >= starts[uint64(subject + 1)]:
                        subject += 1
                    start, end = starts[uint64(subject)], starts[uint64(subject + 1)] - 1
                    while entry >> 32 <= key:  # the entries end with a key above all others
                        if entry >> 32 == key:
                            column = int(int64(entry & 0xFFFFFFFF))
                            report_hit(table, rule, words, column, position, start, end, mask, cells, count)
                        at += 1
                        entry = table.entries[uint64(at)]


@kernel
def _replay(
    diagonals: Array,
    cells: Array,
    table: WordTable,
    rule: WordRule,
    profile: Profile,
    cutoffs: Array,
    xdrops: Array,
    subjects: Packed,
    seeds: Array,
    count: Array,
) -> None:
    for diagonal in range(len(diagonals) - 1):
        replay_words(diagonal, diagonals, cells, table, rule, profile, cutoffs, xdrops, subjects, seeds, count)
