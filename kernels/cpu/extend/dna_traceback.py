"""Final DNA alignments: each HSP is extended again, on the true letters, from a run of matches, with its path kept.

Exact. kernels/cpu/extend/greedy.py and kernels/cpu/extend/xdrop.py have the recurrences.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpublast.kernels.common.containment import Containment, add_container, clear, is_contained, make_containment
from gpublast.kernels.common.hsp_lists import Hsp, longest_of_pairs, pair_end, pair_of
from gpublast.kernels.cpu.extend import greedy, xdrop, xdrop_lanes
from gpublast.kernels.cpu.extend.dna_rescoring import has_identity
from gpublast.kernels.cpu.extend.gap_tidying import is_same, tidy_gaps
from gpublast.kernels.cpu.extend.traceback import end_hsp, reverse, trace_hsp
from gpublast.kernels.cpu.extend.xdrop_lanes import EXTENSION, UNFINISHED, aim
from gpublast.kernels.jit import any_int, inline, kernel, kernel_for, step, uint64
from gpublast.kernels.layout import MOST_GAPS, NO_ROOM, Array, DnaRules, Gaps, Profile, Sequences

_GOOD_RUN, _BETTER_RUN = 11, 15


def trace_dna(
    hsps: Array, profile: Profile, queries: Sequences, subjects: Sequences, are_long: Array, rules: DnaRules, gaps: Gaps
) -> tuple[Array, Array]:
    """The alignments of these HSPs, and their script. Within a long subject they may shift by MOST_GAPS at most."""
    lengths, (query, subject) = hsps["q_end"] - hsps["q_start"], longest_of_pairs(hsps, profile, subjects)
    columns, cells = 2 * int(lengths.sum()) + query + subject, min(256 * int(lengths.max()) + (1 << 18), 1 << 26)
    traced, containment = np.empty_like(hsps), make_containment(len(hsps), rules.separation)
    sides = None if rules.is_greedy else _sides_in_lanes(hsps, profile, subjects, are_long, rules, gaps)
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
        count = run(hsps, profile, queries, subjects, are_long, identity, tools, containment, traced, script)
        if count != NO_ROOM:
            return traced[:count], script[: traced["script_end"][:count].max(initial=0)]
        columns, cells = 2 * columns, 4 * cells


def _sides_in_lanes(
    hsps: Array, profile: Profile, subjects: Sequences, are_long: Array, rules: DnaRules, gaps: Gaps
) -> tuple[Array, Array]:
    """Each HSP's left and right extension, where a lane can tell, and their script."""
    sides = np.empty(2 * len(hsps), EXTENSION)
    _aim_sides(hsps.take(np.arange(len(hsps))), profile, subjects, are_long, gaps, sides)
    return sides, xdrop_lanes.trace_all(sides, profile.rows, subjects.letters, rules.reward, rules.penalty, gaps)


