"""BLAST's nucleotide seeding, replayed over the word hits of one diagonal: the two-hit test and ungapped extension.

Recurrence  A hit inside an earlier ungapped hit is passed over. With a window, a hit is extended only if it ends
            within the window of an earlier one, or is two words long. Words of 11 or more must first reach 80% of
            the cutoff in BLAST+'s rough extension, which takes four letters at a time. The X-drop extension
            takes eight letters at a time, unless their order matters.
Layout      As in kernels/common/words.py. Subjects start at a multiple of four letters of their sequence.
Range       32 bits.
Result      Exact, but for the rough extension: past the query's strands it meets mismatches, not another query.
"""

import numpy as np

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import count_ones, owner, window
from gpublast.kernels.common.words import (
    LOW_BITS,
    PEAK,
    PEAK_AT,
    TOTAL,
    TROUGH,
    WordRule,
    WordTable,
    differences,
    eight_of,
    matching_run,
)
from gpublast.kernels.jit import any_int, inline, uint64
from gpublast.kernels.layout import DNA_LETTERS, SENTINEL, Array, Packed, Profile

SEED_COLUMNS = 7
NO_EDGES = np.empty(0, np.int64)
LEAST_ROUGH_WORD = 11
ROUGH_SHARE = 0.8
_FAR = -(1 << 40)
# The rough extension packs these codes as if each had two bits, so that a larger one spills into its neighbour.
_ROUGH_CODES = np.array(["ACGTRYMKWSBDHVN-".index(letter) for letter in DNA_LETTERS], np.uint8)


@inline
def rough_score(
    table: WordTable, rule: WordRule, rows: Array, own: tuple[int, int], subject: Array, column: int, position: int
) -> int:
    """Of four letters. `own` is the range of the query's strands."""
    if own[0] <= column <= own[1] - 4 and not window(table.flags, column) >> uint64(56):
        bits = any_int(differences(table, subject, column, position) >> uint64(56))
    else:
        byte = unknown = 0
        for at in range(column, column + 4):
            # The sentinel before the strands spills over all of its neighbour, if they share a byte.
            is_unknown = at < own[0] - 1 - (at < column + 3) or at > own[1]
            code = _ROUGH_CODES[rows[uint64(at)] if own[0] <= at < own[1] else SENTINEL]
            byte = byte << 2 | code * (own[0] - 1 <= at <= own[1])
            unknown = unknown << 2 | is_unknown
        bits = (byte ^ any_int(window(subject, position) >> uint64(56))) | unknown
    mismatches = count_ones((bits | bits >> 1) & 0x55)
    return int(4 * rule.reward + mismatches * (rule.penalty - rule.reward))


@inline
def _passes_roughly(
    table: WordTable,
    rule: WordRule,
    rows: Array,
    own: tuple[int, int],
    subject: Array,
    column: int,
    position: int,
    start: int,
    end: int,
    needed: int,
    xdrop: int,
) -> bool:
    shift = (start - position) & 3
    if rule.span < LEAST_ROUGH_WORD or (rule.is_contiguous and ((rule.span - shift) & -4) * rule.reward >= needed):
        return True
    for way in (4, -4):
        at = shift + min(way, 0)
        score = 0  # since this side's best
        while needed > 0 and score >= -xdrop and start <= position + at <= end - 4:
            score += rough_score(table, rule, rows, own, subject, column + at, position + at)
            needed = needed - max(score, 0)
            score = min(score, 0)
            at = at + way
    return needed <= 0


