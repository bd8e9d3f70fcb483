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


def rank(plan: Plan, store: Store, batch: Batch, queries: range, parts: list[Aligned]) -> Round:
    rows = np.concatenate([np.empty((2, 0), np.uint8), *(part.rows for part in parts)], axis=1)
    alignments = np.concatenate([np.empty(0, ALIGNMENT), *(part.alignments for part in parts)], dtype=ALIGNMENT)
    lengths = alignments["script_end"] - alignments["script_start"]
    alignments["script_start"], alignments["script_end"] = lengths.cumsum() - lengths, lengths.cumsum()
    alignments = alignments.take(_report_order(alignments, plan))
    table = _table(alignments, batch.queries.karlin["length"][alignments["context"]], plan)
    owners = alignments["context"] // len(plan.strands)
    return Round(plan, store, batch, queries, owners, table, rows, alignments["script_start"], alignments["adjustment"])


def _report_order(a: Array, plan: Plan) -> Array:
    ranks = subject_ranks(a, len(plan.strands))
    subjects = joined(a["context"] // len(plan.strands), ranks)
    ties = joined(-a["score"], a["s_start"]), joined(-a["s_end"], a["q_start"]), -a["q_end"]
    order = order_by(subjects, evalue_key(a["evalue"]), *ties)
    kept = ranks[order] < plan.targets
    if plan.settings.max_hsps:
        kept &= places_in_runs(np.diff(subjects[order], prepend=-1) != 0) < plan.settings.max_hsps
    reported: Array = order[kept]
    return reported


def _table(a: Array, query_lengths: Array, plan: Plan) -> Array:
    """A hit of the query's minus strand is reported as one of the subject's."""
    minus = plan.is_minus(a["context"])
    derived = {
        "subject_number": a["subject"],
        "evalue": np.where(a["evalue"] < SMALLEST_EVALUE, 0, a["evalue"]),
        "query_start": np.where(minus, query_lengths - a["q_end"], a["q_start"]) + 1,
        "query_end": np.where(minus, query_lengths - a["q_start"], a["q_end"]),
        "subject_start": np.where(minus, a["s_end"], a["s_start"] + 1),
        "subject_end": np.where(minus, a["s_start"] + 1, a["s_end"]),
        "length": a["script_end"] - a["script_start"],
    }
    table = np.empty(len(a), TABLE)
    for name in TABLE.names or ():
        table[name] = derived[name] if name in derived else a[name]
    return table