@kernel
def _aim_sides(hsps: Array, profile: Profile, subjects: Sequences, are_long: Array, gaps: Gaps, sides: Array) -> None:
    for number in range(len(hsps)):
        hsp = hsps[number]
        query, subject = pair_of(hsp, profile, subjects)
        first, last = _place(hsp, query, subject, are_long[hsp.subject])
        starts, edge = (
            (profile.starts[hsp.context], subjects.starts[hsp.subject] + first),
            (hsp.q_seed + 1, hsp.s_seed + 1),
        )
        for side in range(2):
            extension, reached = sides[2 * number + side], hsp.q_end - edge[0] if side else edge[0] - hsp.q_start
            aim(extension, side, starts, edge, (len(query), last - first), gaps.xdrop)
            extension.rows = min(max(reached, 0) + gaps.xdrop, extension.q_room, extension.s_room + gaps.xdrop // 2)


@step
def _place(hsp: Hsp, query: Array, subject: Array, is_long: bool) -> tuple[int, int]:
    """Choose the seed, and return the part of the subject that its path may take. The seed then counts from there."""
    first, last = 0, len(subject)
    _move_seed(hsp, query, subject)
    if is_long:
        first = max(hsp.s_seed - hsp.q_seed - MOST_GAPS, 0)
        last = min(hsp.s_seed - hsp.q_seed + len(query) + MOST_GAPS, last)
    hsp.s_seed -= first
    return first, last


@inline
def _move_seed(hsp: Hsp, query: Array, subject: Array) -> None:
    """Unless the seed is in a good run of matches, move it along its diagonal to the first better run, or the best."""
    q, shift, run = hsp.q_seed, hsp.s_seed - hsp.q_seed, 0
    while run <= _GOOD_RUN and q + run < hsp.q_end and is_same(query, q + run, subject, q + run + shift):
        run += 1
    while run <= _GOOD_RUN and is_same(query, q, subject, q + shift):
        q, run = q - 1, run + 1
    if run > _GOOD_RUN:
        return
    run = best = 0
    end = min(hsp.q_end, hsp.s_end - shift)
    for q in range(max(hsp.q_start, hsp.s_start - shift), end + 1):
        if q < end and is_same(query, q, subject, q + shift):
            run += 1
            if run > _BETTER_RUN:
                hsp.q_seed = q - _BETTER_RUN // 2
                break
        else:
            if run > best:
                best, hsp.q_seed = run, q - run // 2
            run = 0
    hsp.s_seed = hsp.q_seed + shift


@inline
def _by_rows(
    hsp: Hsp, number: int, scores: Array, query: Array, subject: Array, tools: Any, script: Array, at: int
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
        hsp.q_start, hsp.s_start = hsp.q_seed + 1 - left.q_taken, hsp.s_seed + 1 - left.s_taken
        hsp.q_end, hsp.s_end = hsp.q_seed + 1 + right.q_taken, hsp.s_seed + 1 + right.s_taken
        end_hsp(hsp, left.score + right.score, usual, script, at, end)
        return True
    fall = reward * max(hsp.q_seed + 1, len(query) - hsp.q_seed) + usual.open + usual.extend
    return trace_hsp(
        hsp, scores, query, subject, Gaps(usual.open, usual.extend, min(usual.xdrop, fall)), work, script, at
    )


@functools.cache
def _greedily(extend: Any) -> Any:
    def greedily(
        hsp: Hsp, number: int, scores: Array, query: Array, subject: Array, tools: Any, script: Array, at: int
    ) -> bool:
        (costs, work), q, s = tools, np.int64(hsp.q_seed), np.int64(hsp.s_seed)
        if at + len(query) + len(subject) > len(script):
            return False
        left = extend(query, q - 1, subject, s - 1, any_int(-1), costs, work, script, at)
        right = extend(query, q, subject, s, any_int(1), costs, work, script, left.script_end)
        if left.score == NO_ROOM or right.score == NO_ROOM:
            return False
        reverse(script[left.script_end : right.script_end])
        hsp.score, hsp.q_start, hsp.s_start = (left.score + right.score) // costs.scale, q - left.height, s - left.width
        hsp.q_end, hsp.s_end, columns = q + right.height, s + right.width, script[at : right.script_end]
        runs = work.rows.reshape(-1, 2)  # each side has at most two runs for each row
        length = tidy_gaps(columns, query, hsp.q_start, hsp.q_end, subject, hsp.s_start, hsp.s_end, runs)
        hsp.script_start, hsp.script_end = at, at + length
        return True

    greedily.__name__ = extend.__name__
    return inline(greedily)


@functools.cache
def _tracer(trace_one: Any) -> Callable[..., int]:
    def trace_dna(
        hsps: Array,
        profile: Profile,
        queries: Sequences,
        subjects: Sequences,
        are_long: Array,
        identity: float,
        tools: Any,
        containment: Containment,
        traced: Array,
        script: Array,
    ) -> int:
        count = start = written = 0
        while start < len(hsps):
            number, end = hsps[start].subject, pair_end(hsps, start)
            query, subject = pair_of(hsps[start], profile, subjects)
            clear(containment, end - start)
            for at in range(start, end):
                if is_contained(containment, hsps[at]):
                    continue
                traced[count] = hsps[at]
                hsp = traced[count]
                first, last = _place(hsp, query, subject, are_long[number])
                if not trace_one(hsp, at, profile.scores, query, subject[first:last], tools, script, written):
                    return NO_ROOM
                hsp.s_start, hsp.s_end = hsp.s_start + first, hsp.s_end + first
                if hsp.score > 0 and has_identity(hsp, script, queries, subjects, identity):
                    add_container(containment, hsp)
                    count, written = count + 1, hsp.script_end
            start = end
        return count

    return kernel_for(trace_one, trace_dna)
