"""Count identities and positives as BLAST+'s engine does. Seq-aligns have these, and the other reports count anew.

Recurrence  A pair of letters is an identity if they are equal, and a positive if they are equal or score above 0.
Layout      Each HSP has its own matrix, of which it needs only the signs: a word for each row, a bit for each letter.
Result      Exact.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.extend.gap_lists import pairs_before_gap, whole_gap
from gpublast.kernels.jit import any_int, kernel, uint64
from gpublast.kernels.layout import MASKED, Array, Sequences, X


class ScoredQueries(NamedTuple):
    letters: Sequences
    codes: Array  # uint8: what each letter counts as
    rows: Array  # int32: a letter counts as X if it has MASKED here; it is empty if none does


def signs_of(scores: Array) -> Array:
    """Return a word for each row of a matrix, with the bits of the letters that score above 0."""
    words: Array = np.packbits(scores > 0, axis=-1, bitorder="little").view("<u4")[:, 0]
    return words


@kernel
def count_as_scored(
    hsps: Array,
    gap_list: Array,
    queries: ScoredQueries,
    subjects: Sequences,
    signs: Array,
    matrices: Array,
    alignments: Array,
) -> None:
    """Give each HSP's alignment its two counts. `matrices` says which row of `signs` each HSP has."""
    for number in range(len(hsps)):
        hsp = hsps[number]
        first = queries.letters.starts[hsp.context]
        subject = subjects.letters[subjects.starts[hsp.subject] :]
        words = signs[matrices[number]]
        q = any_int(hsp.q_start)
        s = any_int(hsp.s_start)
        at = hsp.script_start
        identities = positives = 0
        while True:
            pairs = pairs_before_gap(hsp, gap_list, at, q)
            for pair in range(pairs):
                place = uint64(first + q + pair)
                a = any_int(queries.codes[uint64(queries.letters.letters[place])])
                if len(queries.rows) and queries.rows[place] == MASKED:
                    a = any_int(X)
                b = any_int(subject[uint64(s + pair)])
                identities += a == b
                positives += (a == b) | any_int(words[uint64(a)]) >> b & 1
            if at == hsp.script_end:
                break
            q_taken, s_taken = whole_gap(hsp, gap_list, at)
            q += pairs + q_taken
            s += pairs + s_taken
            at += q_taken + s_taken
        alignments[number].scored_identities = identities
        alignments[number].scored_positives = positives
