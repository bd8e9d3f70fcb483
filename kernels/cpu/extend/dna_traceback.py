"""Final DNA alignments: each HSP is extended again, on the true letters, from a run of matches, with its path kept.

Exact. kernels/cpu/extend/greedy.py and kernels/cpu/extend/xdrop.py have the recurrences.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpublast.kernels.common.containment import Containment, add_container, clear, is_contained, make_containment
from gpublast.kernels.common.hsp_lists import Hsp, longest_of_pairs, pair_end, pair_of
from gpublast.kernels.cpu.extend import greedy, greedy_affine, xdrop, xdrop_lanes
from gpublast.kernels.cpu.extend.dna_rescoring import has_identity
from gpublast.kernels.cpu.extend.gap_lists import GAP, list_gaps
from gpublast.kernels.cpu.extend.gap_tidying import is_same, tidy_gaps
from gpublast.kernels.cpu.extend.traceback import end_hsp, reverse, trace_hsp
from gpublast.kernels.cpu.extend.xdrop_lanes import EXTENSION, UNFINISHED, aim
from gpublast.kernels.jit import any_int, family, inline, kernel, kernel_for, step, uint64
from gpublast.kernels.layout import MOST_GAPS, NO_ROOM, Array, DnaRules, Gaps, Profile, Sequences

_GOOD_RUN = 11
_BETTER_RUN = 15


def trace_dna(
    hsps: Array, profile: Profile, queries: Sequences, subjects: Sequences, are_long: Array, rules: DnaRules, gaps: Gaps
) -> tuple[Array, Array]:
    """The alignments of these HSPs, and their gap list. In a long subject they may shift by MOST_GAPS at most."""
    lengths = hsps["q_end"] - hsps["q_start"]
    query, subject = longest_of_pairs(hsps, profile, subjects)
    entries = int(lengths.sum()) // 4 + query
    cells = min(256 * int(lengths.max()) + (1 << 18), 1 << 26)
    traced = np.empty_like(hsps)
    containment = make_containment(len(hsps), rules.separation)
    script = np.empty(query + subject, np.uint8)  # of one HSP at a time
    identity = 0.0 if rules.is_greedy else rules.identity
    sides = None if rules.is_greedy else _sides_in_lanes(hsps, profile, subjects, are_long, rules, gaps)
    while True:
        if rules.is_greedy:
            costs = greedy.make_costs(rules.reward, rules.penalty, gaps)
            run = _tracer(_greedily(greedy_affine.extend_affine if costs.gap_first else greedy.extend_linear))
            tools: tuple[Any, ...] = costs, greedy.make_workspace(costs, cells)
        else:
            run = _tracer(_by_rows)
            tools = gaps, rules.reward, xdrop.make_workspace(query, subject, gaps, cells), sides
        gap_list = np.empty(entries, GAP)
        count = run(hsps, profile, queries, subjects, are_long, identity, tools, containment, script, traced, gap_list)
        if count != NO_ROOM:
            return traced[:count], gap_list[: traced["script_end"][:count].max(initial=0)]
        entries *= 2
        cells *= 4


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
        starts = (profile.starts[hsp.context], subjects.starts[hsp.subject] + first)
        edge = (hsp.q_seed + 1, hsp.s_seed + 1)
        for side in range(2):
            extension = sides[2 * number + side]
            reached = hsp.q_end - edge[0] if side else edge[0] - hsp.q_start
            aim(extension, side, starts, edge, (len(query), last - first), gaps.xdrop)
            extension.rows = min(max(reached, 0) + gaps.xdrop, extension.q_room, extension.s_room + gaps.xdrop // 2)


@step
def _place(hsp: Hsp, query: Array, subject: Array, is_long: bool) -> tuple[int, int]:
    """Choose the seed, and return the part of the subject that its path may take. The seed then counts from there."""
    first = 0
    last = len(subject)
    _move_seed(hsp, query, subject)
    if is_long:
        first = max(hsp.s_seed - hsp.q_seed - MOST_GAPS, 0)
        last = min(hsp.s_seed - hsp.q_seed + len(query) + MOST_GAPS, last)
    hsp.s_seed -= first
    return first, last


@inline
def _move_seed(hsp: Hsp, query: Array, subject: Array) -> None:
    """Unless the seed is in a good run of matches, move it along its diagonal to the first better run, or the best."""
    q = hsp.q_seed
    shift = hsp.s_seed - hsp.q_seed
    run = 0
    while run <= _GOOD_RUN and q + run < hsp.q_end and is_same(query, q + run, subject, q + run + shift):
        run += 1
    while run <= _GOOD_RUN and is_same(query, q, subject, q + shift):
        q -= 1
        run = run + 1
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
                best = run
                hsp.q_seed = q - run // 2
            run = 0
    hsp.s_seed = hsp.q_seed + shift


@inline
def _by_rows(hsp: Hsp, number: int, scores: Array, query: Array, subject: Array, tools: Any, script: Array) -> bool:
    """A best path never falls by more than the rest of the query can win back, so a short one needs less X-drop."""
    usual, reward, work, (sides, columns) = tools
    left = sides[2 * number]
    right = sides[2 * number + 1]
    if left.score != UNFINISHED and right.score != UNFINISHED:
        middle = np.int64(left.columns)
        end = middle + right.columns
        for place in range(middle):
            script[uint64(place)] = columns[uint64(left.script_start + place)]
        for place in range(end - middle):
            script[uint64(middle + place)] = columns[uint64(right.script_start + right.columns - 1 - place)]
        hsp.q_start = hsp.q_seed + 1 - left.q_taken
        hsp.s_start = hsp.s_seed + 1 - left.s_taken
        hsp.q_end = hsp.q_seed + 1 + right.q_taken
        hsp.s_end = hsp.s_seed + 1 + right.s_taken
        end_hsp(hsp, left.score + right.score, usual, script, any_int(0), end)
        return True
    fall = reward * max(hsp.q_seed + 1, len(query) - hsp.q_seed) + usual.open + usual.extend
    gaps = Gaps(usual.open, usual.extend, min(usual.xdrop, fall))
    return trace_hsp(hsp, scores, query, subject, gaps, work, script, any_int(0))


@family
def _greedily(extend: Any) -> Any:
    def greedily(hsp: Hsp, number: int, scores: Array, query: Array, subject: Array, tools: Any, script: Array) -> bool:
        costs, work = tools
        q = np.int64(hsp.q_seed)
        s = np.int64(hsp.s_seed)
        left = extend(query, q - 1, subject, s - 1, any_int(-1), costs, work, script, any_int(0))
        right = extend(query, q, subject, s, any_int(1), costs, work, script, left.script_end)
        if left.score == NO_ROOM or right.score == NO_ROOM:
            return False
        reverse(script[left.script_end : right.script_end])
        hsp.score = (left.score + right.score) // costs.scale
        hsp.q_start = q - left.height
        hsp.s_start = s - left.width
        hsp.q_end = q + right.height
        hsp.s_end = s + right.width
        columns = script[: right.script_end]
        runs = work.rows.reshape(-1, 2)  # each side has at most two runs for each row
        hsp.script_start = 0
        hsp.script_end = tidy_gaps(columns, query, hsp.q_start, hsp.q_end, subject, hsp.s_start, hsp.s_end, runs)
        return True

    greedily.__name__ = extend.__name__
    return inline(greedily)


@family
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
        script: Array,
        traced: Array,
        gap_list: Array,
    ) -> int:
        count = start = 0
        written = any_int(0)
        while start < len(hsps):
            number = hsps[start].subject
            end = pair_end(hsps, start)
            query, subject = pair_of(hsps[start], profile, subjects)
            clear(containment, end - start)
            for at in range(start, end):
                if is_contained(containment, hsps[at]):
                    continue
                traced[count] = hsps[at]
                hsp = traced[count]
                first, last = _place(hsp, query, subject, are_long[number])
                if not trace_one(hsp, at, profile.scores, query, subject[first:last], tools, script):
                    return NO_ROOM
                if list_gaps(hsp, script, gap_list, written) == NO_ROOM:
                    return NO_ROOM
                hsp.s_start += first
                hsp.s_end += first
                if hsp.score > 0 and has_identity(hsp, gap_list, queries, subjects, identity):
                    add_container(containment, hsp)
                    count += 1
                    written = hsp.script_end
            start = end
        return count

    return kernel_for(trace_one, trace_dna)
