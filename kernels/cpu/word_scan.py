"""The word scan, and the replay of its hits. kernels/common/words.py and word_replay.py describe the work.

Layout      Samples go through in groups, a loop for each step: keys that are present, their buckets, their entries,
            and the letters around those. Each loop asks for the memory that the next will read.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64

from gpublast.kernels.common.bits import Bits, owner, trailing_zeros, window
from gpublast.kernels.common.word_replay import SEED_COLUMNS, replay_words
from gpublast.kernels.common.words import LOW_BITS, WordRule, WordTable, differences, is_present, key_of, report_hit
from gpublast.kernels.cpu.prefetch import prefetch
from gpublast.kernels.cpu.vectors import LANES
from gpublast.kernels.cpu.word_lanes import KEYS, MOST_SCORE, hopeful_hits, present_keys
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array, Packed, Profile, Samples

_GROUP, _HITS = 1024, 256
_ENTRIES = 3  # read before asking whether a key has more
_SIFTED_STRIDE = 3
_AHEAD = 4  # cells of the replay
_LOWER = 0xFFFFFFFF


class _Work(NamedTuple):
    keys: Array
    samples: Array  # key << 32 | position
    firsts: Array  # where each one's bucket starts
    hits: Array  # column << 32 | position
    flanks: Array
    is_plain: bool  # the batch has no ambiguous letter


def scan(table: WordTable, rule: WordRule, subjects: Packed, samples: Samples, most: int) -> tuple[Array, int]:
    cells, count = np.empty(most, np.int64), np.zeros(1, np.int64)
    is_plain = not np.bitwise_or.reduce(table.flags) & ~LOW_BITS
    listed, firsts = np.zeros((2, _GROUP), np.int64)
    hits, flanks = np.zeros(_HITS, np.int64), np.zeros(_HITS, np.uint64)
    work = _Work(np.zeros(64, np.uint64), listed, firsts, hits, flanks, is_plain)
    _scan(table, rule, subjects, samples, work, cells, count)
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
def _present(
    table: WordTable, rule: WordRule, words: Array, position: int, samples: int, mask: Bits, keys: Array
) -> Bits:
    """A bit for each of up to 64 samples, set if its key is present."""
    present, done = uint64(0), 0
    while (KEYS - 1) * rule.stride + rule.key_span <= 32 and done + KEYS <= samples:
        bits, hashing = window(words, position + done * rule.stride), (mask, rule.multiplier, rule.key_bits)
        present |= present_keys(table.present, bits, rule.stride, rule.key_span, *hashing) << uint64(done)
        done += KEYS
    for sample in range(done, samples):
        key = keys[uint64(sample)] = key_of(window(words, position + sample * rule.stride), mask, rule)
        prefetch(table.present, key >> uint64(6))
    for sample in range(done, samples):
        present |= uint64(is_present(table, keys[uint64(sample)])) << uint64(sample)
    return present


@inline
def _look_up(
    table: WordTable, rule: WordRule, words: Array, position: int, samples: int, mask: Bits, work: _Work
) -> int:
    """List the position, key and first entry of the samples that are present, and return how many."""
    rows = 0
    for first in range(0, samples, 64):
        present = _present(
            table, rule, words, position + first * rule.stride, min(64, samples - first), mask, work.keys
        )
        while present:
            at, present = position + (first + trailing_zeros(present)) * rule.stride, present & (present - uint64(1))
            key = int64(key_of(window(words, at), mask, rule))
            prefetch(table.buckets, key >> rule.bucket_shift)
            work.samples[uint64(rows)], rows = key << 32 | at, rows + 1
    for row in range(rows):
        work.firsts[row] = table.buckets[uint64(work.samples[row] >> 32 + rule.bucket_shift)]
        prefetch(table.entries, work.firsts[row])
        prefetch(table.entries, work.firsts[row] + _ENTRIES - 1)
    return rows


@inline
def _three_entries(entries: Array, at: int) -> tuple[int, int, int]:
    """The last entry, whose key is above all others, stands for those past it."""
    last = len(entries) - 1
    return entries[uint64(at)], entries[uint64(min(at + 1, last))], entries[uint64(min(at + 2, last))]


@inline
def _ask_for(table: WordTable, column: int, with_flags: bool) -> None:
    for word in (column >> 5, (column >> 5) + 3):
        prefetch(table.bases, word)
        if with_flags:
            prefetch(table.flags, word)


@inline
def _flanks(table: WordTable, words: Array, column: int, position: int, span: int, is_plain: bool) -> Bits:
    """As `hopeful_hits` takes them. Near an ambiguous letter, all count as matches."""
    if not is_plain:
        at, flags = uint64(column >> 5), uint64(0)
        for word in range(4):
            flags |= table.flags[at + uint64(word)]
        if flags & ~LOW_BITS:
            return uint64(0)
    left = differences(table, words, column - 32, position - 32)
    return left | differences(table, words, column + span, position + span) << uint64(1)


@step
def _report(
    table: WordTable, rule: WordRule, subjects: Packed, mask: Bits, work: _Work, hits: int, cells: Array, count: Array
) -> None:
    """Where most hits are whole words by chance, vectors rule out nearly all of them first."""
    (words, starts), subject = subjects, owner(subjects.starts, work.hits[0] & _LOWER)
    is_sifted = rule.is_contiguous and rule.window == 0 and rule.stride <= _SIFTED_STRIDE
    is_sifted &= max(rule.reward, -rule.penalty) <= MOST_SCORE
    for hit in range(hits):
        _ask_for(table, work.hits[hit] >> 32, not (is_sifted and work.is_plain))
    for hit in range(hits * is_sifted):
        work.flanks[hit] = _flanks(
            table, words, work.hits[hit] >> 32, work.hits[hit] & _LOWER, rule.key_span, work.is_plain
        )
    limits = min(rule.least_cutoff - rule.key_span * rule.reward, 32767), min(rule.most_xdrop, 32767)
    for first in range(0, hits, LANES):
        left = (uint64(1) << uint64(min(hits - first, LANES))) - uint64(1)
        if is_sifted:
            left &= hopeful_hits(work.flanks, first, rule.reward, rule.penalty, *limits)
        while left:
            hit, left = work.hits[uint64(first + trailing_zeros(left))], left & (left - uint64(1))
            column, position = hit >> 32, hit & _LOWER
            while position < starts[uint64(subject)]:  # runs may overlap
                subject -= 1
            while position >= starts[uint64(subject + 1)]:
                subject += 1
            start, end = starts[uint64(subject)], starts[uint64(subject + 1)] - 1
            report_hit(table, rule, words, column, position, start, end, mask, cells, count)


@kernel
def _scan(
    table: WordTable, rule: WordRule, subjects: Packed, samples: Samples, work: _Work, cells: Array, count: Array
) -> None:
    for mask in table.masks:
        hits = any_int(0)
        for run in range(len(samples.firsts)):
            total = samples.before[run + 1] - samples.before[run]
            for done in range(0, total, _GROUP):
                first = samples.firsts[run] + done * rule.stride
                for row in range(_look_up(table, rule, subjects.words, first, min(_GROUP, total - done), mask, work)):
                    key, position, at, entry = work.samples[row] >> 32, work.samples[row] & _LOWER, work.firsts[row], 0
                    while entry >> 32 <= key:
                        three, at = _three_entries(table.entries, at), at + _ENTRIES
                        for entry in three:
                            work.hits[uint64(hits)] = entry << 32 | position
                            hits += entry >> 32 == key
                        if hits > _HITS - _ENTRIES:
                            _report(table, rule, subjects, mask, work, hits, cells, count)
                            hits = 0
        if hits:
            _report(table, rule, subjects, mask, work, hits, cells, count)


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
        cell = cells[uint64(min(diagonals[diagonal] + _AHEAD, len(cells) - 1))]
        position = cell & _LOWER
        _ask_for(table, position - (cell >> 32), True)
        prefetch(profile.rows, position - (cell >> 32))
        prefetch(subjects.words, (position >> 5) + 1)
        replay_words(diagonal, diagonals, cells, table, rule, profile, cutoffs, xdrops, subjects, seeds, count)
