"""Changes to finished DNA alignments: cutting one short, and finding its best part on the true letters. Exact.

The subjects' ambiguity codes are marked by adding 16, so that they equal no query letter.
"""

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.common.hsp_lists import Hsp, pair_of
from gpublast.kernels.cpu.extend.gap_lists import pairs_before_gap, whole_gap
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array, DnaRules, Gaps, Profile, Sequences


def mark_ambiguities(subjects: Sequences) -> Sequences:
    marked = np.empty_like(subjects.letters)
    _mark(subjects.letters, marked)
    marked.flags.writeable = False
    return Sequences(marked, subjects.starts)


@kernel
def _mark(letters: Array, marked: Array) -> None:
    for at in range(len(letters)):
        marked[at] = letters[at] | (16 if np.uint8(letters[at] & letters[at] - 1) else 0)


@step
def has_identity(hsp: Hsp, gap_list: Array, queries: Sequences, subjects: Sequences, percent: float) -> bool:
    """Whether at least this percentage of the HSP's columns are identities."""
    if percent == 0:
        return True
    query = queries.letters[queries.starts[hsp.context] :]
    subject = subjects.letters[subjects.starts[hsp.subject] :]
    q = any_int(hsp.q_start)
    s = any_int(hsp.s_start)
    at = hsp.script_start
    same = 0
    columns = hsp.script_end - hsp.script_start
    while True:
        pairs = pairs_before_gap(hsp, gap_list, at, q)
        for pair in range(pairs):
            same += query[uint64(q + pair)] == subject[uint64(s + pair)] & 15
        columns += pairs
        if at == hsp.script_end:
            return bool(100.0 * same >= percent * columns)
        q_taken, s_taken = whole_gap(hsp, gap_list, at)
        q += pairs + q_taken
        s += pairs + s_taken
        at += q_taken + s_taken


@inline
def _first_place_past(hsp: Hsp, gap_list: Array, q_cut: int, s_cut: int) -> tuple[int, int, int]:
    """The first place, after a pair of letters or a whole gap, that has reached the cut in both sequences.

    A place is a query letter, a subject letter and an entry of the gap list. Without such a place, all three are -1.
    """
    q = any_int(hsp.q_start)
    s = any_int(hsp.s_start)
    at = hsp.script_start
    while True:
        pairs = pairs_before_gap(hsp, gap_list, at, q)
        needed = max(q_cut - q, s_cut - s, 1)
        if needed <= pairs:
            return q + needed, s + needed, at
        if at == hsp.script_end:
            return -1, -1, -1
        q_taken, s_taken = whole_gap(hsp, gap_list, at)
        q += pairs + q_taken
        s += pairs + s_taken
        at += q_taken + s_taken
        if q >= q_cut and s >= s_cut:
            return q, s, at


@kernel
def cut(hsps: Array, rivals: Array, gap_list: Array, keeps_end: bool) -> None:
    """Leave each HSP only what it has past its rival's end, or else before its rival's start."""
    for number in range(len(hsps)):
        hsp = hsps[number]
        rival = rivals[number]
        q_cut, s_cut = (rival.q_end, rival.s_end) if keeps_end else (rival.q_start, rival.s_start)
        place = _first_place_past(hsp, gap_list, q_cut, s_cut)
        if place[0] < 0:
            continue
        if keeps_end:
            hsp.q_start, hsp.s_start, hsp.script_start = place
        else:
            hsp.q_end, hsp.s_end, hsp.script_end = place


def rescore(
    hsps: Array,
    gap_list: Array,
    profile: Profile,
    queries: Sequences,
    subjects: Sequences,
    rules: DnaRules,
    gaps: Gaps | None,
    cutoffs: Array,
) -> Array:
    """The best part of each HSP, if it has the cutoff and the identity. With gaps, its ends take in any matches."""
    opening, extension = (gaps.open, gaps.extend) if gaps else (0, 0)
    scale = 1 + rules.reward % 2 if gaps and not extension else 1  # BLAST+ does not scale the cutoff
    costs = scale, opening, extension or scale * (rules.reward - 2 * rules.penalty) // 2, rules.reward if gaps else 0
    hsps = hsps.take(np.arange(len(hsps)))
    _rescore(hsps, gap_list, profile, subjects, costs, cutoffs)
    kept = hsps["score"] >= cutoffs[hsps["context"]]
    if rules.identity:
        _test_identities(hsps, gap_list, queries, subjects, rules.identity, kept)
    return hsps.compress(kept)


@kernel
def _test_identities(
    hsps: Array, gap_list: Array, queries: Sequences, subjects: Sequences, percent: float, kept: Array
) -> None:
    for number in range(len(hsps)):
        kept[number] = kept[number] and has_identity(hsps[number], gap_list, queries, subjects, percent)


@inline
def _best_part(
    hsp: Hsp,
    gap_list: Array,
    scores: Array,
    query: Array,
    subject: Array,
    costs: tuple[int, int, int, int],
    cutoff: int,
) -> None:
    """A part that is under the cutoff when the score falls to zero is forgotten, even if no later one is better."""
    scale, opening, extension, reward = costs
    q = any_int(hsp.q_start)
    s = any_int(hsp.s_start)
    at = hsp.script_start
    start = best_start = best_end = q, s, at
    best = score = 0
    pairs = pairs_before_gap(hsp, gap_list, at, q)
    while pairs > 0 or at < hsp.script_end:
        if pairs > 0:
            run = 0  # of equal letters
            if reward and pairs >= 8:
                run = trailing_zeros(load_eight(query, q) ^ load_eight(subject, s)) >> 3
            score += scale * (reward * run if run else scores[query[uint64(q)], subject[uint64(s)]])
            taken = max(run, 1)
            q += taken
            s += taken
            pairs -= taken
        else:
            q_taken, s_taken = whole_gap(hsp, gap_list, at)
            score -= opening + extension * (q_taken + s_taken)
            q += q_taken
            s += s_taken
            at += q_taken + s_taken
            pairs = pairs_before_gap(hsp, gap_list, at, q)
        if score < 0:
            score = 0
            start = q, s, at
            if best < cutoff:
                best = 0
                best_start = best_end = start
        elif score > best:
            best = score
            best_start = start
            best_end = q, s, at
    hsp.score = best // scale
    hsp.q_start, hsp.s_start, hsp.script_start = best_start
    hsp.q_end, hsp.s_end, hsp.script_end = best_end


@kernel
def _rescore(
    hsps: Array,
    gap_list: Array,
    profile: Profile,
    subjects: Sequences,
    costs: tuple[int, int, int, int],
    cutoffs: Array,
) -> None:
    reward = costs[3]
    for number in range(len(hsps)):
        hsp = hsps[number]
        query, subject = pair_of(hsp, profile, subjects)
        _best_part(hsp, gap_list, profile.scores, query, subject, costs, cutoffs[hsp.context])
        if reward and hsp.score:
            while hsp.q_start and hsp.s_start and query[hsp.q_start - 1] == subject[hsp.s_start - 1]:
                hsp.q_start -= 1
                hsp.s_start -= 1
                hsp.score += reward
            while hsp.q_end < len(query) and hsp.s_end < len(subject) and query[hsp.q_end] == subject[hsp.s_end]:
                hsp.q_end += 1
                hsp.s_end += 1
                hsp.score += reward
