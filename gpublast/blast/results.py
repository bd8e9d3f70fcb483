"""What a search hands to the writers: the HSPs of some neighbouring queries, in the order of the report."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpublast.blast.hsp_store import release
from gpublast.blast.plan import Plan
from gpublast.blast.stages.query_setup import Batch
from gpublast.blast.stages.traceback import ALIGNMENT, SCORED_COUNTS
from gpublast.db.store import Store
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.layout import Array

if TYPE_CHECKING:
    from gpublast.blast.pssm.pssm import Pssm
    from gpublast.kernels.cpu.util.outlines import Outlines

ROWS_AS_OBJECTS = 1 << 12  # how many rows to turn into Python objects at a time
_ROWS_AT_ONCE = 1 << 15
_COLUMNS_AT_ONCE = 1 << 21


class Hit(NamedTuple):
    """One alignment. Positions count from 1 and include both ends, as in BLAST+'s tables.

    On a DNA subject's minus strand, `subject_start` is above `subject_end`, and so it is for a translated query.
    A side that is not translated has frame 0. `subject_title` is a whole header, and `subject_id` its first word.
    Where ids were parsed, that is the one that the `sseqid` column gives, also for a record with several deflines.
    """

    subject_id: str
    subject_title: str
    query_aligned: str
    subject_aligned: str
    subject_number: int
    subject_length: int
    evalue: float
    bit_score: float
    score: int
    query_start: int
    query_end: int
    subject_start: int
    subject_end: int
    length: int
    identities: int
    positives: int
    gaps: int
    gap_opens: int
    query_frame: int = 0
    subject_frame: int = 0


TABLE = np.dtype(
    [(name, "f8" if kind is float else "i4") for name, kind in Hit.__annotations__.items() if kind is not str]
)
NOTES = np.dtype([(name, ALIGNMENT[name]) for name in ("adjustment", "linked", "q_start", *SCORED_COUNTS)])


class Iteration(NamedTuple):
    """The round of PSI-BLAST that a result block belongs to."""

    number: int
    has_converged: bool
    modelled: Array  # the numbers of the subjects that its PSSM was made from
    gapped_k: float  # of that PSSM, or of the matrix
    alignments: int  # before the limit on targets
    lacks_frequencies: bool  # its PSSM has only scores
    is_last: bool = False
    pssm: "Pssm | None" = None  # the one that it searched with, if the report shows that


@dataclass(frozen=True, eq=False, repr=False)
class ResultBlock:
    """The HSPs of some neighbouring queries in one table, so that writers need no Python step for each.

    A query's HSPs with one subject are neighbours, and make an HSP list. If a lone query has more HSPs than memory may
    hold, the arrays are mapped from temporary files. They then stay out of memory as long as they are read through
    `blocks`, `row_ranges` or `list_starts_in`.
    """

    plan: Plan
    store: Store
    batch: Batch
    queries: range  # their places in the batch
    owners: Array  # each HSP's query
    table: Array  # a TABLE record for each HSP
    rows: Array  # the aligned letters: a row for the queries, and one for the subjects
    columns: Array  # where each HSP starts in `rows`; the search lays them end to end
    notes: Array  # each HSP's matrix adjustment, linked HSPs, start in its context, and counts as it was scored
    iteration: Iteration | None = None  # a block of PSI-BLAST has one round of one query
    origin: "ResultBlock | None" = None  # the whole HSP list, if `blocks` had to cut this block out of one

    @property
    def numbers(self) -> range:
        """The numbers that its queries have in their file."""
        return range(self.batch.first + self.queries.start, self.batch.first + self.queries.stop)

    @functools.cached_property
    def subjects(self) -> tuple[Array, Array]:
        """The subjects' numbers in ascending order, and which of them each HSP has. It reads the whole table."""
        examples, which = distinct(self.table["subject_number"])
        return self.table["subject_number"][examples], which

    @functools.cached_property
    def subject_outlines(self) -> "Outlines":
        """Of the headers of `subjects`."""
        from gpublast.db.outlines import outlines_of

        return outlines_of(self.store, self.subjects[0])

    @functools.cached_property
    def bounds(self) -> list[int]:
        """Where each query's HSPs start, and then where the last one's end."""
        queries = np.arange(self.queries.start, self.queries.stop + 1, dtype=self.owners.dtype)
        bounds: list[int] = self.owners.searchsorted(queries).tolist()
        return bounds

    @functools.cached_property
    def list_starts(self) -> Array:
        """Where each HSP list starts, and then where the last one ends."""
        return np.concatenate([*list_starts_in(self.table, self.owners), [len(self.table)]])

    def karlin(self, query: int) -> np.void:
        """Return the statistics that reports show for a query: those of its first context that has any."""
        karlin: np.void = self.batch.queries.karlin[self._shown_contexts[query - self.queries.start]]
        return karlin

    def gapped_k(self, query: int) -> float:
        """Return the K that reports show under gapped statistics. A PSSM has its own."""
        if self.iteration:
            return self.iteration.gapped_k
        return float(self.plan.statistics.law(np.asarray(self.karlin(query)))[1])

    @functools.cached_property
    def _shown_contexts(self) -> list[int]:
        lams = self.batch.queries.karlin["lam"].reshape(len(self.batch.ids), -1)[self.queries.start : self.queries.stop]
        contexts: list[int] = ((lams > 0).argmax(axis=1) + np.array(self.queries, int) * lams.shape[1]).tolist()
        return contexts

    @property
    def bare(self) -> "ResultBlock":
        """The same block with no letters, which spares `blocks` from copying them."""
        return dataclasses.replace(self, rows=self.rows[:, :0])

    def part(self, queries: range, span: slice | Array) -> "ResultBlock":
        """Return a view of these queries and this span of the HSPs, or a copy with a list of them in any order."""
        cut = {name: getattr(self, name)[span] for name in ("owners", "table", "columns", "notes")}
        return dataclasses.replace(self, queries=queries, **cut)

    def only(self, query: int) -> "ResultBlock":
        place = query - self.queries.start
        return self.part(range(query, query + 1), slice(*self.bounds[place : place + 2]))

    def without(self, count: int) -> "ResultBlock":
        """Return a view that leaves out the first `count` queries."""
        return self.part(self.queries[count:], slice(self.bounds[count], None))

    def best(self, subjects: int) -> "ResultBlock":
        """Return a lone query's HSPs with its first subjects. It has a copy of just their letters."""
        starts = itertools.chain.from_iterable(list_starts_in(self.table))
        stop = next(itertools.islice(starts, subjects, None), len(self.table))
        return self.part(self.queries, slice(stop)).compact()

    def whole_lists(self, most: int | None = None) -> Iterator["ResultBlock"]:
        """Cut it between HSP lists, into views of at most so many HSPs or else of one longer list."""
        most = min(most or _ROWS_AT_ONCE, _ROWS_AT_ONCE)
        first = 0
        while first < len(self.table):
            stop = self._fitting(first, most)
            stop = self._last_list_end(first, stop) or self._list_end(stop)
            yield self if stop - first == len(self.table) else self.part(self.queries, slice(first, stop))
            first = stop
            release()

    def blocks(self, most: int | None = None) -> Iterator["ResultBlock"]:
        """Cut it into blocks of at most so many HSPs, which hold a bounded number of letters.

        A block has whole HSP lists. Only a list that is too long for one block is cut, and its parts have an `origin`.
        """
        most = min(most or _ROWS_AT_ONCE, _ROWS_AT_ONCE)
        for lists in self.whole_lists(most):
            if lists._fitting(0, most) < len(lists.table):
                yield from lists._parts_of_list(most)
            else:
                yield lists if lists is self and self.rows.shape[1] <= _COLUMNS_AT_ONCE else lists.compact()

    def _parts_of_list(self, most: int) -> Iterator["ResultBlock"]:
        first = 0
        while first < len(self.table):
            stop = self._fitting(first, most)
            yield dataclasses.replace(self.part(self.queries, slice(first, stop)), origin=self).compact()
            first = stop
            release()

    def _fitting(self, first: int, most: int) -> int:
        """Return the row at which a block that starts at `first` is full."""
        lengths = self.table["length"][first : first + most]
        count = int(lengths.cumsum().searchsorted(_COLUMNS_AT_ONCE)) + 1 if self.rows.size else most
        return first + min(count, len(lengths))

    def _last_list_end(self, first: int, stop: int) -> int | None:
        """Return the end of the last HSP list that ends after `first` and no later than `stop`."""
        if stop == len(self.table):
            return stop
        starts = _later_starts(self.table, self.owners, slice(first, stop + 1))
        return int(starts[-1]) if len(starts) else None

    def _list_end(self, row: int) -> int:
        """Return the end of the HSP list that has this row."""
        starts = itertools.chain.from_iterable(list_starts_in(self.table[row:], self.owners[row:]))
        return row + int(next(itertools.islice(starts, 1, None), len(self.table) - row))

    def compact(self) -> "ResultBlock":
        """Return the same block with a copy of just its own letters."""
        if not self.rows.size:
            return self
        lengths = self.table["length"]
        columns = (lengths.cumsum() - lengths).astype(self.columns.dtype)
        shifts = self.columns - columns
        size = int(lengths.sum())
        if (shifts != shifts[:1]).any():  # the HSPs have been sorted again
            rows = self.rows.take(shifts.repeat(lengths) + np.arange(size), axis=1)
        else:
            start = int(shifts[0]) if len(shifts) else 0
            rows = self.rows[:, start : start + size].copy()
        return dataclasses.replace(self, rows=rows, columns=columns)


def row_ranges(count: int, most: int | None = None) -> Iterator[slice]:
    """Cut so many rows into short ranges. The pages of mapped arrays leave memory after each range."""
    most = min(most or _ROWS_AT_ONCE, _ROWS_AT_ONCE)
    for first in range(0, count, most):
        if first:
            release()
        yield slice(first, min(first + most, count))


def list_starts_in(table: Array, owners: Array | None = None) -> Iterator[Array]:
    """Yield the first rows of a table's HSP lists, some at a time. One query's table needs no `owners`."""
    if len(table):
        yield np.zeros(1, np.int64)
    for rows in row_ranges(len(table) - 1):
        yield _later_starts(table, owners, slice(rows.start, rows.stop + 1))


def _later_starts(table: Array, owners: Array | None, rows: slice) -> Array:
    """Return those of these rows that start an HSP list, apart from the first."""
    subjects = table["subject_number"][rows]
    is_new = subjects[1:] != subjects[:-1]
    if owners is not None:
        is_new |= np.diff(owners[rows]) != 0
    starts: Array = np.flatnonzero(is_new) + (rows.start + 1)
    return starts
