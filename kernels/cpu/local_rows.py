"""Smith-Waterman for one pair, with vectors along each row: its score, or its best alignment.

Recurrence  Rows i are query letters and columns j are subject letters.
                T[i, j] = max(0, H[i - 1, j - 1] + score(i, j), E[i, j])
                H[i, j] = max(T[i, j], T[i, k] - open - (j - k) * extend for k < j)
                E[i + 1, j] = max(H[i, j] - open, E[i, j]) - extend
            The gaps along a row are a running maximum of T plus a ramp, so a row needs no loop over its cells.
Layout      A stored row is a margin, H, and then the next row's E. No matrix is kept. A row's slot is given by the last
            hexadecimal digit of its number that is not 0, and by that digit's place, so rows stay the longer the
            rounder their numbers are. The walk back computes a missing row again from the nearest one that is
            held. That takes 16 rows of memory, and at most one more pass, for each digit of the query's length.
Range       32 bits.
Result      Exact. Of equal alignments it takes the one that ends first in the query, and then in the subject. Walking
            back from there, it prefers a match to a gap, and a short gap to a long one.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpublast.kernels.cpu import vectors
from gpublast.kernels.cpu.hitlists import Hit, longest_of_pairs, pair_of
from gpublast.kernels.cpu.traceback import reverse
from gpublast.kernels.cpu.vectors import I32, I64, LANES, address, aligned, primitive
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import MATCH, QUERY_GAP, SENTINEL, SUBJECT_GAP, Array, Gaps, Profile, Sequences

_RADIX = 16
_CELLS = ir.VectorType(I32, LANES)


class Rows(NamedTuple):
    cells: Array  # the slots, end to end
    held: Array  # the row in each slot
    letters: Array  # the subject, with sentinels up to a whole vector


def _make_rows(slots: int, longest_subject: int) -> Rows:
    width = longest_subject + -longest_subject % LANES
    return Rows(aligned(slots * (LANES + 2 * width), np.int32), np.empty(slots, np.int64), np.empty(width, np.uint8))


def room_to_align(hits: Array, profile: Profile, subjects: Sequences) -> tuple[Rows, Array]:
    """Rows for any of these hits' pairs, and a script for all of them."""
    longest_query, longest_subject = longest_of_pairs(hits, profile, subjects)
    columns = np.diff(profile.starts)[hits["context"]].sum() + np.diff(subjects.starts)[hits["subject"]].sum()
    return _make_rows(_RADIX * len(f"{longest_query:x}"), longest_subject), np.empty(columns, np.uint8)


def score_pairs(contexts: Array, numbers: Array, profile: Profile, subjects: Sequences, gaps: Gaps) -> Array:
    """The score of each context with the subject whose number is beside it."""
    scores, work = (
        np.empty(len(numbers), np.int32),
        _make_rows(2, int(np.diff(subjects.starts)[numbers].max(initial=0))),
    )
    _score_pairs(contexts, numbers, profile, subjects, gaps, work, scores)
    return scores


def align_pairs(hits: Array, profile: Profile, subjects: Sequences, gaps: Gaps) -> tuple[Array, Array]:
    """The best alignment of each hit's pair, whose score the hit has, and their script."""
    (work, script), aligned_hits = room_to_align(hits, profile, subjects), hits.copy()
    _align_pairs(aligned_hits, profile, subjects, gaps, work, script)
    return aligned_hits, script


@primitive(types.int64)
def _next_row(
    builder: Any,
    above: Any,
    below: Any,
    width: Any,
    columns: Any,
    scores: Any,
    score_row: Any,
    letters: Any,
    opening: Any,
    extension: Any,
) -> Any:
    """Compute at least so many columns of the stored row `below` from the one above, and return their highest H."""

    def place(row: Any, offset: Any, column: Any) -> Any:
        return address(builder, row, builder.add(offset, column), _CELLS)

    larger, zero = functools.partial(vectors.lanewise, builder, "smax"), _CELLS(None)
    opening, extension = (vectors.broadcast(builder, builder.trunc(cost, I32), LANES) for cost in (opening, extension))
    slope, vector_cost = (builder.mul(extension, _CELLS(list(steps))) for steps in (range(LANES), [LANES] * LANES))
    gap_slope, e_offset = builder.add(slope, opening), builder.add(width, I64(LANES))
    highest, carry = (cgutils.alloca_once_value(builder, zero) for _ in range(2))
    builder.store(I32(0), builder.gep(below, [I64(LANES - 1)]))
    with cgutils.for_range_slice(builder, I64(0), columns, I64(LANES)) as (column, _):
        found = builder.sext(vectors.emit_look_up(builder, scores, score_row, letters, column), _CELLS)
        e, carried = builder.load(place(above, e_offset, column), align=64), builder.load(carry)
        t = larger(builder.add(builder.load(place(above, I64(LANES - 1), column), align=4), found), larger(e, zero))
        rising = vectors.emit_running_maximum(builder, builder.add(t, slope))
        h = larger(t, builder.sub(larger(rising, carried), gap_slope))
        last = vectors.shuffle(builder, rising, rising, [LANES - 1] * LANES)
        builder.store(builder.sub(larger(last, carried), vector_cost), carry)
        builder.store(larger(builder.load(highest), t), highest)
        builder.store(h, place(below, I64(LANES), column), align=64)
        builder.store(
            builder.sub(larger(builder.sub(h, opening), e), extension), place(below, e_offset, column), align=64
        )
    return builder.sext(vectors.call(builder, f"vector.reduce.smax.v{LANES}i32", I32, builder.load(highest)), I64)


