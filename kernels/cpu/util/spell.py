"""Spell alignments out as two rows of letters, and count what reports show. Exact."""

import numpy as np

from gpublast.kernels.jit import kernel, uint64
from gpublast.kernels.layout import COMPLEMENTS, MATCH, QUERY_GAP, SENTINEL, SUBJECT_GAP, Array, Sequences


def spell(hsps: Array, script: Array, queries: Sequences, subjects: Sequences, similar: Array) -> tuple[Array, Array]:
    """The query and subject rows of all HSPs end to end, and each HSP's identities, positives, gaps and gap openings.

    `similar[a, b]` says whether unequal letters count as a positive.
    """
    rows = np.empty((2, int((hsps["script_end"] - hsps["script_start"]).sum())), np.uint8)
    counts = np.empty((len(hsps), 4), np.int32)
    _spell(hsps, script, queries, subjects, similar, rows[0], rows[1], counts)
    return rows, counts


@kernel
def _spell(
    hsps: Array,
    script: Array,
    queries: Sequences,
    subjects: Sequences,
    similar: Array,
    top: Array,
    bottom: Array,
    counts: Array,
) -> None:
    column = 0
    for number in range(len(hsps)):
        hsp = hsps[number]
        q, s = queries.starts[hsp.context] + hsp.q_start, subjects.starts[hsp.subject] + hsp.s_start
        identities = positives = gaps = openings = 0
        previous = MATCH
        for at in range(hsp.script_start, hsp.script_end):
            kind = script[uint64(at)]
            a = SENTINEL if kind == QUERY_GAP else queries.letters[uint64(q)]
            b = SENTINEL if kind == SUBJECT_GAP else subjects.letters[uint64(s)]
            top[uint64(column)], bottom[uint64(column)] = a, b
            identities += a == b
            positives += (a == b) | similar[uint64(a), uint64(b)]
            gaps += kind != MATCH
            openings += kind != MATCH and kind != previous
            q, s, column, previous = q + (kind != QUERY_GAP), s + (kind != SUBJECT_GAP), column + 1, kind
        counts[number, 0], counts[number, 1], counts[number, 2], counts[number, 3] = (
            identities,
            positives,
            gaps,
            openings,
        )


@kernel
def turn_round(rows: Array, starts: Array, ends: Array) -> None:
    """Replace these ranges of columns by their reverse complements."""
    for row in range(2):
        for number in range(len(starts)):
            letters = rows[row, starts[number] : ends[number]]
            for at in range((len(letters) + 1) // 2):
                letters[at], letters[-1 - at] = COMPLEMENTS[letters[-1 - at]], COMPLEMENTS[letters[at]]
