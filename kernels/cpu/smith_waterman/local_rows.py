"""Smith-Waterman for one pair, with vectors along each row: its score, or its best alignment.

Recurrence  As in kernels/cpu/smith_waterman/local_lanes.py.
Layout      Columns are striped (Farrar, 2007): each lane has one stretch of the subject. A first pass along a row finds
            the gaps within stretches, a running maximum across the lanes finds those that enter each, and a second pass
            adds them. A stored row is H, and then the next row's E.
            No matrix is kept. A row's slot is given by the last hexadecimal digit of its number that is not 0, and by
            that digit's place, so the rounder its number, the longer a row stays. The walk back computes a missing row
            again from the nearest one that is held. That takes 16 rows of memory, and at most one more pass, for each
            digit of the query's length.
Range       32 bits.
Result      Exact. Of equal alignments it takes the one that ends first in the query, and then in the subject. Walking
            back from there, it prefers a match to a gap, and a short gap to a long one.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.hsp_lists import Hsp, longest_of_pairs, pair_of
from gpublast.kernels.cpu.extend.traceback import reverse
from gpublast.kernels.cpu.simd import vectors
from gpublast.kernels.cpu.simd.vectors import I32, I64, LANES, address, aligned, cgutils, primitive
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import MATCH, QUERY_GAP, SENTINEL, SUBJECT_GAP, Array, Gaps, Profile, Sequences

_RADIX = 16
_CELLS = ir.VectorType(I32, LANES)


class Rows(NamedTuple):
    cells: Array  # the slots, end to end
    held: Array  # the row in each slot
    letters: Array  # the subject, striped, with sentinels up to a whole vector


def make_rows(slots: int, longest_subject: int) -> Rows:
    width = (longest_subject // LANES + 1) * LANES
    return Rows(aligned(slots * 2 * width, np.int32), np.empty(slots, np.int64), np.empty(width, np.uint8))


def room_to_align(hits: Array, profile: Profile, subjects: Sequences) -> tuple[Rows, Array]:
    """Rows for any of these hits' pairs, and a script for all of them."""
    longest_query, longest_subject = longest_of_pairs(hits, profile, subjects)
    columns = np.diff(profile.starts)[hits["context"]].sum() + np.diff(subjects.starts)[hits["subject"]].sum()
    return make_rows(_RADIX * len(f"{longest_query:x}"), longest_subject), np.empty(columns, np.uint8)


def score_pairs(contexts: Array, numbers: Array, profile: Profile, subjects: Sequences, gaps: Gaps) -> Array:
    """The score of each context with the subject whose number is beside it."""
    scores = np.empty(len(numbers), np.int32)
    work = make_rows(2, int(np.diff(subjects.starts)[numbers].max(initial=0)))
    _score_pairs(contexts, numbers, profile, subjects, gaps, work, scores)
    return scores


def align_pairs(hits: Array, profile: Profile, subjects: Sequences, gaps: Gaps) -> tuple[Array, Array]:
    """The best alignment of each hit's pair, whose score the hit has, and their script."""
    work, script = room_to_align(hits, profile, subjects)
    aligned_hits = hits.copy()
    _align_pairs(aligned_hits, profile, subjects, gaps, work, script)
    return aligned_hits, script


@primitive(int)
def next_row(
    builder: Any, above: Any, below: Any, width: Any, scores: Any, row: Any, letters: Any, opening: Any, extension: Any
) -> Any:
    """Compute the stored row `below` from the one above and a row of `scores`, and return its highest H."""

    def h_at(cells: Any, offset: Any) -> Any:
        return address(builder, cells, offset, _CELLS)

    def e_at(cells: Any, offset: Any) -> Any:
        return h_at(cells, builder.add(width, offset))

    def splat(value: Any) -> Any:
        return vectors.broadcast(builder, builder.trunc(value, I32), LANES)

    def shift_up(vector: Any) -> Any:
        return vectors.shuffle(builder, zero, vector, range(LANES - 1, 2 * LANES - 1))

    larger = functools.partial(vectors.lanewise, builder, "smax")
    zero = _CELLS(None)
    first_letter = splat(builder.add(opening, extension))
    next_letter = splat(extension)
    corner = shift_up(builder.load(h_at(above, builder.sub(width, I64(LANES))), align=64))
    diagonal, gap, highest = (cgutils.alloca_once_value(builder, value) for value in (corner, zero, zero))
    with cgutils.for_range_slice(builder, I64(0), width, I64(LANES)) as (at, _):
        found = builder.sext(vectors.emit_look_up(builder, scores, row, letters, at), _CELLS)
        e = builder.load(e_at(above, at), align=64)
        f = builder.load(gap)
        u = larger(builder.add(builder.load(diagonal), found), larger(e, zero))
        opened = builder.sub(u, first_letter)
        builder.store(builder.load(h_at(above, at), align=64), diagonal)
        builder.store(larger(u, f), h_at(below, at), align=64)
        builder.store(larger(builder.sub(e, next_letter), opened), e_at(below, at), align=64)
        builder.store(larger(builder.sub(f, next_letter), opened), gap)
        builder.store(larger(builder.load(highest), u), highest)

    slope = builder.mul(splat(builder.mul(builder.udiv(width, I64(LANES)), extension)), _CELLS(list(range(LANES))))
    rising = vectors.emit_running_maximum(builder, builder.add(shift_up(builder.load(gap)), slope))
    builder.store(builder.sub(rising, slope), gap)
    with cgutils.for_range_slice(builder, I64(0), width, I64(LANES)) as (at, _):
        h = h_at(below, at)
        f = builder.load(gap)
        builder.store(larger(builder.load(h, align=64), f), h, align=64)
        builder.store(builder.sub(f, next_letter), gap)
    return builder.sext(vectors.call(builder, f"vector.reduce.smax.v{LANES}i32", I32, builder.load(highest)), I64)