@inline
def _row_size(width: int) -> int:
    return LANES + 2 * width


@inline
def _start(work: Rows, subject: Array) -> int:
    """Take a subject, put row 0 in slot 0, and return the width of a row."""
    width = (len(subject) + LANES - 1) & -LANES
    for column in range(len(subject)):
        work.letters[uint64(column)] = subject[uint64(column)]
    for column in range(len(subject), width):
        work.letters[uint64(column)] = SENTINEL
    for at in range(_row_size(width)):
        work.cells[uint64(at)] = 0
    return width


@kernel
def _score_pairs(
    contexts: Array, numbers: Array, profile: Profile, subjects: Sequences, gaps: Gaps, work: Rows, scores: Array
) -> None:
    for pair in range(len(numbers)):
        rows = profile.rows[profile.starts[contexts[pair]] : profile.starts[contexts[pair] + 1] - 1]
        width = _start(work, subjects.letters[subjects.starts[numbers[pair]] : subjects.starts[numbers[pair] + 1] - 1])
        best, above, below = 0, work.cells[0:], work.cells[_row_size(width) :]
        for row in rows:
            top = _next_row(above, below, width, width, profile.scores, row, work.letters, gaps.open, gaps.extend)
            best, above, below = max(best, top), below, above
        scores[pair] = best


@inline
def _slot(row: int) -> int:
    first = 0
    while row and not row % _RADIX:
        row, first = row // _RADIX, first + _RADIX
    return first + row % _RADIX


@step
def _reach(row: int, columns: int, scores: Array, rows: Array, gaps: Gaps, work: Rows, width: int) -> int:
    """Make sure that so many columns of a row are held. If it was not, return its highest H."""
    known, top = row, 0
    while work.held[_slot(known)] != known:
        known -= 1
    for done in range(known, row):
        above, below = work.cells[_slot(done) * _row_size(width) :], work.cells[_slot(done + 1) * _row_size(width) :]
        top = _next_row(above, below, width, columns, scores, rows[done], work.letters, gaps.open, gaps.extend)
        work.held[_slot(done + 1)] = done + 1
    return top


@step
def align_pair(
    hit: Hit, bound: int, scores: Array, rows: Array, subject: Array, gaps: Gaps, work: Rows, script: Array, at: int
) -> None:
    """Replace a hit by its pair's best alignment, whose script starts at `at`. None may score above `bound`."""
    width = _start(work, subject)
    for slot in range(len(work.held)):
        work.held[slot] = 0
    score = i = j = any_int(0)
    for row in range(1, len(rows) + 1):
        top = _reach(row, width, scores, rows, gaps, work, width)
        if top > score:
            score, i = top, row
        if score >= bound:
            break
    _reach(i, width, scores, rows, gaps, work, width)
    h = work.cells[_slot(i) * _row_size(width) + LANES - 1 :]
    while h[uint64(j)] != score:
        j += 1
    hit.score, hit.q_end, hit.s_end, hit.script_start = score, i, j, at

    # `score` is that of the path up to cell (i, j). Each step needs only the row above.
    kind = MATCH
    while score > 0:
        _reach(i - 1, j, scores, rows, gaps, work, width)
        h = work.cells[_slot(i - 1) * _row_size(width) + LANES - 1 :]
        match = scores[rows[i - 1], subject[j - 1]]
        if kind != SUBJECT_GAP and h[j - 1] + match == score:
            kind, score, i, j = MATCH, score - match, i - 1, j - 1
            script[at] = MATCH
        elif h[width + j] == score:
            opens = h[j] - gaps.open - gaps.extend == score
            kind, score, i = MATCH if opens else SUBJECT_GAP, score + gaps.extend + gaps.open * opens, i - 1
            script[at] = SUBJECT_GAP
        else:
            kind, score, j = QUERY_GAP, score + gaps.extend + gaps.open * (kind != QUERY_GAP), j - 1
            script[at] = QUERY_GAP
        at += 1
    hit.q_start, hit.s_start, hit.script_end = i, j, at
    reverse(script[hit.script_start : at])


@kernel
def _align_pairs(hits: Array, profile: Profile, subjects: Sequences, gaps: Gaps, work: Rows, script: Array) -> None:
    written = any_int(0)
    for number in range(len(hits)):
        hit = hits[number]
        rows, subject = pair_of(hit, profile, subjects)
        align_pair(hit, any_int(hit.score), profile.scores, rows, subject, gaps, work, script, written)
        written = hit.script_end
