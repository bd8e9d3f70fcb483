"""BLAST's nucleotide seeding where the first of two hits may lie on a diagonal near the second's.

Recurrence  As in kernels/common/word_replay.py, but a lone word is also extended if a near diagonal's latest hit lies
            before it within the window, and was not kept. Its extension is then kept, whatever it scores. So the
            diagonals depend on each other, and hits are taken as BLAST+ meets them: it looks a *key* up at every
            sample of the subject, and widens that to a word. Its samples are as far apart as a word has keys.
Layout      A RUN of matching letters waits in a heap under its next sample. Each query's diagonals that have runs are
            listed in ascending order, so those that are near are neighbours.
Range       32 bits.
Result      Exact, for a query that BLAST+ searches alone.
"""

from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.common.bits import window
from gpublast.kernels.common.word_replay import (
    LEAST_ROUGH_WORD,
    ROUGH_SHARE,
    SEED_COLUMNS,
    extend_one_way,
    rough_score,
)
from gpublast.kernels.common.words import WordRule, WordTable, differences, matching_run
from gpublast.kernels.cpu.util.heap import heapify, replace_top
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array, Packed, Profile

# `start` is where it starts in the subjects, and `edge` where its words must end. `slot` is its diagonal's place.
RUN = np.dtype([(name, "i4") for name in ("context", "subject", "diagonal", "start", "edge", "key", "sample", "slot")])
# `reached` is where the latest hit ends, and `length` is 0 if that was kept.
DIAGONAL = np.dtype([(name, "i4") for name in ("query", "number", "reached", "length")])
DONE = 2**31 - 1  # in place of a run's next sample
_Run = Any


class NearRules(NamedTuple):
    table: WordTable
    rule: WordRule
    profile: Profile
    cutoffs: Array
    xdrops: Array
    distance: int  # the most between near diagonals


def replay_runs(runs: Array, diagonals: Array, until: int, rules: NearRules, subjects: Packed) -> Array:
    """Take the samples before `until`, and update both lists. Return seeds as kernels.common.word_replay gives them.

    Runs that share a sample are taken in their order here, the first template's before the second's.
    """
    found = []
    heap = np.empty(len(runs), np.int64)
    while True:
        seeds = np.empty((len(runs) + 1, SEED_COLUMNS), np.int32)
        found.append(seeds[: _replay_runs(runs, diagonals, until, rules, subjects, heap, seeds)])
        if len(found[-1]) < len(seeds):
            return np.concatenate(found)


@inline
def _turn(runs: Array, at: int, rules: NearRules, words: Array) -> int:
    """A run's key in the heap."""
    run = runs[at]
    stops = differences(rules.table, words, run.start - run.diagonal, any_int(run.start))
    is_second = not rules.rule.is_contiguous and stops >> uint64(64 - 2 * rules.rule.span) & rules.table.masks[0] != 0
    return ~(any_int(run.sample) << 32 | int(is_second) << 31 | at)


@inline
def _word_begin(run: _Run, rules: NearRules, subjects: Packed) -> int:
    """Where the word of a run's sample begins. That may be before the run, among letters that are softly masked."""
    least = run.sample - rules.rule.span + run.key
    begin = max(least, any_int(run.start))
    least = max(least, subjects.starts[run.subject], rules.profile.starts[run.context] + run.diagonal)
    while begin > least:
        base = window(subjects.words, begin - 1) >> uint64(62)
        if rules.profile.rows[begin - 1 - run.diagonal] != 1 << any_int(base):
            break
        begin -= 1
    return int(begin)


@inline
def _has_near_hit(diagonals: Array, slot: int, distance: int, start: int, least_end: int, most_start: int) -> bool:
    """Whether such a hit is there in the subject that starts at `start`. Its limits hold in the query too."""
    own = diagonals[slot]
    for way in (1, -1):
        at = slot + way
        while 0 <= at < len(diagonals) and diagonals[at].query == own.query:
            other = diagonals[at]
            shift = other.number - own.number
            if abs(shift) > distance:
                break
            is_near = other.reached - max(shift, 0) >= least_end
            is_before = other.reached - other.length - min(shift, 0) <= most_start
            if other.length > 0 and other.reached > start and is_near and is_before:
                return True
            at += way
    return False


