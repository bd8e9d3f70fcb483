"""Final DNA alignments: each hit is extended again, on the true letters, from a run of matches, with its path kept.

Exact. kernels/cpu/extend/greedy.py and kernels/cpu/extend/xdrop.py have the recurrences.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpublast.kernels.common.containment import Covers, add_cover, clear, is_covered, make_covers
from gpublast.kernels.common.hsp_lists import Hit, longest_of_pairs, pair_end, pair_of
from gpublast.kernels.cpu.extend import greedy, xdrop, xdrop_lanes
from gpublast.kernels.cpu.extend.dna_rescoring import has_identity
from gpublast.kernels.cpu.extend.gap_tidying import is_same, tidy_gaps
from gpublast.kernels.cpu.extend.traceback import end_hit, reverse, trace_hit
from gpublast.kernels.cpu.extend.xdrop_lanes import EXTENSION, UNFINISHED, aim
from gpublast.kernels.jit import any_int, inline, kernel, kernel_for, step, uint64
from gpublast.kernels.layout import MOST_GAPS, NO_ROOM, Array, DnaRules, Gaps, Profile, Sequences

_GOOD_RUN, _BETTER_RUN = 11, 15


def trace_dna(
    hits: Array, profile: Profile, queries: Sequences, subjects: Sequences, are_long: Array, rules: DnaRules, gaps: Gaps
) -> tuple[Array, Array]:
    """The alignments of these hits, and their script. Within a long subject they may shift by MOST_GAPS at most."""
    lengths, (query, subject) = hits["q_end"] - hits["q_start"], longest_of_pairs(hits, profile, subjects)
    columns, cells = 2 * int(lengths.sum()) + query + subject, min(256 * int(lengths.max()) + (1 << 18), 1 << 26)
    traced, covers = np.empty_like(hits), make_covers(len(hits), rules.separation)
    sides = None if rules.is_greedy else _sides_in_lanes(hits, profile, subjects, are_long, rules, gaps)
    while True:
        if rules.is_greedy:
            costs = greedy.make_costs(rules.reward, rules.penalty, gaps)
            run = _tracer(_greedily(greedy.extend_affine if costs.gap_first else greedy.extend_linear))
            tools: tuple[Any, ...] = costs, greedy.make_workspace(costs, cells)
        else:
            run, tools = (
                _tracer(_by_rows),
                (gaps, rules.reward, xdrop.make_workspace(query, subject, gaps, cells), sides),
            )
        script, identity = np.empty(columns, np.uint8), 0.0 if rules.is_greedy else rules.identity
        count = run(hits, profile, queries, subjects, are_long, identity, tools, covers, traced, script)
        if count != NO_ROOM:
            return traced[:count], script[: traced["script_end"][:count].max(initial=0)]
        columns, cells = 2 * columns, 4 * cells


def _sides_in_lanes(
    hits: Array, profile: Profile, subjects: Sequences, are_long: Array, rules: DnaRules, gaps: Gaps
) -> tuple[Array, Array]:
    """Each hit's left and right extension, where a lane can tell, and their script."""
    sides = np.empty(2 * len(hits), EXTENSION)
    _aim_sides(hits.take(np.arange(len(hits))), profile, subjects, are_long, gaps, sides)
    return sides, xdrop_lanes.trace_all(sides, profile.rows, subjects.letters, rules.reward, rules.penalty, gaps)


