"""Score-only gapped extension of ungapped hits, by BLAST+'s rules for which to extend and from where.

Exact. kernels/cpu/xdrop.py has the recurrence. Weak seeds are first all extended by kernels/cpu/xdrop_band.py, which
is faster, whether or not the rules will want them.
"""

import numpy as np

from gpublast.kernels.common.covers import Covers, add_cover, clear, is_covered, make_covers
from gpublast.kernels.common.hitlists import Hit, family_end, longest_of_pairs, pair_of
from gpublast.kernels.cpu.xdrop import FULL, RESTRICTED, Workspace, extend, make_workspace
from gpublast.kernels.cpu.xdrop_band import EXTENSION, UNFINISHED, Extension, extend_all
from gpublast.kernels.jit import any_int, inline, kernel
from gpublast.kernels.layout import Array, Gaps, Profile, Sequences

_SEED_WINDOW = 11
_STRONG = 100  # a seed of this score is no chance hit


def score_gapped(
    seeds: Array,
    profile: Profile,
    subjects: Sequences,
    gaps: Gaps,
    cutoffs: Array,
    doubts: Array,
    kin: tuple[int, int] = (1, 1),
) -> tuple[Array, int]:
    """The gapped hits that reach their context's cutoff, and the number of extensions made.

    Seeds are sorted by family, best first. A family whose best seed is below its context's `doubts` is tried with
    restricted extensions, and is redone in full only if one of them lands between that score and the cutoff.
    """
    halves, hits = np.empty((len(seeds), 2), EXTENSION), np.empty_like(seeds)
    _list_halves(seeds, profile, subjects, doubts, (*kin,), halves)
    is_weak = seeds["score"] < _STRONG
    weak = halves.compress(is_weak, axis=0)
    extend_all(weak.ravel(), profile, subjects.letters, gaps)
    halves[is_weak] = weak
    room = make_workspace(*longest_of_pairs(seeds, profile, subjects), gaps), make_covers(len(seeds)), hits
    count, extensions = _score_gapped(seeds, halves, profile, subjects, gaps, cutoffs, doubts, (*kin,), *room)
    return hits[:count], extensions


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


@kernel
def _list_halves(
    seeds: Array, profile: Profile, subjects: Sequences, doubts: Array, kin: tuple[int, int], halves: Array
) -> None:
    """Each seed's extension to the left, which has the seed cell, and to the right, as its family first tries them."""
    end, is_restricted = 0, False
    for number in range(len(seeds)):
        seed = seeds[number]
        if number == end:
            end, is_restricted = family_end(seeds, number, kin), seed.score < doubts[seed.context]
        rows, subject = pair_of(seed, profile, subjects)
        offset = _seed_offset(profile.scores, rows[seed.q_start : seed.q_end], subject[seed.s_start : seed.s_end])
        q, s = seed.q_start + offset + 1, seed.s_start + offset + 1
        for side in range(2):
            half = halves[number, side]
            half.q, half.s = profile.starts[seed.context] + q - 1 + side, subjects.starts[seed.subject] + s - 1 + side
            half.height, half.width = (len(rows) - q, len(subject) - s) if side else (q, s)
            half.way, half.is_restricted, half.score = 2 * side - 1, is_restricted, UNFINISHED


@inline
def _extend_seed(
    hit: Hit, halves: Array, scores: Array, rows: Array, subject: Array, gaps: Gaps, mode: int, work: Workspace
) -> None:
    q, s = halves[0].height - 1, halves[0].width - 1
    hit.q_seed, hit.s_seed, hit.score = q, s, 0
    for side in range(2):
        half: Extension = halves[side]
        score, height, width, way = half.score, half.q_taken, half.s_taken, any_int(half.way)
        if score == UNFINISHED or half.is_restricted != (mode == RESTRICTED):
            score, height, width = extend(scores, rows, q + side, subject, s + side, way, gaps, mode, work)
        hit.score += score
        if way < 0:
            hit.q_start, hit.s_start = q + 1 - height, s + 1 - width
        elif q + 1 < len(rows) and s + 1 < len(subject):
            hit.q_end, hit.s_end = q + 1 + height, s + 1 + width
        else:  # BLAST+ leaves out a seed cell that is a sequence's last
            hit.q_end, hit.s_end = q, s


@kernel
def _score_gapped(
    seeds: Array,
    halves: Array,
    profile: Profile,
    subjects: Sequences,
    gaps: Gaps,
    cutoffs: Array,
    doubts: Array,
    kin: tuple[int, int],
    work: Workspace,
    covers: Covers,
    hits: Array,
) -> tuple[int, int]:
    count = extensions = start = 0
    while start < len(seeds):
        mode = RESTRICTED if halves[start, 0].is_restricted else FULL
        at, end, first = start, family_end(seeds, start, kin), count
        clear(covers, end - start)
        while at < end:
            hits[count] = seeds[at]
            hit, at = hits[count], at + 1
            if is_covered(covers, hit):
                continue
            context, (rows, subject) = hit.context, pair_of(hit, profile, subjects)
            _extend_seed(hit, halves[at - 1], profile.scores, rows, subject, gaps, mode, work)
            extensions += 1
            if hit.score >= cutoffs[context]:
                add_cover(covers, hit)
                count += 1
            elif mode == RESTRICTED and hit.score >= doubts[context]:
                mode, at, count = FULL, start, first
                clear(covers, end - start)
        start = end
    return count, extensions
