"""BLAST+'s rules for which ungapped hits get a score-only gapped extension, from which cell, and in which mode.

Recurrence  A family's seeds are taken best first, and one that lies within a hit that is already kept is passed over.
            If the best seed is below its context's doubt, the extensions are restricted. The family is then redone in
            full if one of them lands between the doubt and the cutoff.
Layout      A seed has two halves: the extension to the left, which has the seed cell, and the one to the right. The
            rules stop at the first seed whose halves they lack, so that a back end can extend in its own way, and
            ahead of need.
Result      Exact.
"""

from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.common.containment import Covers, add_cover, clear, is_covered
from gpublast.kernels.common.hsp_lists import Hit, family_end, pair_of
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import Array, Gaps, Profile, Sequences

GRID = 10  # a restricted extension has gaps only in every so many rows and columns
STRONG = 100  # a seed of this score is no chance hit
UNFINISHED = -1
SETTLED = -1
# Letters count in the whole profile and in all the subjects. The last three fields are the result.
EXTENSION = np.dtype(
    [(name, "i4") for name in ("q", "s", "way", "height", "width", "is_restricted", "score", "q_taken", "s_taken")]
)
# Its seeds are from `start` to `end`, and `next` is the first that has not been judged.
FAMILY = np.dtype([(name, "i4") for name in ("start", "end", "next", "kept", "is_restricted", "extensions")])
Extension = Any  # one EXTENSION record
Family = Any  # one FAMILY record

_SEED_WINDOW = 11


class GappedRules(NamedTuple):
    gaps: Gaps
    cutoffs: Array  # int32, for each context
    doubts: Array  # int32, for each context
    frames: int  # neighbouring contexts whose hits with a subject are one family


@inline
def _seed_offset(scores: Array, rows: Array, letters: Array) -> int:
    """The middle of an ungapped hit's best window."""
    if len(rows) <= _SEED_WINDOW:
        return len(rows) // 2
    score = best = offset = 0
    for at in range(len(rows)):
        score += scores[rows[at], letters[at]]
        if at >= _SEED_WINDOW:
            score -= scores[rows[at - _SEED_WINDOW], letters[at - _SEED_WINDOW]]
        if at >= _SEED_WINDOW - 1 and score > best:
            best, offset = score, at - _SEED_WINDOW // 2
    return offset


@inline
def aim_halves(seed: Hit, profile: Profile, subjects: Sequences, is_restricted: bool, halves: Array) -> None:
    """Fill in all of a seed's two extensions but their results."""
    rows, subject = pair_of(seed, profile, subjects)
    offset = _seed_offset(profile.scores, rows[seed.q_start : seed.q_end], subject[seed.s_start : seed.s_end])
    q, s = seed.q_start + offset + 1, seed.s_start + offset + 1
    for side in range(2):
        half = halves[side]
        half.q, half.s = profile.starts[seed.context] + q - 1 + side, subjects.starts[seed.subject] + s - 1 + side
        half.height, half.width = (len(rows) - q, len(subject) - s) if side else (q, s)
        half.way, half.is_restricted, half.score = 2 * side - 1, is_restricted, UNFINISHED


@inline
def open_family(family: Family, seeds: Array, start: int, rules: GappedRules) -> None:
    """The seeds are sorted by family, best first, and this is the first of its family."""
    family.start, family.end = start, family_end(seeds, start, (rules.frames, 1))
    family.next, family.kept, family.extensions = start, 0, 0
    family.is_restricted = seeds[start].score < rules.doubts[seeds[start].context]


@inline
def is_extended(half: Extension, family: Family) -> bool:
    """Whether it has a result, and one of the mode that its family is in."""
    return bool(half.score != UNFINISHED and half.is_restricted == family.is_restricted)


@inline
def _join_halves(seed: Hit, left: Extension, right: Extension, hit: Hit) -> None:
    q, s = left.height - 1, left.width - 1
    hit.context, hit.subject, hit.score = seed.context, seed.subject, left.score + right.score
    hit.q_seed, hit.s_seed = q, s
    hit.q_start, hit.s_start = q + 1 - left.q_taken, s + 1 - left.s_taken
    if right.height > 0 and right.width > 0:
        hit.q_end, hit.s_end = q + 1 + right.q_taken, s + 1 + right.s_taken
    else:  # BLAST+ leaves out a seed cell that is a sequence's last
        hit.q_end, hit.s_end = q, s


@inline
def judge_seeds(family: Family, seeds: Array, halves: Array, rules: GappedRules, covers: Covers, hits: Array) -> int:
    """Go on through a family. Returns the seed whose halves are needed next, or SETTLED.

    The hits that it keeps are the first of `hits`. That and `covers` are its own, and have room for all its seeds.
    """
    while family.next < family.end:
        if family.next == family.start:
            clear(covers, family.end - family.start)
        seed, left, right = seeds[family.next], halves[family.next, 0], halves[family.next, 1]
        if is_covered(covers, seed):
            family.next += 1
            continue
        if not (is_extended(left, family) and is_extended(right, family)):
            return int(family.next)
        hit = hits[family.kept]
        _join_halves(seed, left, right, hit)
        family.next += 1
        family.extensions += 1
        if hit.score >= rules.cutoffs[hit.context]:
            add_cover(covers, hit)
            family.kept += 1
        elif family.is_restricted and hit.score >= rules.doubts[hit.context]:
            family.is_restricted, family.next, family.kept = False, family.start, 0
    return SETTLED
