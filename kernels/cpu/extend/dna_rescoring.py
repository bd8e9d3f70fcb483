"""Changes to finished DNA alignments: cutting one short, and finding its best part on the true letters. Exact.

The subjects' ambiguity codes are marked by adding 16, so that they equal no query letter.
"""

import numpy as np

from gpublast.kernels.common.bits import trailing_zeros
from gpublast.kernels.common.hsp_lists import Hit, pair_of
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
def has_identity(hit: Hit, script: Array, queries: Sequences, subjects: Sequences, percent: float) -> bool:
    q, s, same = queries.starts[hit.context] + hit.q_start, subjects.starts[hit.subject] + hit.s_start, 0
    for at in range(hit.script_start, hit.script_end if percent else 0):
        same += script[at] == MATCH and queries.letters[q] == subjects.letters[s] & 15
        q, s = q + (script[at] != QUERY_GAP), s + (script[at] != SUBJECT_GAP)
    return bool(100.0 * same >= percent * (hit.script_end - hit.script_start))


@kernel
def cut(hits: Array, rivals: Array, script: Array, keeps_end: bool) -> None:
    """Leave each hit only what it has past its rival's end, or else before its rival's start."""
    for number in range(len(hits)):
        hit, rival = hits[number], rivals[number]
        q_cut, s_cut = (rival.q_end, rival.s_end) if keeps_end else (rival.q_start, rival.s_start)
        q, s, at = hit.q_start, hit.s_start, hit.script_start
        while at < hit.script_end:
            kind, length = script[at], _step_end(script, at, hit.script_end) - at
            q, s, at = q + length * (kind != QUERY_GAP), s + length * (kind != SUBJECT_GAP), at + length
            if q >= q_cut and s >= s_cut:
                if keeps_end:
                    hit.q_start, hit.s_start, hit.script_start = q, s, at
                else:
                    hit.q_end, hit.s_end, hit.script_end = q, s, at
                break


def rescore(
    hits: Array,
    script: Array,
    profile: Profile,
    queries: Sequences,
    subjects: Sequences,
    rules: DnaRules,
    gaps: Gaps | None,
    cutoffs: Array,
) -> tuple[Array, Array]:
    """The best part of each hit, if it has the cutoff and the identity. With gaps, its ends take in any matches."""
    opening, extension = (gaps.open, gaps.extend) if gaps else (0, 0)
    scale = 1 + rules.reward % 2 if gaps and not extension else 1  # BLAST+ does not scale the cutoff
    costs = scale, opening, extension or scale * (rules.reward - 2 * rules.penalty) // 2, rules.reward if gaps else 0
    hits, growth = hits.take(np.arange(len(hits))), np.zeros((len(hits), 2), np.int64)
    _rescore(hits, script, profile, subjects, costs, cutoffs, growth)
    parts, used = [script], len(script)
    for number in np.flatnonzero(growth.any(axis=1)).tolist():
        hit = hits[number]
        parts.append(np.pad(script[hit["script_start"] : hit["script_end"]], growth[number], constant_values=MATCH))
        hit["script_start"], hit["script_end"], used = used, used + len(parts[-1]), used + len(parts[-1])
    script = np.concatenate(parts) if len(parts) > 1 else script
    kept = hits["score"] >= cutoffs[hits["context"]]
    if rules.identity:
        _test_identities(hits, script, queries, subjects, rules.identity, kept)
    return hits.compress(kept), script


@kernel
def _test_identities(
    hits: Array, script: Array, queries: Sequences, subjects: Sequences, percent: float, kept: Array
) -> None:
    for number in range(len(hits)):
        kept[number] = kept[number] and has_identity(hits[number], script, queries, subjects, percent)


@inline
def _best_part(
    hit: Hit, script: Array, scores: Array, query: Array, subject: Array, costs: tuple[int, int, int, int], cutoff: int
) -> None:
    """A part that is under the cutoff when the score falls to zero is forgotten, even if no later one is better."""
    (scale, opening, extension, reward), end = costs, hit.script_end
    q, s, at = np.int64(hit.q_start), np.int64(hit.s_start), hit.script_start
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
    hit.score = best // scale
    hit.q_start, hit.s_start, hit.script_start = best_start
    hit.q_end, hit.s_end, hit.script_end = best_end


@kernel
def _rescore(
    hits: Array,
    script: Array,
    profile: Profile,
    subjects: Sequences,
    costs: tuple[int, int, int, int],
    cutoffs: Array,
    growth: Array,
) -> None:
    reward = costs[3]
    for number in range(len(hits)):
        hit = hits[number]
        query, subject = pair_of(hit, profile, subjects)
        _best_part(hit, script, profile.scores, query, subject, costs, cutoffs[hit.context])
        if reward and hit.score:
            while hit.q_start and hit.s_start and query[hit.q_start - 1] == subject[hit.s_start - 1]:
                hit.q_start, hit.s_start, growth[number, 0] = hit.q_start - 1, hit.s_start - 1, growth[number, 0] + 1
            while hit.q_end < len(query) and hit.s_end < len(subject) and query[hit.q_end] == subject[hit.s_end]:
                hit.q_end, hit.s_end, growth[number, 1] = hit.q_end + 1, hit.s_end + 1, growth[number, 1] + 1
            hit.score += reward * (growth[number, 0] + growth[number, 1])
