"""Changes to finished DNA alignments: cutting one short, and finding its best part on the true letters. Exact.

The subjects' ambiguity codes are marked by adding 16, so that they equal no query letter.
"""

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.common.hsp_lists import Hsp, pair_of
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.jit import inline, kernel, step
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP, Array, DnaRules, Gaps, Profile, Sequences


def mark_ambiguities(subjects: Sequences) -> Sequences:
    marked = np.empty_like(subjects.letters)
    _mark(subjects.letters, marked)
    marked.flags.writeable = False
    return Sequences(marked, subjects.starts)


@kernel
def _mark(letters: Array, marked: Array) -> None:
    for at in range(len(letters)):
        marked[at] = letters[at] | (16 if np.uint8(letters[at] & letters[at] - 1) else 0)


@inline
def _step_end(script: Array, at: int, end: int) -> int:
    """A step is one pair of letters, or a whole gap."""
    kind, at = script[at], at + 1
    while kind != MATCH and at < end and script[at] == kind:
        at += 1
    return at


@step
def has_identity(hsp: Hsp, script: Array, queries: Sequences, subjects: Sequences, percent: float) -> bool:
    q, s, same = queries.starts[hsp.context] + hsp.q_start, subjects.starts[hsp.subject] + hsp.s_start, 0
    for at in range(hsp.script_start, hsp.script_end if percent else 0):
        same += script[at] == MATCH and queries.letters[q] == subjects.letters[s] & 15
        q, s = q + (script[at] != QUERY_GAP), s + (script[at] != SUBJECT_GAP)
    return bool(100.0 * same >= percent * (hsp.script_end - hsp.script_start))


@kernel
def cut(hsps: Array, rivals: Array, script: Array, keeps_end: bool) -> None:
    """Leave each HSP only what it has past its rival's end, or else before its rival's start."""
    for number in range(len(hsps)):
        hsp, rival = hsps[number], rivals[number]
        q_cut, s_cut = (rival.q_end, rival.s_end) if keeps_end else (rival.q_start, rival.s_start)
        q, s, at = hsp.q_start, hsp.s_start, hsp.script_start
        while at < hsp.script_end:
            kind, length = script[at], _step_end(script, at, hsp.script_end) - at
            q, s, at = q + length * (kind != QUERY_GAP), s + length * (kind != SUBJECT_GAP), at + length
            if q >= q_cut and s >= s_cut:
                if keeps_end:
                    hsp.q_start, hsp.s_start, hsp.script_start = q, s, at
                else:
                    hsp.q_end, hsp.s_end, hsp.script_end = q, s, at
                break


def rescore(
    hsps: Array,
    script: Array,
    profile: Profile,
    queries: Sequences,
    subjects: Sequences,
    rules: DnaRules,
    gaps: Gaps | None,
    cutoffs: Array,
) -> tuple[Array, Array]:
    """The best part of each HSP, if it has the cutoff and the identity. With gaps, its ends take in any matches."""
    opening, extension = (gaps.open, gaps.extend) if gaps else (0, 0)
    scale = 1 + rules.reward % 2 if gaps and not extension else 1  # BLAST+ does not scale the cutoff
    costs = scale, opening, extension or scale * (rules.reward - 2 * rules.penalty) // 2, rules.reward if gaps else 0
    hsps, growth = hsps.take(np.arange(len(hsps))), np.zeros((len(hsps), 2), np.int64)
    _rescore(hsps, script, profile, subjects, costs, cutoffs, growth)
    parts, used = [script], len(script)
    for number in np.flatnonzero(growth.any(axis=1)).tolist():
        hsp = hsps[number]
        parts.append(np.pad(script[hsp["script_start"] : hsp["script_end"]], growth[number], constant_values=MATCH))
        hsp["script_start"], hsp["script_end"], used = used, used + len(parts[-1]), used + len(parts[-1])
    script = np.concatenate(parts) if len(parts) > 1 else script
    kept = hsps["score"] >= cutoffs[hsps["context"]]
    if rules.identity:
        _test_identities(hsps, script, queries, subjects, rules.identity, kept)
    return hsps.compress(kept), script


@kernel
def _test_identities(
    hsps: Array, script: Array, queries: Sequences, subjects: Sequences, percent: float, kept: Array
) -> None:
    for number in range(len(hsps)):
        kept[number] = kept[number] and has_identity(hsps[number], script, queries, subjects, percent)


@inline
def _best_part(
    hsp: Hsp, script: Array, scores: Array, query: Array, subject: Array, costs: tuple[int, int, int, int], cutoff: int
) -> None:
    """A part that is under the cutoff when the score falls to zero is forgotten, even if no later one is better."""
    (scale, opening, extension, reward), end = costs, hsp.script_end
    q, s, at = np.int64(hsp.q_start), np.int64(hsp.s_start), hsp.script_start
    start = best_start = best_end = q, s, at
    best = score = 0
    while at < end:
        run = 0
        if reward and at + 8 <= end and q + 8 <= len(query) and s + 8 <= len(subject):
            run = trailing_zeros(load_eight(query, q) ^ load_eight(subject, s) | load_eight(script, at)) >> 3
        if run:  # of equal letters, in columns that are MATCH, which is 0
            score, q, s, at = score + scale * reward * run, q + run, s + run, at + run
        elif script[np.uint64(at)] == MATCH:
            score += scale * scores[query[np.uint64(q)], subject[np.uint64(s)]]
            q, s, at = q + 1, s + 1, at + 1
        else:
            kind, length = script[at], _step_end(script, at, end) - at
            score -= opening + extension * length
            q, s, at = q + length * (kind != QUERY_GAP), s + length * (kind != SUBJECT_GAP), at + length
        if score < 0:
            score, start = 0, (q, s, at)
            if best < cutoff:
                best, best_start, best_end = 0, start, start
        elif score > best:
            best, best_start, best_end = score, start, (q, s, at)
    hsp.score = best // scale
    hsp.q_start, hsp.s_start, hsp.script_start = best_start
    hsp.q_end, hsp.s_end, hsp.script_end = best_end


@kernel
def _rescore(
    hsps: Array,
    script: Array,
    profile: Profile,
    subjects: Sequences,
    costs: tuple[int, int, int, int],
    cutoffs: Array,
    growth: Array,
) -> None:
    reward = costs[3]
    for number in range(len(hsps)):
        hsp = hsps[number]
        query, subject = pair_of(hsp, profile, subjects)
        _best_part(hsp, script, profile.scores, query, subject, costs, cutoffs[hsp.context])
        if reward and hsp.score:
            while hsp.q_start and hsp.s_start and query[hsp.q_start - 1] == subject[hsp.s_start - 1]:
                hsp.q_start, hsp.s_start, growth[number, 0] = hsp.q_start - 1, hsp.s_start - 1, growth[number, 0] + 1
            while hsp.q_end < len(query) and hsp.s_end < len(subject) and query[hsp.q_end] == subject[hsp.s_end]:
                hsp.q_end, hsp.s_end, growth[number, 1] = hsp.q_end + 1, hsp.s_end + 1, growth[number, 1] + 1
            hsp.score += reward * (growth[number, 0] + growth[number, 1])