@inline
def _extend_roughly(run: _Run, position: int, rules: NearRules, subjects: Packed) -> tuple[int, int, int]:
    """Four letters at a time, and across a query's strands. Return the score, and where it starts and ends."""
    table, rule, profile = rules.table, rules.rule, rules.profile
    strand = run.context - run.context % rule.strands
    own = (profile.starts[strand], profile.starts[strand + rule.strands] - 1)
    start = subjects.starts[run.subject]
    lowest = max(start, own[0] + run.diagonal)
    highest = min(subjects.starts[run.subject + 1] - 1, own[1] + run.diagonal)
    first = stop = middle = position + ((start - position) & 3)
    total = 0
    for way in (4, -4):
        at = middle + min(way, 0)
        score = 0  # since this side's best
        while score >= -rules.xdrops[run.context] and lowest <= at <= highest - 4:
            score += rough_score(table, rule, profile.rows, own, subjects.words, at - run.diagonal, at)
            if score > 0:
                total += score
                score = 0
                first = min(first, at)
                stop = max(stop, at + 4)
            at = at + way
    return total, first, max(stop, middle + 1)


@step
def _extend(run: _Run, position: int, end: int, rules: NearRules, subjects: Packed, seed: Array) -> None:
    """Fill in the seed of the word from `position` to `end`. Too weak a rough extension stands for the exact one."""
    table, profile, words = rules.table, rules.profile, subjects.words
    column = position - run.diagonal
    q = column - profile.starts[run.context]
    s = position - subjects.starts[run.subject]
    room = min(profile.starts[run.context + 1] - column, subjects.starts[run.subject + 1] - position) - 1
    score, first, stop = _extend_roughly(run, position, rules, subjects)
    left = min(position - first, q)
    right = min(max(stop, end) - position, room)
    if rules.rule.span < LEAST_ROUGH_WORD or score >= int(ROUGH_SHARE * rules.cutoffs[run.context]):
        xdrop = rules.xdrops[run.context]
        score, left = extend_one_way(table, profile, words, column, position, -1, min(q, s), 0, xdrop)
        score, right = extend_one_way(table, profile, words, column, position, 1, room, score, xdrop)
    seed[0] = run.context
    seed[1] = run.subject
    seed[2] = score
    seed[3] = q
    seed[4] = s
    seed[5] = left
    seed[6] = right


@inline
def _take_word(run: _Run, diagonals: Array, rules: NearRules, subjects: Packed, seed: Array) -> bool:
    """Take the word of a run's sample, and return whether its seed is kept."""
    rule = rules.rule
    own = diagonals[run.slot]
    begin = _word_begin(run, rules, subjects)
    if begin < own.reached:
        return False
    position = max(begin, any_int(run.start))
    end = position + rule.span
    start = subjects.starts[run.subject]
    is_first = own.length == 0 or own.reached <= start or begin + rule.span > own.reached + rule.window
    if is_first and run.key < rule.span:  # where a key is a whole word, a run's second word is its second hit
        most = min(2 * rule.span, run.edge - position)
        end = position + matching_run(rules.table, subjects.words, position - run.diagonal, position, most)
    is_lone = is_first and end < position + 2 * rule.span
    limits = begin + rule.span - rule.window, end - 2 * rule.span
    own.reached = end
    own.length = end - begin
    if is_lone and not _has_near_hit(diagonals, run.slot, rules.distance, start, limits[0], limits[1]):
        return False
    _extend(run, position, end, rules, subjects, seed)
    if not is_lone and seed[2] < rules.cutoffs[run.context]:
        return False
    own.reached = position + seed[6]
    own.length = 0
    return True


@inline
def _next_sample(run: _Run, reached: int, rules: NearRules, words: Array) -> int:
    """The run's first sample whose word begins beyond the diagonal's latest hit. A template's run is one word."""
    sample = any_int(run.sample)
    stride = rules.rule.span - run.key + 1
    ahead = stride * (1 + max(reached - sample + stride - 2, 0) // stride)
    letters = ahead + run.key
    if not rules.rule.is_contiguous or sample + letters > run.edge:
        return DONE
    is_in_run = matching_run(rules.table, words, sample - run.diagonal, sample, letters) == letters
    return int(sample + ahead) if is_in_run else DONE


@kernel
def _replay_runs(
    runs: Array, diagonals: Array, until: int, rules: NearRules, subjects: Packed, heap: Array, seeds: Array
) -> int:
    """It stops early once `seeds` is full."""
    for at in range(len(runs)):
        heap[at] = _turn(runs, at, rules, subjects.words)
    heapify(heap)
    count = 0
    while len(heap) and ~heap[0] >> 32 < until and count < len(seeds):
        run = runs[~heap[0] & DONE]
        count += _take_word(run, diagonals, rules, subjects, seeds[count])
        run.sample = _next_sample(run, diagonals[run.slot].reached, rules, subjects.words)
        replace_top(heap, ~(any_int(run.sample) << 32 | ~heap[0] & 0xFFFFFFFF))
    return count
