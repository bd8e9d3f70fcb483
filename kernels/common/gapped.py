"""BLAST+'s rules for which ungapped HSPs get a score-only gapped extension, from which cell, and in which mode.

Recurrence  A frame group's seeds are taken best first, and one that lies within an HSP that is already kept is passed
            over. If the best seed is below its context's restricted cutoff, the extensions are restricted. The frame
            group is then redone in full if one of them lands between the restricted cutoff and the cutoff.
Layout      A seed has two halves: the extension to the left, which has the seed cell, and the one to the right. The
            rules stop at the first seed whose halves they lack, so that a back end can extend in its own way, and
            ahead of need.
Result      Exact.
"""

from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.common.containment import Containment, add_container, clear, is_contained
from gpublast.kernels.common.hsp_lists import Hsp, frame_group_end, pair_of
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import Array, Gaps, Profile, Sequences

GRID = 10  # a restricted extension has gaps only in every so many rows and columns
STRONG = 100  # a seed of this score is no chance HSP
UNFINISHED = -1
SETTLED = -1
# Letters count in the whole profile and in all the subjects. The last three fields are the result.
EXTENSION = np.dtype(
    [(name, "i4") for name in ("q", "s", "way", "height", "width", "is_restricted", "score", "q_taken", "s_taken")]
)
# Its seeds are from `start` to `end`, and `next` is the first that has not been judged.
FRAME_GROUP = np.dtype([(name, "i4") for name in ("start", "end", "next", "kept", "is_restricted", "extensions")])
Extension = Any  # one EXTENSION record
FrameGroupState = Any  # one FRAME_GROUP record

_SEED_WINDOW = 11


class GappedRules(NamedTuple):
    gaps: Gaps
    cutoffs: Array  # int32, for each context
    restricted_cutoffs: Array  # int32, for each context
    frames: int  # neighbouring contexts whose HSPs with a subject are one frame group


@inline
def _seed_offset(scores: Array, rows: Array, letters: Array) -> int:
    """The middle of an ungapped HSP's best window."""
    if len(rows) <= _SEED_WINDOW:
        return len(rows) // 2
    score = best = offset = 0
    for at in range(len(rows)):
        score += scores[rows[at], letters[at]]
        if at >= _SEED_WINDOW:
            score -= scores[rows[at - _SEED_WINDOW], letters[at - _SEED_WINDOW]]
        if at >= _SEED_WINDOW - 1 and score > best:
            best = score
            offset = at - _SEED_WINDOW // 2
    return offset


@inline
def aim_halves(seed: Hsp, profile: Profile, subjects: Sequences, is_restricted: bool, halves: Array) -> None:
    """Fill in all of a seed's two extensions but their results."""
    rows, subject = pair_of(seed, profile, subjects)
    offset = _seed_offset(profile.scores, rows[seed.q_start : seed.q_end], subject[seed.s_start : seed.s_end])
    q = seed.q_start + offset + 1
    s = seed.s_start + offset + 1
    for side in range(2):
        half = halves[side]
        half.q = profile.starts[seed.context] + q - 1 + side
        half.s = subjects.starts[seed.subject] + s - 1 + side
        half.height, half.width = (len(rows) - q, len(subject) - s) if side else (q, s)
        half.way = 2 * side - 1
        half.is_restricted = is_restricted
        half.score = UNFINISHED


@inline
def open_frame_group(group: FrameGroupState, seeds: Array, start: int, rules: GappedRules) -> None:
    """The seeds are sorted by frame group, best first, and this is the first of its frame group."""
    group.end = frame_group_end(seeds, start, (rules.frames, 1))
    group.start = start
    group.next = start
    group.kept = 0
    group.extensions = 0
    group.is_restricted = seeds[start].score < rules.restricted_cutoffs[seeds[start].context]


@inline
def is_extended(half: Extension, group: FrameGroupState) -> bool:
    """Whether it has a result, and one of the mode that its frame group is in."""
    return bool(half.score != UNFINISHED and half.is_restricted == group.is_restricted)


@inline
def _join_halves(seed: Hsp, left: Extension, right: Extension, hsp: Hsp) -> None:
    q = left.height - 1
    s = left.width - 1
    hsp.context = seed.context
    hsp.subject = seed.subject
    hsp.score = left.score + right.score
    hsp.q_seed = q
    hsp.s_seed = s
    hsp.q_start = q + 1 - left.q_taken
    hsp.s_start = s + 1 - left.s_taken
    if right.height > 0 and right.width > 0:
        hsp.q_end = q + 1 + right.q_taken
        hsp.s_end = s + 1 + right.s_taken
    else:  # BLAST+ leaves out a seed cell that is a sequence's last
        hsp.q_end = q
        hsp.s_end = s


@inline
def judge_seeds(
    group: FrameGroupState, seeds: Array, halves: Array, rules: GappedRules, containment: Containment, hsps: Array
) -> int:
    """Go on through a frame group. Returns the seed whose halves are needed next, or SETTLED.

    The HSPs that it keeps are the first of `hsps`. That and `containment` are its own, and have room for all its seeds.
    """
    while group.next < group.end:
        if group.next == group.start:
            clear(containment, group.end - group.start)
        seed = seeds[group.next]
        left = halves[group.next, 0]
        right = halves[group.next, 1]
        if is_contained(containment, seed):
            group.next += 1
            continue
        if not (is_extended(left, group) and is_extended(right, group)):
            return int(group.next)
        hsp = hsps[group.kept]
        _join_halves(seed, left, right, hsp)
        group.next += 1
        group.extensions += 1
        if hsp.score >= rules.cutoffs[hsp.context]:
            add_container(containment, hsp)
            group.kept += 1
        elif group.is_restricted and hsp.score >= rules.restricted_cutoffs[hsp.context]:
            group.is_restricted = False
            group.next = group.start
            group.kept = 0
    return SETTLED