@inline
def start_rows(work: Rows, subject: Array) -> int:
    """Take a subject, put row 0 in slot 0, and return the width of a row."""
    stretch = len(subject) // LANES + 1
    for lane in range(LANES):
        for at in range(stretch):
            column = lane * stretch + at
            work.letters[uint64(at * LANES + lane)] = subject[uint64(column)] if column < len(subject) else SENTINEL
    for at in range(2 * stretch * LANES):
        work.cells[uint64(at)] = 0
    return stretch * LANES


@kernel
def _score_pairs(
    contexts: Array, numbers: Array, profile: Profile, subjects: Sequences, gaps: Gaps, work: Rows, scores: Array
) -> None:
    for pair in range(len(numbers)):
        rows = profile.rows[profile.starts[contexts[pair]] : profile.starts[contexts[pair] + 1] - 1]
        width = start_rows(
            work, subjects.letters[subjects.starts[numbers[pair]] : subjects.starts[numbers[pair] + 1] - 1]
        )
        best = 0
        above = work.cells[0:]
        below = work.cells[2 * width :]
        for row in rows:
            top = next_row(above, below, width, profile.scores, row, work.letters, gaps.open, gaps.extend)
            best, above, below = max(best, top), below, above
        scores[pair] = best


@inline
def _slot(row: int) -> int:
    first = 0
    while row and not row % _RADIX:
        row = row // _RADIX
        first = first + _RADIX
    return first + row % _RADIX


@step
def _reach(row: int, scores: Array, rows: Array, gaps: Gaps, work: Rows, width: int) -> int:
    """Make sure that a row is held. If it was not, return its highest H."""
    known = row
    top = 0
    while work.held[_slot(known)] != known:
        known -= 1
    for done in range(known, row):
        above = work.cells[_slot(done) * 2 * width :]
        below = work.cells[_slot(done + 1) * 2 * width :]
        top = next_row(above, below, width, scores, rows[done], work.letters, gaps.open, gaps.extend)
        work.held[_slot(done + 1)] = done + 1
    return top


@inline
def _cell(work: Rows, width: int, i: int, j: int) -> tuple[int, int]:
    """H[i, j] and E[i + 1, j], of a row that is held. Letters count from 1."""
    if j == 0:
        return 0, 0
    lane, at = divmod(j - 1, width // LANES)
    place = _slot(i) * 2 * width + at * LANES + lane
    return any_int(work.cells[place]), any_int(work.cells[place + width])


@step
def align_pair(
    hit: Hsp, bound: int, scores: Array, rows: Array, subject: Array, gaps: Gaps, work: Rows, script: Array, at: int
) -> None:
    """Replace a hit by its pair's best alignment, whose script starts at `at`. None may score above `bound`."""
    width = start_rows(work, subject)
    for slot in range(len(work.held)):
        work.held[slot] = 0
    score = i = j = any_int(0)
    for row in range(1, len(rows) + 1):
        top = _reach(row, scores, rows, gaps, work, width)
        if top > score:
            score = top
            i = row
        if score >= bound:
            break
    _reach(i, scores, rows, gaps, work, width)
    while _cell(work, width, i, j)[0] != score:
        j += 1
    hit.score = score
    hit.q_end = i
    hit.s_end = j
    hit.script_start = at

    # `score` is that of the path up to cell (i, j). Each step needs only the row above.
    kind = MATCH
    while score > 0:
        _reach(i - 1, scores, rows, gaps, work, width)
        match = scores[rows[i - 1], subject[j - 1]]
        above, from_above = _cell(work, width, i - 1, j)
        if kind != SUBJECT_GAP and _cell(work, width, i - 1, j - 1)[0] + match == score:
            kind = MATCH
            score = score - match
            i -= 1
            j -= 1
            script[at] = MATCH
        elif from_above == score:
            opens = above - gaps.open - gaps.extend == score
            kind = MATCH if opens else SUBJECT_GAP
            score = score + gaps.extend + gaps.open * opens
            i -= 1
            script[at] = SUBJECT_GAP
        else:
            score = score + gaps.extend + gaps.open * (kind != QUERY_GAP)
            kind = QUERY_GAP
            j -= 1
            script[at] = QUERY_GAP
        at += 1
    hit.q_start = i
    hit.s_start = j
    hit.script_end = at
    reverse(script[hit.script_start : at])


@kernel
def _align_pairs(hits: Array, profile: Profile, subjects: Sequences, gaps: Gaps, work: Rows, script: Array) -> None:
    written = any_int(0)
    for number in range(len(hits)):
        hit = hits[number]
        rows, subject = pair_of(hit, profile, subjects)
        align_pair(hit, any_int(hit.score), profile.scores, rows, subject, gaps, work, script, written)
        written = hit.script_end
