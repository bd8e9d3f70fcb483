"""The traceback's bookkeeping: move HSPs between subjects and windows, and make them alignments and rows of a table.

Each step is one pass over the records, where NumPy would make one for every field.
Result      Exact.
"""

from typing import Any, NamedTuple

import numpy as np

from gpublast.kernels.common.hsp_lists import Hsp
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import CODON, Array


class Side(NamedTuple):
    """How the positions of the queries' contexts, or of the subjects, become those that are reported."""

    frames: Array  # int64: the strand or frame of each of a sequence's contexts or subjects
    codon: int  # 1 unless it is translated
    offset: int  # the letters that were cut from the start of each sequence


class Lengths(NamedTuple):
    """They are int64. The whole lengths are those from before the sequences were cut."""

    queries: Array
    whole_queries: Array
    whole_subjects: Array  # empty if none was cut


def moved(hsps: Array, subjects: Array, shifts: Array) -> Array:
    """Return a copy of the HSPs that has these subjects, with so much added to each one's positions there."""
    copies = np.empty(len(hsps), hsps.dtype)
    _move(hsps, subjects.astype(np.int64, copy=False), shifts.astype(np.int64, copy=False), copies)
    return copies


@kernel
def _move(hsps: Array, subjects: Array, shifts: Array, copies: Array) -> None:
    for at in range(len(hsps)):
        copies[at] = hsps[at]
        copy = copies[at]
        copy.subject = subjects[at]
        copy.s_start += shifts[at]
        copy.s_end += shifts[at]
        copy.s_seed += shifts[at]


@inline
def _copy_ranges(hsp: Hsp, alignment: Any) -> None:
    alignment.context = hsp.context
    alignment.subject = hsp.subject
    alignment.q_start = hsp.q_start
    alignment.q_end = hsp.q_end
    alignment.s_start = hsp.s_start
    alignment.s_end = hsp.s_end
    alignment.q_seed = hsp.q_seed
    alignment.s_seed = hsp.s_seed


@kernel
def fill_alignments(
    hsps: Array, places: Array, evalues: Array, linked: Array, lengths: Array, scale: float, alignments: Array
) -> None:
    """Start an alignment from each HSP at these places. The other arrays have an entry for every HSP."""
    for at in range(len(places)):
        place = uint64(places[at])
        hsp = hsps[place]
        alignment = alignments[at]
        _copy_ranges(hsp, alignment)
        score = hsp.score / scale
        alignment.score = int(score + 0.5)
        alignment.scaled_score = int(score * scale)
        alignment.adjustment = hsp.adjustment
        alignment.evalue = evalues[place]
        alignment.linked = linked[place]
        alignment.subject_length = lengths[place]


@kernel
def add_counts(starts: Array, counts: Array, alignments: Array) -> None:
    """Give each alignment its range of the columns, which lie end to end, and the counts of their kinds."""
    for at in range(len(alignments)):
        alignment = alignments[at]
        alignment.script_start = starts[at]
        alignment.script_end = starts[at + 1]
        alignment.identities = alignment.scored_identities = counts[at, 0]
        alignment.positives = alignment.scored_positives = counts[at, 1]
        alignment.gaps = counts[at, 2]
        alignment.gap_opens = counts[at, 3]


@inline
def _ends(start: int, end: int, length: int, frame: int, side: Side) -> tuple[int, int]:
    """The first and last letters of this range of a strand or frame, counting from 1 along the sequence."""
    first = start * side.codon + abs(frame)
    last = end * side.codon - 1 + abs(frame)
    if frame < 0:
        first, last = length + 1 - first, length + 1 - last
    return first + side.offset, last + side.offset


@inline
def _frame(ends: tuple[int, int], length: int, side: Side) -> int:
    first, last = ends
    if side.codon == 1:
        return 0
    return (first - 1) % CODON + 1 if first < last else -((length - first) % CODON + 1)


@kernel
def fill_table(
    queries: Side,
    subjects: Side,
    lengths: Lengths,
    smallest_evalue: float,
    alignments: Array,
    owners: Array,
    table: Array,
    notes: Array,
) -> None:
    """Write each alignment's query, its row of the results, and its notes."""
    query_lengths, whole_queries, whole_subjects = lengths
    for at in range(len(alignments)):
        alignment = alignments[at]
        query, context = divmod(np.uint32(alignment.context), np.uint32(len(queries.frames)))
        sequence, subject = divmod(np.uint32(alignment.subject), np.uint32(len(subjects.frames)))
        strand = queries.frames[context]
        length = alignment.subject_length
        in_query = _ends(alignment.q_start, alignment.q_end, query_lengths[query], strand, queries)
        in_subject = _ends(alignment.s_start, alignment.s_end, length, subjects.frames[subject], subjects)
        if strand < 0 and queries.codon == 1:  # an HSP of the query's minus strand is reported as one of the subject's
            in_query = in_query[1], in_query[0]
            in_subject = in_subject[1], in_subject[0]
        owners[at] = query
        row = table[at]
        row.subject_number = sequence
        row.subject_length = whole_subjects[sequence] if len(whole_subjects) else length
        row.evalue = 0.0 if alignment.evalue < smallest_evalue else alignment.evalue
        row.bit_score = alignment.bit_score
        row.score = alignment.score
        row.query_start, row.query_end = in_query
        row.subject_start, row.subject_end = in_subject
        row.length = alignment.script_end - alignment.script_start
        row.identities = alignment.identities
        row.positives = alignment.positives
        row.gaps = alignment.gaps
        row.gap_opens = alignment.gap_opens
        row.query_frame = _frame(in_query, whole_queries[query], queries)
        row.subject_frame = _frame(in_subject, row.subject_length, subjects)
        note = notes[at]
        note.adjustment = alignment.adjustment
        note.linked = alignment.linked
        note.q_start = alignment.q_start
        note.scored_identities = alignment.scored_identities
        note.scored_positives = alignment.scored_positives