@inline
def extend_one_way(
    table: WordTable,
    profile: Profile,
    subject: Array,
    column: int,
    position: int,
    way: int,
    room: int,
    score: int,
    xdrop: int,
) -> tuple[int, int]:
    """The best score on going one way from the edge before this cell, and the letters that it takes."""
    best = score
    taken = 0
    side = int(way > 0)
    lowest = 0 if side else _FAR  # to the right, a score that has risen may not fall below it
    for first in range(0, room, 32):
        offset = first if side else -first - 32
        spare = uint64(2 * max(first + 32 - room, 0))
        is_plain = not window(table.flags, column + offset) & ~LOW_BITS
        stops = ~differences(table, subject, column + offset, position + offset)
        stops = ~(stops >> spare << spare if side else stops << spare >> spare) & LOW_BITS
        for part in range(4):
            at = first + 8 * part
            sums = table.eights[side, uint64(eight_of(stops, side, part))]
            peak = score + sums[PEAK]
            trough = score + sums[TROUGH]
            if is_plain and trough >= max(max(best, peak) - xdrop, lowest):
                taken = at + sums[PEAK_AT] if peak > best else taken
                best = max(best, peak)
                score = score + sums[TOTAL]
                continue
            if is_plain and peak <= best and best - trough > xdrop:
                return best, taken
            for letter in range(at, min(at + 8, room)):
                offset = letter if side else -letter - 1
                base = window(subject, position + offset) >> uint64(62)
                score += profile.scores[profile.rows[uint64(column + offset)], uint64(1) << base]
                taken = letter + 1 if score > best else taken
                best = max(score, best)
                if best - score > xdrop or (taken > 0 and score < lowest):
                    return best, taken
    return best, taken


@inline
def replay_words(
    diagonal: int,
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
    """Append to `seeds`, for each hit: context, subject, score, the word's cell, and the letters before and from it.

    The cells are sorted, and `diagonals` says where those of each diagonal start. Each diagonal has an entry of
    `states`, which is 0 or what the replay of its earlier cells left there, so they can be replayed a part at a time.
    If the subjects have masks, `edges` are 0 and then where each unmasked range ends.
    """
    words = subjects.words
    context = subject = first = last = start = end = 0
    reached = (any_int(states[diagonal]) >> 1) - 1
    was_kept = states[diagonal] & 1 == 1
    for at in range(diagonals[diagonal], diagonals[diagonal + 1]):
        position = cells[at] & 0xFFFFFFFF
        column = position - (cells[at] >> 32)
        if position >= end or column >= last:
            context = owner(profile.starts, column)
            subject = owner(subjects.starts, position)
            first = profile.starts[context]
            last = profile.starts[context + 1] - 1
            start = subjects.starts[subject]
            end = subjects.starts[subject + 1] - 1
            if at > diagonals[diagonal] or reached < position - min(column - first, position - start):
                reached = _FAR  # the earlier cells were another pair's
        if position < reached:
            continue
        is_first = rule.window > 0 and (was_kept or position + rule.span > reached + rule.window)
        reached = position + rule.span
        was_kept = False
        if is_first:
            if rule.is_contiguous:
                edge = edges[owner(edges, position) + 1] if len(edges) else end
                reached = position + matching_run(table, words, column, position, min(2 * rule.span, edge - position))
            if reached < position + 2 * rule.span:
                continue
        q = column - first
        s = position - start
        cutoff = cutoffs[context]
        xdrop = xdrops[context]
        score, left = extend_one_way(table, profile, words, column, position, -1, min(q, s), 0, xdrop)
        room = min(last - column, end - position)
        score, right = extend_one_way(table, profile, words, column, position, 1, room, score, xdrop)
        if score < cutoff:
            continue
        strand = context - context % rule.strands
        own = (profile.starts[strand], profile.starts[strand + rule.strands] - 1)
        needed = int(ROUGH_SHARE * cutoff)
        if _passes_roughly(table, rule, profile.rows, own, words, column, position, start, end, needed, xdrop):
            reached = position + right
            was_kept = True
            row = claim(count)
            if row < len(seeds):
                seeds[row, 0] = context
                seeds[row, 1] = subject
                seeds[row, 2] = score
                seeds[row, 3] = q
                seeds[row, 4] = s
                seeds[row, 5] = left
                seeds[row, 6] = right
    states[diagonal] = (reached + 1) << 1 | was_kept
