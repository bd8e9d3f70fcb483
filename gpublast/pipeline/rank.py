"""Order the alignments of whole queries, cut them to the limits, and make their results."""

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.layout import CODON, Array
from gpublast.pipeline.align import ALIGNMENT, Aligned
from gpublast.pipeline.hits import SMALLEST_EVALUE
from gpublast.pipeline.limits import reported
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.prepare import Batch
from gpublast.pipeline.results import TABLE, Round
from gpublast.sequences.translation import FRAMES
from gpublast.setting_values import location

_NOTES = ["context", "adjustment", "linked", "q_start"]


def rank(plan: Plan, store: Store, batch: Batch, queries: range, parts: list[Aligned]) -> Round:
    rows = np.concatenate([np.empty((2, 0), np.uint8), *(part.rows for part in parts)], axis=1)
    alignments = np.concatenate([np.empty(0, ALIGNMENT), *(part.alignments for part in parts)], dtype=ALIGNMENT)
    lengths = alignments["script_end"] - alignments["script_start"]
    alignments["script_start"], alignments["script_end"] = lengths.cumsum() - lengths, lengths.cumsum()
    alignments = reported(plan, batch.queries, alignments)
    owners = alignments["context"] // len(plan.strands)
    table = _table(alignments, owners, batch, plan)
    return Round(plan, store, batch, queries, owners, table, rows, alignments["script_start"], alignments[_NOTES])


def _table(a: Array, owners: Array, batch: Batch, plan: Plan) -> Array:
    program, strands = plan.program, plan.strands_of(a["context"])
    sequences, places = np.divmod(a["subject"], plan.whole.subjects)
    query = _positions(a["q_start"], a["q_end"], batch.lengths[owners], strands, program.kin.contexts)
    subject = _positions(a["s_start"], a["s_end"], a["subject_length"], np.take(FRAMES, places), program.kin.subjects)
    if not program.translates_queries:  # a hit of the query's minus strand is reported as one of the subject's
        query, subject = (np.where(strands < 0, ends[::-1], ends) for ends in (query, subject))
    query, subject = (
        query + location(plan.settings, "query_loc").start,
        subject + location(plan.settings, "subject_loc").start,
    )
    lengths = a["subject_length"] if plan.subject_lengths is None else plan.subject_lengths[sequences]
    query_lengths = np.take(batch.whole_lengths or batch.lengths, owners)
    derived = {
        "subject_length": lengths,
        "subject_number": sequences,
        "evalue": np.where(a["evalue"] < SMALLEST_EVALUE, 0, a["evalue"]),
        "length": a["script_end"] - a["script_start"],
        **dict(zip(("query_start", "query_end", "subject_start", "subject_end"), (*query, *subject), strict=True)),
        "query_frame": _frames(query, query_lengths) if program.translates_queries else 0,
        "subject_frame": _frames(subject, lengths) if program.translates_subjects else 0,
    }
    table = np.empty(len(a), TABLE)
    for name in TABLE.names or ():
        table[name] = derived[name] if name in derived else a[name]
    return table


def _positions(starts: Array, ends: Array, lengths: Array, frames: Array, codon: int) -> Array:
    """The first and last letters of these ranges of strands or frames, counting from 1 along the sequences."""
    along: Array = np.stack([starts * codon, ends * codon - 1]) + abs(frames)
    return np.where(frames > 0, along, lengths + 1 - along)


def _frames(ends: Array, lengths: Array) -> Array:
    firsts, lasts = ends
    frames: Array = np.where(firsts < lasts, (firsts - 1) % CODON + 1, -((lengths - firsts) % CODON + 1))
    return frames
