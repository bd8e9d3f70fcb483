"""BLAST's nucleotide seeding, replayed over the word hits of one diagonal: the two-hit test and ungapped extension.

Recurrence  A hit inside an earlier ungapped hit is passed over. With a window, a hit is extended only if it ends
            within the window of an earlier one, or is two words long. Words of 11 or more must first reach 80% of
            the cutoff in BLAST+'s rough extension, which takes four letters at a time. The X-drop extension
            then goes from mismatch to mismatch.
Layout      As in kernels/common/words.py. Subjects start at a multiple of four letters of their sequence.
Range       32 bits.
Result      Exact, but for the rough extension: past the query's strands it meets mismatches, not another query.
"""

import numpy as np

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import leading_zeros, owner, trailing_zeros, window
from gpublast.kernels.common.words import LOW_BITS, WordRule, WordTable, differences, matching_run
from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import DNA_LETTERS, SENTINEL, Array, Packed, Profile

SEED_COLUMNS = 7
_LEAST_ROUGH_WORD = 11
_ROUGH_SHARE = 0.8
_FAR = -(1 << 40)
# The rough extension packs these codes as if each had two bits, so that a larger one spills into its neighbour.
_ROUGH_CODES = np.array(["ACGTRYMKWSBDHVN-".index(letter) for letter in DNA_LETTERS], np.uint8)


@inline
def _rough_score(rule: WordRule, rows: Array, subject: Array, q: int, position: int) -> int:
    byte = outside = 0
    for at in range(q, q + 4):
        byte = byte << 2 | (_ROUGH_CODES[rows[at] if 0 <= at < len(rows) else SENTINEL] if -1 <= at <= len(rows) else 0)
        outside = outside << 2 | (at < -1 or at > len(rows))
    bits, score = (byte ^ np.int64(window(subject, position) >> uint64(56))) | outside, 0
    for shift in range(0, 8, 2):
        score += rule.penalty if bits >> shift & 3 else rule.reward
    return score


@inline
def _passes_roughly(
    rule: WordRule, rows: Array, subject: Array, q: int, position: int, start: int, end: int, cutoff: int, xdrop: int
) -> bool:
    needed, shift = int(_ROUGH_SHARE * cutoff), (start - position) & 3
    if rule.span < _LEAST_ROUGH_WORD or (rule.is_contiguous and ((rule.span - shift) & -4) * rule.reward >= needed):
        return True
    mirror = 2 * shift - 4
    left = right = 0  # the score since each side's best; the sides take turns, as either may soon be enough
    while needed > 0 and max(left, right) >= -xdrop:
        before = mirror - shift
        if right >= -xdrop:
            fits = position + shift <= end - 4
            right += _rough_score(rule, rows, subject, q + shift, position + shift) if fits else _FAR
        if left >= -xdrop:
            left += (
                _rough_score(rule, rows, subject, q + before, position + before) if position + before >= start else _FAR
            )
        needed, left, right, shift = needed - max(left, 0) - max(right, 0), min(left, 0), min(right, 0), shift + 4
    return needed <= 0


@inline
def _extend(
    table: WordTable,
    rule: WordRule,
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
    best, taken, at = score, 0, 0
    while at < room:
        offset = at if way > 0 else -at - 32
        ambiguous = window(table.flags, column + offset) & ~LOW_BITS
        stops, edge = differences(table, subject, column + offset, position + offset) | ambiguous, min(at + 32, room)
        while at < edge:
            run = min((leading_zeros(stops) if way > 0 else trailing_zeros(stops)) >> 1, edge - at)
            score, at = score + run * rule.reward, at + run
            taken, best = at if score > best else taken, max(score, best)
            if at == edge:
                break
            if ambiguous:
                offset = at if way > 0 else -at - 1
                base = window(subject, position + offset) >> uint64(62)
                score += profile.scores[profile.rows[uint64(column + offset)], uint64(1) << base]
                taken, best = at + 1 if score > best else taken, max(score, best)
            else:
                score += rule.penalty
            if best - score > xdrop or (way > 0 and (taken > 0) & (score < 0)):
                return best, taken
            stops = stops << uint64(2 * run) << uint64(2) if way > 0 else stops >> uint64(2 * run) >> uint64(2)
            at += 1
    return best, taken


@inline
def replay_words(
    diagonal: int,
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
    """Append to `seeds`, for each hit: context, subject, score, the word's cell, and the letters before and from it.

    The cells are sorted, and `diagonals` says where those of each diagonal start.
    """
    words, context, subject, first, last, start, end = subjects.words, 0, 0, 0, 0, 0, 0
    reached, was_kept = _FAR, False
    for at in range(diagonals[diagonal], diagonals[diagonal + 1]):
        position = cells[at] & 0xFFFFFFFF
        column = position - (cells[at] >> 32)
        if position >= end or column >= last:
            context, subject, reached = owner(profile.starts, column), owner(subjects.starts, position), _FAR
            first, last = profile.starts[context], profile.starts[context + 1] - 1
            start, end = subjects.starts[subject], subjects.starts[subject + 1] - 1
        if position < reached:
            continue
        is_first = rule.window > 0 and (was_kept or position + rule.span > reached + rule.window)
        reached, was_kept = position + rule.span, False
        if is_first:
            if rule.is_contiguous:
                reached = position + matching_run(table, words, column, position, min(2 * rule.span, end - position))
            if reached < position + 2 * rule.span:
                continue
        q, s, cutoff, xdrop = column - first, position - start, cutoffs[context], xdrops[context]
        score, left = _extend(table, rule, profile, words, column, position, -1, min(q, s), 0, xdrop)
        room = min(last - column, end - position)
        score, right = _extend(table, rule, profile, words, column, position, 1, room, score, xdrop)
        own = context - context % rule.strands
        rows, offset = profile.rows[profile.starts[own] : profile.starts[own + rule.strands] - 1], profile.starts[own]
        if score >= cutoff and _passes_roughly(rule, rows, words, column - offset, position, start, end, cutoff, xdrop):
            reached, was_kept, row = position + right, True, claim(count)
            if row < len(seeds):
                seeds[row, 0], seeds[row, 1], seeds[row, 2] = context, subject, score
                seeds[row, 3], seeds[row, 4], seeds[row, 5], seeds[row, 6] = q, s, left, right
