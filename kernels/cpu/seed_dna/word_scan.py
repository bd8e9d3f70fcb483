"""The word scan, and the replay of its hits. kernels/common/words.py and word_replay.py describe the work.

Layout      The tables are far larger than the cache. So samples go through in groups, with a short loop that has no
            branch for each step: keys that are present, their chains, and the letters around those. Many misses
            are then under way at once.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64

from gpublast.kernels.common.bits import Bits, owner, trailing_zeros, window
from gpublast.kernels.common.word_replay import NO_EDGES, SEED_COLUMNS, replay_words
from gpublast.kernels.common.words import LOW_BITS, WordRule, WordTable, is_present, key_of, report_hit, slot_of
from gpublast.kernels.cpu.seed_dna.wanted_hits import Wanted, take_wanted
from gpublast.kernels.cpu.seed_dna.word_lanes import (
    FLANK,
    HITS,
    KEYS,
    MOST_REWARD,
    hopeful_hits,
    make_fours,
    store_flanks,
    store_samples,
)
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.simd.vectors import aligned
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array, Packed, Profile, Samples

_GROUP = 512
_QUEUE = 4 * _GROUP
_FEW = 48  # chains, which would wait for memory by turns
_SIFTED_STRIDE = 3
_AHEAD = 24  # memory is prefetched this many items before its use
_CELLS_AHEAD = 4
_LOWER = 0xFFFFFFFF


class _Work(NamedTuple):
    wanted: Wanted
    samples: Array  # position << 32 | key
    hits: Array  # the same for those that are present, and then position << 32 | link
    flanks: Array
    hopeful: Array
    fours: Array
    is_plain: bool  # the batch has no ambiguous letter


def scan(
    table: WordTable, rule: WordRule, subjects: Packed, samples: Samples, wanted: Wanted, most: int
) -> tuple[Array, int]:
    cells = np.empty(most, np.int64)
    count = np.zeros(1, np.int64)
    listed, hits, hopeful = np.zeros((3, _QUEUE + _AHEAD), np.int64)
    flanks = aligned(FLANK * (_QUEUE + HITS), np.int64)
    work = _Work(
        wanted,
        listed,
        hits,
        flanks,
        hopeful,
        make_fours(rule.reward, rule.penalty),
        not np.bitwise_or.reduce(table.flags) & ~LOW_BITS,
    )
    _scan(table, rule, subjects, samples, work, cells, count)
    return cells[: count[0]], int(count[0])


def replay(
    diagonals: Array,
    cells: Array,
    states: Array,
    table: WordTable,
    rule: WordRule,
    profile: Profile,
    cutoffs: Array,
    xdrops: Array,
    subjects: Packed,
    edges: Array = NO_EDGES,
) -> Array:
    seeds = np.empty((len(cells), SEED_COLUMNS), np.int32)
    count = np.zeros(1, np.int64)
    _replay(diagonals, cells, states, table, rule, profile, cutoffs, xdrops, subjects, edges, seeds, count)
    return seeds[: count[0]]


@inline
def _look_up(
    table: WordTable, rule: WordRule, words: Array, first: int, samples: int, template: int, work: _Work, hits: int
) -> int:
    """Add the samples that are present to so many hits, and return how many there are then."""
    mask = table.masks[template]
    done = 0
    while (KEYS - 1) * rule.stride + rule.key_span <= 32 and done + KEYS <= samples:
        position = first + done * rule.stride
        hashing = (rule.key_span, mask, rule.multiplier, rule.key_bits)
        place = position << 32 | template << rule.key_bits
        store_samples(work.samples, done, window(words, position), place, rule.stride, hashing)
        done += KEYS
    for sample in range(done, samples):
        position = first + sample * rule.stride
        key = key_of(window(words, position), template, mask, rule)
        work.samples[uint64(sample)] = position << 32 | int64(key)
        prefetch(table.present, key >> uint64(6))
    for group in range(0, samples, 64):
        present = uint64(0)  # a store whose place hung on a look-up could make the next look-up wait
        for sample in range(min(group + 64, samples) - 1, group - 1, -1):
            present = present << uint64(1) | uint64(is_present(table, uint64(work.samples[uint64(sample)] & _LOWER)))
        while present:
            work.hits[uint64(hits)] = work.samples[uint64(group + trailing_zeros(present))]
            present = present & (present - uint64(1))
            hits = hits + 1
    return hits


@inline
def _cell_of(hit: int) -> tuple[int, int]:
    return (hit & _LOWER) >> 1, hit >> 32


@inline
def _ask_for(letters: Array, column: int) -> None:
    prefetch(letters, column >> 5)
    prefetch(letters, (column >> 5) + FLANK)


@inline
def _is_near_ambiguity(table: WordTable, column: int) -> bool:
    at = uint64(column >> 5)
    flags = uint64(0)
    for word in range(FLANK):
        flags |= table.flags[at + uint64(word)]
    return bool(flags & ~LOW_BITS)


@inline
def _sift(table: WordTable, rule: WordRule, words: Array, work: _Work, hits: int) -> int:
    """List the hits whose flanks could take them to the cutoff, and return how many."""
    for hit in range(hits):
        _ask_for(table.bases, _cell_of(work.hits[hit + _AHEAD])[0])
        column, position = _cell_of(work.hits[hit])
        store_flanks(work.flanks, hit, table.bases, column, words, position)
    for hit in range(0 if work.is_plain else hits):
        if _is_near_ambiguity(table, _cell_of(work.hits[hit])[0]):  # all its letters count as matches
            for word in range(FLANK * hit, FLANK * (hit + 1)):
                work.flanks[word] = 0
    limits = (min(max(rule.least_cutoff - rule.key_span * rule.reward, 0), 127), min(rule.most_xdrop, 127))
    count = 0
    for first in range(0, hits, HITS):
        left = hopeful_hits(work.flanks, first, rule.key_span, work.fours, *limits)
        left &= ~uint64(0) >> uint64(64 - min(hits - first, HITS))
        while left:
            hit = work.hopeful[uint64(count)] = work.hits[uint64(first + trailing_zeros(left))]
            _ask_for(table.flags, _cell_of(hit)[0])
            left = left & (left - uint64(1))
            count += 1
    return count


@step
def _report(
    table: WordTable, rule: WordRule, subjects: Packed, mask: Bits, work: _Work, hits: int, cells: Array, count: Array
) -> None:
    """Where most hits are whole words by chance, vectors rule out nearly all of them first."""
    words, starts = subjects
    listed = work.hits
    start = 0
    end = 0
    is_sifted = rule.is_contiguous and rule.window == 0 and rule.stride <= _SIFTED_STRIDE
    if is_sifted and rule.reward <= MOST_REWARD:
        listed = work.hopeful
        hits = _sift(table, rule, words, work, hits)
    for hit in range(hits):
        later = _cell_of(listed[hit + _CELLS_AHEAD * 2])[0]
        column, position = _cell_of(listed[hit])
        _ask_for(table.bases, later)
        _ask_for(table.flags, later)
        if not start <= position < end:
            subject = owner(starts, position)
            start = starts[uint64(subject)]
            end = starts[uint64(subject + 1)] - 1
        report_hit(table, rule, words, column, position, start, end, mask, cells, count)


@step
def _follow(
    table: WordTable,
    rule: WordRule,
    subjects: Packed,
    template: int,
    work: _Work,
    begun: int,
    hits: int,
    spare: int,
    cells: Array,
    count: Array,
) -> int:
    """Go along many chains at once, through a queue, of which some were begun before. Up to `spare` may be left."""
    queue = work.hits
    if len(work.wanted.pairs):
        samples = work.samples[:hits]
        for hit in range(hits):
            samples[hit] = queue[hit] & ~_LOWER | slot_of(queue[hit] & _LOWER, rule)
        at = taken = any_int(0)
        while at < hits:
            at, taken, found = take_wanted(work.wanted, subjects.starts, samples, at, taken, queue[:_QUEUE])
            _report(table, rule, subjects, table.masks[template], work, found, cells, count)
        return 0
    links = table.links[template]
    for hit in range(uint64(begun), uint64(hits)):
        slot = slot_of(queue[hit] & _LOWER, rule)
        prefetch(table.heads, slot)
        queue[hit] = queue[hit] & ~_LOWER | slot
    for hit in range(uint64(begun), uint64(hits)):
        queue[hit] = queue[hit] & ~_LOWER | table.heads[uint64(queue[hit] & _LOWER)]
    while hits > spare:
        done = 0
        while hits - done > spare and 2 * hits - done <= _QUEUE:
            first = done
            done = hits
            for hit in range(uint64(first), uint64(done)):
                queue[uint64(hits)] = queue[hit]
                hits += queue[hit] & 1
            for hit in range(uint64(done), uint64(hits)):
                prefetch(links, _cell_of(queue[hit + uint64(_AHEAD)])[0])
                queue[hit] = queue[hit] & ~_LOWER | links[uint64(_cell_of(queue[hit])[0])]
        _report(table, rule, subjects, table.masks[template], work, done, cells, count)
        hits -= done
        for hit in range(hits):
            queue[hit] = queue[uint64(done + hit)]
    return hits


@kernel
def _scan(
    table: WordTable, rule: WordRule, subjects: Packed, samples: Samples, work: _Work, cells: Array, count: Array
) -> None:
    for template in range(len(table.masks)):
        hits = begun = any_int(0)
        for run in range(len(samples.firsts)):
            total = samples.before[run + 1] - samples.before[run]
            for done in range(0, total, _GROUP):
                first = samples.firsts[run] + done * rule.stride
                size = min(_GROUP, total - done)
                hits = _look_up(table, rule, subjects.words, first, size, template, work, hits)
                if hits >= _GROUP:
                    hits = begun = _follow(
                        table, rule, subjects, template, work, begun, hits, any_int(_FEW), cells, count
                    )
        _follow(table, rule, subjects, template, work, begun, hits, any_int(0), cells, count)


@kernel
def _replay(
    diagonals: Array,
    cells: Array,
    states: Array,
    table: WordTable,
    rule: WordRule,
    profile: Profile,
    cutoffs: Array,
    xdrops: Array,
    subjects: Packed,
    edges: Array,
    seeds: Array,
    count: Array,
) -> None:
    for diagonal in range(len(diagonals) - 1):
        cell = cells[uint64(min(diagonals[diagonal] + _CELLS_AHEAD, len(cells) - 1))]
        position = cell & _LOWER
        _ask_for(table.bases, position - (cell >> 32))
        _ask_for(table.flags, position - (cell >> 32))
        _ask_for(subjects.words, position)
        replay_words(
            diagonal, diagonals, cells, states, table, rule, profile, cutoffs, xdrops, subjects, edges, seeds, count
        )
