"""Score-only gapped extension of ungapped hits, by BLAST+'s rules for which to extend and from where.

Exact. kernels/cpu/xdrop.py has the recurrence.
"""

import numpy as np

from gpublast.kernels.cpu.covers import Covers, add_cover, clear, is_covered, make_covers
from gpublast.kernels.cpu.hitlists import Hit, family_end, longest_of_pairs, pair_of
from gpublast.kernels.cpu.xdrop import FULL, RESTRICTED, Workspace, extend, make_workspace
from gpublast.kernels.jit import inline, kernel
from gpublast.kernels.layout import Array, Gaps, Profile, Sequences

_SEED_WINDOW = 11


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
    hits, covers = np.empty_like(seeds), make_covers(len(seeds))
    work = make_workspace(*longest_of_pairs(seeds, profile, subjects), gaps)
    count, extensions = _score_gapped(seeds, profile, subjects, gaps, cutoffs, doubts, (*kin,), work, covers, hits)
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


@inline
def _extend_seed(hit: Hit, scores: Array, rows: Array, subject: Array, gaps: Gaps, mode: int, work: Workspace) -> None:
    offset = _seed_offset(scores, rows[hit.q_start : hit.q_end], subject[hit.s_start : hit.s_end])
    q, s = hit.q_start + offset, hit.s_start + offset
    hit.q_seed, hit.s_seed, hit.score = q, s, 0
    for way in (-1, 1):
        score, height, width = extend(scores, rows, q + (way > 0), subject, s + (way > 0), way, gaps, mode, work)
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
        mode = RESTRICTED if seeds[start].score < doubts[seeds[start].context] else FULL
        at, end, first = start, family_end(seeds, start, kin), count
        clear(covers, end - start)
        while at < end:
            hits[count] = seeds[at]
            hit, at = hits[count], at + 1
            if is_covered(covers, hit):
                continue
            context, (rows, subject) = hit.context, pair_of(hit, profile, subjects)
            _extend_seed(hit, profile.scores, rows, subject, gaps, mode, work)
            extensions += 1
            if hit.score >= cutoffs[context]:
                add_cover(covers, hit)
                count += 1
            elif mode == RESTRICTED and hit.score >= doubts[context]:
                mode, at, count = FULL, start, first
                clear(covers, end - start)
        start = end
    return count, extensions