@kernel
def _aim_sides(hits: Array, profile: Profile, subjects: Sequences, are_long: Array, gaps: Gaps, sides: Array) -> None:
    for number in range(len(hits)):
        hit = hits[number]
        query, subject = pair_of(hit, profile, subjects)
        first, last = _place(hit, query, subject, are_long[hit.subject])
        starts, edge = (
            (profile.starts[hit.context], subjects.starts[hit.subject] + first),
            (hit.q_seed + 1, hit.s_seed + 1),
        )
        for side in range(2):
            extension, reached = sides[2 * number + side], hit.q_end - edge[0] if side else edge[0] - hit.q_start
            aim(extension, side, starts, edge, (len(query), last - first), gaps.xdrop)
            extension.rows = min(max(reached, 0) + gaps.xdrop, extension.q_room, extension.s_room + gaps.xdrop // 2)


@step
def _place(hit: Hit, query: Array, subject: Array, is_long: bool) -> tuple[int, int]:
    """Choose the seed, and return the part of the subject that its path may take. The seed then counts from there."""
    first, last = 0, len(subject)
    _move_seed(hit, query, subject)
    if is_long:
        first = max(hit.s_seed - hit.q_seed - MOST_GAPS, 0)
        last = min(hit.s_seed - hit.q_seed + len(query) + MOST_GAPS, last)
    hit.s_seed -= first
    return first, last


@inline
def _move_seed(hit: Hit, query: Array, subject: Array) -> None:
    """Unless the seed is in a good run of matches, move it along its diagonal to the first better run, or the best."""
    q, shift, run = hit.q_seed, hit.s_seed - hit.q_seed, 0
    while run <= _GOOD_RUN and q + run < hit.q_end and is_same(query, q + run, subject, q + run + shift):
        run += 1
    while run <= _GOOD_RUN and is_same(query, q, subject, q + shift):
        q, run = q - 1, run + 1
    if run > _GOOD_RUN:
        return
    run = best = 0
    end = min(hit.q_end, hit.s_end - shift)
    for q in range(max(hit.q_start, hit.s_start - shift), end + 1):
        if q < end and is_same(query, q, subject, q + shift):
            run += 1
            if run > _BETTER_RUN:
                hit.q_seed = q - _BETTER_RUN // 2
                break
        else:
            if run > best:
                best, hit.q_seed = run, q - run // 2
            run = 0
    hit.s_seed = hit.q_seed + shift


@inline
def _by_rows(
    hit: Hit, number: int, scores: Array, query: Array, subject: Array, tools: Any, script: Array, at: int
) -> bool:
    """A best path never falls by more than the rest of the query can win back, so a short one needs less X-drop."""
    usual, reward, work, (sides, columns) = tools
    left, right = sides[2 * number], sides[2 * number + 1]
    if left.score != UNFINISHED and right.score != UNFINISHED and at + len(query) + len(subject) <= len(script):
        middle, end = at + left.columns, at + left.columns + right.columns
        for place in range(middle - at):
            script[uint64(at + place)] = columns[uint64(left.script_start + place)]
        for place in range(end - middle):
            script[uint64(middle + place)] = columns[uint64(right.script_start + right.columns - 1 - place)]
        hit.q_start, hit.s_start = hit.q_seed + 1 - left.q_taken, hit.s_seed + 1 - left.s_taken
        hit.q_end, hit.s_end = hit.q_seed + 1 + right.q_taken, hit.s_seed + 1 + right.s_taken
        end_hit(hit, left.score + right.score, usual, script, at, end)
        return True
    fall = reward * max(hit.q_seed + 1, len(query) - hit.q_seed) + usual.open + usual.extend
    return trace_hit(
        hit, scores, query, subject, Gaps(usual.open, usual.extend, min(usual.xdrop, fall)), work, script, at
    )


@functools.cache
def _greedily(extend: Any) -> Any:
    def greedily(
        hit: Hit, number: int, scores: Array, query: Array, subject: Array, tools: Any, script: Array, at: int
    ) -> bool:
        (costs, work), q, s = tools, np.int64(hit.q_seed), np.int64(hit.s_seed)
        if at + len(query) + len(subject) > len(script):
            return False
        left = extend(query, q - 1, subject, s - 1, any_int(-1), costs, work, script, at)
        right = extend(query, q, subject, s, any_int(1), costs, work, script, left.script_end)
        if left.score == NO_ROOM or right.score == NO_ROOM:
            return False
        reverse(script[left.script_end : right.script_end])
        hit.score, hit.q_start, hit.s_start = (left.score + right.score) // costs.scale, q - left.height, s - left.width
        hit.q_end, hit.s_end, columns = q + right.height, s + right.width, script[at : right.script_end]
        runs = work.rows.reshape(-1, 2)  # each side has at most two runs for each row
        length = tidy_gaps(columns, query, hit.q_start, hit.q_end, subject, hit.s_start, hit.s_end, runs)
        hit.script_start, hit.script_end = at, at + length
        return True

    greedily.__name__ = extend.__name__
    return inline(greedily)


@functools.cache
def _tracer(trace_one: Any) -> Callable[..., int]:
    def trace_dna(
        hits: Array,
        profile: Profile,
        queries: Sequences,
        subjects: Sequences,
        are_long: Array,
        identity: float,
        tools: Any,
        covers: Covers,
        traced: Array,
        script: Array,
    ) -> int:
        count = start = written = 0
        while start < len(hits):
            number, end = hits[start].subject, pair_end(hits, start)
            query, subject = pair_of(hits[start], profile, subjects)
            clear(covers, end - start)
            for at in range(start, end):
                if is_covered(covers, hits[at]):
                    continue
                traced[count] = hits[at]
                hit = traced[count]
                first, last = _place(hit, query, subject, are_long[number])
                if not trace_one(hit, at, profile.scores, query, subject[first:last], tools, script, written):
                    return NO_ROOM
                hit.s_start, hit.s_end = hit.s_start + first, hit.s_end + first
                if hit.score > 0 and has_identity(hit, script, queries, subjects, identity):
                    add_cover(covers, hit)
                    count, written = count + 1, hit.script_end
            start = end
        return count

    return kernel_for(trace_one, trace_dna)
