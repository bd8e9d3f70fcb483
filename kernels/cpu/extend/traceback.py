"""Final alignments: each HSP is extended again from its seed, further, and with its path kept.

Exact. kernels/cpu/extend/xdrop.py has the recurrence. A path is a script of one byte for each column.
"""

from collections.abc import Callable

import numpy as np

from gpublast.kernels.common.containment import Containment, add_container, clear, is_contained, make_containment
from gpublast.kernels.common.hsp_lists import Hsp, frame_group_end, longest_of_pairs, pair_of
from gpublast.kernels.cpu.extend.xdrop import TRACED, Workspace, extend, make_workspace, walk_back
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import MATCH, NO_ROOM, QUERY_GAP, SUBJECT_GAP, Array, Gaps, Profile, Sequences


def with_room(
    hsps: Array, profile: Profile, subjects: Sequences, gaps: Gaps, run: Callable[[Workspace, Array, Array], int]
) -> tuple[Array, Array]:
    """Call `run(work, traced, script)` with more and more memory until it returns a count, and not NO_ROOM."""
    longest_query, longest_subject = longest_of_pairs(hsps, profile, subjects)
    columns = 2 * int((hsps["q_end"] - hsps["q_start"]).sum()) + longest_query + longest_subject
    choices = 1024 * (min(longest_query, longest_subject) + 1)
    while True:
        traced = np.empty_like(hsps)
        script = np.empty(columns, np.uint8)
        count = run(make_workspace(longest_query, longest_subject, gaps, choices), traced, script)
        if count != NO_ROOM:
            return traced[:count], script
        columns = 4 * columns
        choices = 4 * choices


def trace(
    hsps: Array, profile: Profile, subjects: Sequences, gaps: Gaps, frame_group: tuple[int, int] = (1, 1)
) -> tuple[Array, Array]:
    """The alignments of these HSPs, which are sorted by frame group, under the profile's own scores, and their
    script.
    """
    rules = gaps, (*frame_group,), make_containment(len(hsps))
    return with_room(hsps, profile, subjects, gaps, lambda *room: _trace(hsps, profile, subjects, *rules, *room))


@inline
def reverse(columns: Array) -> None:
    for at in range(len(columns) // 2):
        columns[at], columns[len(columns) - 1 - at] = columns[len(columns) - 1 - at], columns[at]


@step
def trace_hsp(
    hsp: Hsp, scores: Array, rows: Array, subject: Array, gaps: Gaps, work: Workspace, script: Array, at: int
) -> bool:
    """Replace an HSP by its alignment, whose script starts at `at`. False if there is no room."""
    if at + len(rows) + len(subject) > len(script):
        return False
    first = at
    total = 0
    q = hsp.q_seed + 1
    s = hsp.s_seed + 1
    for way in (-1, 1):
        score, height, width = extend(
            scores, rows, q - (way < 0), subject, s - (way < 0), way, gaps, any_int(TRACED), work
        )
        if score == NO_ROOM:
            return False
        total = total + score
        middle = at
        at = walk_back(work, height, width, script, at)
        if way < 0:
            hsp.q_start = q - height
            hsp.s_start = s - width
        else:
            hsp.q_end = q + height
            hsp.s_end = s + width
            reverse(script[middle:at])
    end_hsp(hsp, total, gaps, script, first, at)
    return True


@inline
def end_hsp(hsp: Hsp, total: int, gaps: Gaps, script: Array, first: int, at: int) -> None:
    """Give an HSP its two sides' score and columns. If one side is empty, the other may begin with a gap."""
    kind = MATCH
    while first < at and script[first] != MATCH:
        total += gaps.extend + gaps.open * (script[first] != kind)
        kind = script[first]
        first += 1
        hsp.q_start += kind == SUBJECT_GAP
        hsp.s_start += kind == QUERY_GAP
    kind = MATCH
    while first < at and script[at - 1] != MATCH:
        total += gaps.extend + gaps.open * (script[at - 1] != kind)
        kind = script[at - 1]
        at -= 1
        hsp.q_end -= kind == SUBJECT_GAP
        hsp.s_end -= kind == QUERY_GAP
    hsp.score = total
    hsp.script_start = first
    hsp.script_end = at


@kernel
def _trace(
    hsps: Array,
    profile: Profile,
    subjects: Sequences,
    gaps: Gaps,
    frame_group: tuple[int, int],
    containment: Containment,
    work: Workspace,
    traced: Array,
    script: Array,
) -> int:
    count = start = written = any_int(0)
    while start < len(hsps):
        end = frame_group_end(hsps, start, frame_group)
        clear(containment, end - start)
        for at in range(start, end):
            if is_contained(containment, hsps[at]):
                continue
            traced[count] = hsps[at]
            hsp = traced[count]
            rows, subject = pair_of(hsps[at], profile, subjects)
            if not trace_hsp(hsp, profile.scores, rows, subject, gaps, work, script, written):
                return NO_ROOM
            if hsp.score > 0:
                add_container(containment, hsp)
                count += 1
                written = hsp.script_end
        start = end
    return count
