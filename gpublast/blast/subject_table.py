"""What ranks the subjects of each query: one row for each query and database sequence that have HSPs."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.hsp import FrameGroup, evalue_key, joined
from gpublast.kernels.cpu.hsp.subject_rows import ROW, find_rows, joined_rows, rows_of_runs
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import Array

_ALL_QUERIES = np.empty(0, bool)


@dataclass(frozen=True, eq=False, repr=False)
class SubjectTable:
    whole: FrameGroup  # the contexts of one query, and the subjects of one sequence
    keys: Array  # query and sequence, ascending
    evalues: Array  # the best
    scores: Array  # the best
    score_sums: Array
    counts: Array

    @functools.cached_property
    def queries(self) -> Array:
        return self.keys >> 32

    @functools.cached_property
    def firsts(self) -> Array:
        """The row at which each query starts, up to the last that has one, and then the number of rows."""
        return self.queries.searchsorted(np.arange(self.queries[-1] + 2 if len(self.keys) else 1))

    @functools.cached_property
    def ranks(self) -> Array:
        """Rank each query's subjects from 0: by best E-value, then by best score, and then the later entry first.

        The scores are sorted first, which is quick, and most often leaves the E-values in order.
        """
        order = len(self.keys) - 1 - order_by(joined(self.queries, self.scores.max(initial=0) - self.scores)[::-1])
        order = order[order_by(self.queries, evalue_key(self.evalues)[order])]
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order)) - self.firsts[self.queries]
        return ranks

    def rows_of(self, hsps: Array) -> Array:
        """Return each HSP's row, or NO_ROW if its query has none. The table must have all the others."""
        return find_rows(hsps, *self.whole, self.keys, self.firsts)


def tabulate(whole: FrameGroup, blocks: Iterable[Array], is_wanted: Array = _ALL_QUERIES) -> SubjectTable:
    """The HSPs may come in any order, but it is fastest if those of a subject are neighbours.

    `is_wanted` says which queries get rows.
    """
    parts = [rows_of_runs(hsps, *whole, is_wanted) for hsps in blocks] or [np.empty(0, ROW)]
    rows = joined_records(parts) if len(parts) > 1 else parts[0]
    rows = joined_rows(rows, order_by(rows["key"]))
    scores = rows["score"].astype(np.int64)
    return SubjectTable(whole, rows["key"].copy(), rows["evalue"], scores, rows["score_sum"], rows["count"])
