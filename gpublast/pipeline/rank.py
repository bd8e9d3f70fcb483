"""Order the alignments of whole queries, cut them to the limits, and make their results."""

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.cpu.order import order_by
from gpublast.kernels.layout import Array
from gpublast.pipeline.align import ALIGNMENT, Aligned
from gpublast.pipeline.hits import SMALLEST_EVALUE, evalue_key, joined, places_in_runs, subject_ranks
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.prepare import Batch
from gpublast.pipeline.results import TABLE, Round
from gpublast.sequences.translation import FRAMES

_NOTES = ["context", "adjustment", "linked"]


def rank(plan: Plan, store: Store, batch: Batch, queries: range, parts: list[Aligned]) -> Round:
    rows = np.concatenate([np.empty((2, 0), np.uint8), *(part.rows for part in parts)], axis=1)
    alignments = np.concatenate([np.empty(0, ALIGNMENT), *(part.alignments for part in parts)], dtype=ALIGNMENT)
    lengths = alignments["script_end"] - alignments["script_start"]
    alignments["script_start"], alignments["script_end"] = lengths.cumsum() - lengths, lengths.cumsum()
    alignments = alignments.take(_report_order(alignments, plan))
    owners = alignments["context"] // len(plan.strands)
    table = _table(alignments, batch.lengths[owners], plan)
    return Round(plan, store, batch, queries, owners, table, rows, alignments["script_start"], alignments[_NOTES])


def _report_order(a: Array, plan: Plan) -> Array:
    queries, ranks = a["context"] // len(plan.strands), subject_ranks(a, plan.whole)
    subjects, kept = joined(queries, ranks), (ranks < plan.targets) | plan.iterates
    ties = joined(-a["score"], a["s_start"]), joined(-a["s_end"], a["q_start"]), -a["q_end"]
    if plan.settings.max_hsps:
        # BLAST+ keeps the best by score, or by E-value if it had to choose among the query's subjects.
        had_to_choose = np.isin(queries, queries[~kept & (a["evalue"] <= plan.extender.rival_evalue)])
        order = order_by(subjects, -a["score"] * ~had_to_choose, evalue_key(a["evalue"]), *ties)
        kept[order] &= places_in_runs(np.diff(subjects[order], prepend=-1) != 0) < plan.settings.max_hsps
    order = order_by(subjects, evalue_key(a["evalue"]), *ties)
    reported: Array = order[kept[order]]
    return reported


def _table(a: Array, query_lengths: Array, plan: Plan) -> Array:
    program, strands = plan.program, plan.strands_of(a["context"])
    sequences, places = np.divmod(a["subject"], plan.whole.subjects)
    frames = strands * program.translates_queries, np.take(FRAMES, places) * program.translates_subjects
    query = _positions(a["q_start"], a["q_end"], query_lengths, strands, program.kin.contexts)
    subject = _positions(a["s_start"], a["s_end"], a["subject_length"], np.take(FRAMES, places), program.kin.subjects)
    if not program.translates_queries:  # a hit of the query's minus strand is reported as one of the subject's
        query, subject = (np.where(strands < 0, ends[::-1], ends) for ends in (query, subject))
    derived = {
        "subject_number": sequences,
        "evalue": np.where(a["evalue"] < SMALLEST_EVALUE, 0, a["evalue"]),
        "length": a["script_end"] - a["script_start"],
        **dict(zip(("query_start", "query_end", "subject_start", "subject_end"), (*query, *subject), strict=True)),
        **dict(zip(("query_frame", "subject_frame"), frames, strict=True)),
    }
    table = np.empty(len(a), TABLE)
    for name in TABLE.names or ():
        table[name] = derived[name] if name in derived else a[name]
    return table


def _positions(starts: Array, ends: Array, lengths: Array, frames: Array, codon: int) -> Array:
    """The first and last letters of these ranges of strands or frames, counting from 1 along the sequences."""
    along: Array = np.stack([starts * codon, ends * codon - 1]) + abs(frames)
    return np.where(frames > 0, along, lengths + 1 - along)
