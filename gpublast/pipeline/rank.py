"""Order the alignments of whole queries, cut them to the limits, and make their results."""

import itertools

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.layout import MASKED, Array
from gpublast.pipeline.align import ALIGNMENT, Aligned
from gpublast.pipeline.hits import SMALLEST_EVALUE, places_in_runs, starts_run, subject_ranks
from gpublast.pipeline.prepare import Batch
from gpublast.pipeline.programs import Plan
from gpublast.pipeline.results import TABLE, QueryResult, _Details


def rank(plan: Plan, store: Store, batch: Batch, queries: range, parts: list[Aligned]) -> list[QueryResult]:
    rows = np.concatenate([np.empty((2, 0), np.uint8), *(part.rows for part in parts)], axis=1)
    alignments = np.concatenate([np.empty(0, ALIGNMENT), *(part.alignments for part in parts)])
    lengths = alignments["script_end"] - alignments["script_start"]
    alignments["script_start"], alignments["script_end"] = lengths.cumsum() - lengths, lengths.cumsum()
    alignments = _in_report_order(alignments, plan)
    table, titles = _table(alignments), store.titles(alignments["subject"])
    bounds = alignments["context"].searchsorted(np.arange(queries.start, queries.stop + 1)).tolist()
    (all_rows, starts, _), karlin = batch.queries.profile, batch.queries.karlin
    results = []
    for query, span in zip(queries, itertools.starmap(slice, itertools.pairwise(bounds)), strict=True):
        masked = all_rows[starts[query] : starts[query + 1] - 1] == MASKED
        details = _Details(
            rows, alignments["script_start"][span], alignments["adjustment"][span], masked, karlin[query]
        )
        results.append(
            QueryResult(batch.ids[query], batch.titles[query], len(masked), table[span], titles[span], details)
        )
    return results


def _in_report_order(alignments: Array, plan: Plan) -> Array:
    ranks = subject_ranks(alignments)
    kept = ranks < plan.targets
    if plan.settings.max_hsps:
        kept &= places_in_runs(starts_run(alignments, "context", "subject")) < plan.settings.max_hsps
    a = alignments.compress(kept)
    a["evalue"][a["evalue"] < SMALLEST_EVALUE] = 0
    keys = a["context"], ranks[kept], a["evalue"], -a["score"], a["s_start"], -a["s_end"], a["q_start"], -a["q_end"]
    return a.take(np.lexsort(keys[::-1]))


def _table(alignments: Array) -> Array:
    derived = {
        "subject_number": alignments["subject"],
        "query_start": alignments["q_start"] + 1,
        "query_end": alignments["q_end"],
        "subject_start": alignments["s_start"] + 1,
        "subject_end": alignments["s_end"],
        "length": alignments["script_end"] - alignments["script_start"],
    }
    table = np.empty(len(alignments), TABLE)
    for name in TABLE.names or ():
        table[name] = derived[name] if name in derived else alignments[name]
    return table
