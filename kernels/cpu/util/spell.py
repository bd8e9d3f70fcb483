"""Spell alignments out as two rows of letters, and count what reports show. Exact."""

import numpy as np

from gpublast.kernels.cpu.extend.gap_lists import pairs_before_gap, whole_gap
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import COMPLEMENTS, SENTINEL, Array, Sequences


def count_columns(
    hsps: Array, gap_list: Array, queries: Sequences, subjects: Sequences, similar: Array
) -> tuple[Array, Array]:
    """Each HSP's number of columns, and its row of identities, positives, gaps and gap openings.

    `similar[a, b]` says whether unequal letters count as a positive. A subject's own hyphen has the code of a gap, and
    BLAST+ counts it as an identity where it faces one.
    """
    counts = np.empty((len(hsps), 4), np.int32)
    _count(hsps, gap_list, queries, subjects, similar, counts)
    _measure(hsps, columns := np.empty(len(hsps), np.int64))
    return columns, counts


def spell(hsps: Array, gap_list: Array, queries: Sequences, subjects: Sequences) -> Array:
    """The query row and the subject row of all the HSPs, end to end."""
    rows = np.full((2, _measure(hsps, np.empty(len(hsps), np.int64))), SENTINEL, np.uint8)
    _spell(hsps, gap_list, queries, subjects, rows[0], rows[1])
    return rows


@kernel
def _measure(hsps: Array, columns: Array) -> int:
    """Write each HSP's number of columns, and return their sum."""
    total = 0
    for number in range(len(hsps)):
        hsp = hsps[number]
        gaps = hsp.script_end - hsp.script_start
        columns[number] = (gaps + (hsp.q_end - hsp.q_start) + (hsp.s_end - hsp.s_start)) // 2
        total += columns[number]
    return total


@inline
def _count_pairs(query: Array, q: int, subject: Array, s: int, pairs: int, similar: Array) -> tuple[int, int]:
    """The identities and the positives among so many pairs of letters."""
    identities = positives = 0
    for first in range(0, pairs, 8):
        if first + 8 <= pairs and load_eight(query, q + first) == load_eight(subject, s + first):
            identities += 8
            positives += 8
            continue
        for pair in range(first, min(first + 8, pairs)):
            a = query[uint64(q + pair)]
            b = subject[uint64(s + pair)]
            identities += a == b
            positives += (a == b) | similar[uint64(a), uint64(b)]
    return identities, positives


@kernel
def _count(
    hsps: Array, gap_list: Array, queries: Sequences, subjects: Sequences, similar: Array, counts: Array
) -> None:
    for number in range(len(hsps)):
        hsp = hsps[number]
        query = queries.letters[queries.starts[hsp.context] :]
        subject = subjects.letters[subjects.starts[hsp.subject] :]
        q = any_int(hsp.q_start)
        s = any_int(hsp.s_start)
        at = hsp.script_start
        identities = positives = openings = 0
        while True:
            pairs = pairs_before_gap(hsp, gap_list, at, q)
            same, alike = _count_pairs(query, q, subject, s, pairs, similar)
            identities += same
            positives += alike
            if at == hsp.script_end:
                break
            q_taken, s_taken = whole_gap(hsp, gap_list, at)
            for place in range(s + pairs, s + pairs + s_taken):
                is_hyphen = subject[uint64(place)] == SENTINEL
                identities += is_hyphen
                positives += is_hyphen
            q += pairs + q_taken
            s += pairs + s_taken
            at += q_taken + s_taken
            openings += 1
        counts[number, 0] = identities
        counts[number, 1] = positives
        counts[number, 2] = hsp.script_end - hsp.script_start
        counts[number, 3] = openings


@inline
def _copy(letters: Array, first: int, count: int, row: Array, column: int) -> None:
    for letter in range(count):
        row[uint64(column + letter)] = letters[uint64(first + letter)]


@kernel
def _spell(hsps: Array, gap_list: Array, queries: Sequences, subjects: Sequences, top: Array, bottom: Array) -> None:
    """The rows are full of gaps already."""
    column = 0
    for number in range(len(hsps)):
        hsp = hsps[number]
        q = any_int(hsp.q_start)
        s = any_int(hsp.s_start)
        at = hsp.script_start
        while True:
            pairs = pairs_before_gap(hsp, gap_list, at, q)
            q_taken, s_taken = whole_gap(hsp, gap_list, at) if at < hsp.script_end else (0, 0)
            _copy(queries.letters, queries.starts[hsp.context] + q, pairs + q_taken, top, column)
            _copy(subjects.letters, subjects.starts[hsp.subject] + s, pairs + s_taken, bottom, column)
            column += pairs + q_taken + s_taken
            if at == hsp.script_end:
                break
            q += pairs + q_taken
            s += pairs + s_taken
            at += q_taken + s_taken


@kernel
def turn_round(rows: Array, starts: Array, ends: Array) -> None:
    """Replace these ranges of columns by their reverse complements."""
    for row in range(2):
        for number in range(len(starts)):
            letters = rows[row, starts[number] : ends[number]]
            for at in range((len(letters) + 1) // 2):
                letters[at], letters[-1 - at] = COMPLEMENTS[letters[-1 - at]], COMPLEMENTS[letters[at]]
