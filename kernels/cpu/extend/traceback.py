"""Final alignments: each hit is extended again from its seed, further, and with its path kept.

Exact. kernels/cpu/extend/xdrop.py has the recurrence. A path is a script of one byte for each column.
"""

from collections.abc import Callable

import numpy as np

from gpublast.kernels.common.containment import Covers, add_cover, clear, is_covered, make_covers
from gpublast.kernels.common.hsp_lists import Hit, family_end, longest_of_pairs, pair_of
from gpublast.kernels.cpu.extend.xdrop import TRACED, Workspace, extend, make_workspace, walk_back
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import MATCH, NO_ROOM, QUERY_GAP, SUBJECT_GAP, Array, Gaps, Profile, Sequences


def with_room(
    hits: Array, profile: Profile, subjects: Sequences, gaps: Gaps, run: Callable[[Workspace, Array, Array], int]
) -> tuple[Array, Array]:
    """Call `run(work, traced, script)` with more and more memory until it returns a count, and not NO_ROOM."""
    longest_query, longest_subject = longest_of_pairs(hits, profile, subjects)
    columns = 2 * int((hits["q_end"] - hits["q_start"]).sum()) + longest_query + longest_subject
    choices = 1024 * (min(longest_query, longest_subject) + 1)
    while True:
        traced, script = np.empty_like(hits), np.empty(columns, np.uint8)
        count = run(make_workspace(longest_query, longest_subject, gaps, choices), traced, script)
        if count != NO_ROOM:
            return traced[:count], script
        columns, choices = 4 * columns, 4 * choices


def trace(
    hits: Array, profile: Profile, subjects: Sequences, gaps: Gaps, kin: tuple[int, int] = (1, 1)
) -> tuple[Array, Array]:
    """The alignments of these hits, which are sorted by family, under the profile's own scores, and their script."""
    rules = gaps, (*kin,), make_covers(len(hits))
    return with_room(hits, profile, subjects, gaps, lambda *room: _trace(hits, profile, subjects, *rules, *room))


@inline
def reverse(columns: Array) -> None:
    for at in range(len(columns) // 2):
        columns[at], columns[len(columns) - 1 - at] = columns[len(columns) - 1 - at], columns[at]


@step
def trace_hit(
    hit: Hit, scores: Array, rows: Array, subject: Array, gaps: Gaps, work: Workspace, script: Array, at: int
) -> bool:
    """Replace a hit by its alignment, whose script starts at `at`. False if there is no room."""
    if at + len(rows) + len(subject) > len(script):
        return False
    first, total, q, s = at, 0, hit.q_seed + 1, hit.s_seed + 1
    for way in (-1, 1):
        score, height, width = extend(
            scores, rows, q - (way < 0), subject, s - (way < 0), way, gaps, any_int(TRACED), work
        )
        if score == NO_ROOM:
            return False
        total, middle, at = total + score, at, walk_back(work, height, width, script, at)
        if way < 0:
            hit.q_start, hit.s_start = q - height, s - width
        else:
            hit.q_end, hit.s_end = q + height, s + width
            reverse(script[middle:at])
    end_hit(hit, total, gaps, script, first, at)
    return True


@inline
def end_hit(hit: Hit, total: int, gaps: Gaps, script: Array, first: int, at: int) -> None:
    """Give a hit its two sides' score and columns. If one side is empty, the other may begin with a gap."""
    kind = MATCH
    while first < at and script[first] != MATCH:
        total += gaps.extend + gaps.open * (script[first] != kind)
        kind, first = script[first], first + 1
        hit.q_start += kind == SUBJECT_GAP
        hit.s_start += kind == QUERY_GAP
    kind = MATCH
    while first < at and script[at - 1] != MATCH:
        total += gaps.extend + gaps.open * (script[at - 1] != kind)
        kind, at = script[at - 1], at - 1
        hit.q_end -= kind == SUBJECT_GAP
        hit.s_end -= kind == QUERY_GAP
    hit.score, hit.script_start, hit.script_end = total, first, at


@kernel
def _trace(
    hits: Array,
    profile: Profile,
    subjects: Sequences,
    gaps: Gaps,
    kin: tuple[int, int],
    covers: Covers,
    work: Workspace,
    traced: Array,
    script: Array,
) -> int:
    count = start = written = 0
    while start < len(hits):
        end = family_end(hits, start, kin)
        clear(covers, end - start)
        for at in range(start, end):
            if is_covered(covers, hits[at]):
                continue
            traced[count] = hits[at]
            hit, (rows, subject) = traced[count], pair_of(hits[at], profile, subjects)
            if not trace_hit(hit, profile.scores, rows, subject, gaps, work, script, written):
                return NO_ROOM
            if hit.score > 0:
                add_cover(covers, hit)
                count, written = count + 1, hit.script_end
        start = end
    return count
