"""What the pipeline hands on: the hits of a round of queries, in the order of the report."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpublast.arrays import ascending, gather
from gpublast.blast.hsp import joined, starts_run
from gpublast.blast.hsp_store import release
from gpublast.blast.plan import Plan
from gpublast.blast.stages.query_setup import Batch
from gpublast.blast.subjects import merged
from gpublast.db.store import Store
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.layout import Array

_ROWS_AT_ONCE, _COLUMNS_AT_ONCE = 1 << 15, 1 << 21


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


class Iteration(NamedTuple):
    """Which of a query's rounds of PSI-BLAST some results are."""

    number: int
    has_converged: bool
    modelled: Array  # the numbers of the subjects that its PSSM was made from
    gapped_k: float  # of that PSSM, or of the matrix
    alignments: int  # before the limit on targets
    lacks_frequencies: bool  # its PSSM has only scores
    query: int  # its number in the file
    is_last: bool = False


@dataclass(frozen=True, eq=False)
class ResultBlock:
    """The results of some neighbouring queries in one table, so that writers need no Python step for each.

    A repeat's can be mapped from temporary files. They stay out of memory if they are read through `blocks`.
    """

    plan: Plan
    store: Store
    batch: Batch
    queries: range  # of the batch
    owners: Array  # each row's query
    table: Array
    rows: Array
    columns: Array
    notes: Array  # each row's context, matrix adjustment, number of linked hits, and start in its context
    iteration: Iteration | None = None  # then there is one query
    origin: "tuple[ResultBlock, int] | None" = None  # of a block: its round, and its first row's place there

    @property
    def numbers(self) -> range:
        """Of its queries in the file."""
        if self.iteration:
            return range(self.iteration.query, self.iteration.query + 1)
        return range(self.batch.first + self.queries.start, self.batch.first + self.queries.stop)

    @functools.cached_property
    def subjects(self) -> tuple[Array, Array]:
        """The subjects' numbers in ascending order, and which of them each row has."""
        examples, which = distinct(self.table["subject_number"])
        return self.table["subject_number"][examples], which

    @functools.cached_property
    def bounds(self) -> list[int]:
        """Where each query's rows start, and then where the last one's end."""
        bounds: list[int] = self.owners.searchsorted(np.arange(self.queries.start, self.queries.stop + 1)).tolist()
        return bounds

    def karlin(self, query: int) -> np.void:
        """Reports show the statistics of a query's first context that has any."""
        karlin: np.void = self.batch.queries.karlin[self._shown_contexts[query - self.queries.start]]
        return karlin

    @functools.cached_property
    def _shown_contexts(self) -> list[int]:
        lams = self.batch.queries.karlin["lam"].reshape(len(self.batch.ids), -1)[self.queries.start : self.queries.stop]
        contexts: list[int] = ((lams > 0).argmax(axis=1) + np.array(self.queries, int) * lams.shape[1]).tolist()
        return contexts

    def only(self, query: int) -> "ResultBlock":
        place = query - self.queries.start
        return self.part(range(query, query + 1), slice(*self.bounds[place : place + 2]))

    def best(self, subjects: int) -> "ResultBlock":
        """A lone query's first subjects, with a copy of just their letters."""
        count = (starts_run(self.table, "subject_number").cumsum() <= subjects).sum()
        return self.part(self.queries, slice(count))._compact()

    def _compact(self) -> "ResultBlock":
        lengths = self.table["length"]
        rows = np.stack([gather(row, self.columns, self.columns + lengths) for row in self.rows])
        return dataclasses.replace(self, rows=rows, columns=lengths.cumsum() - lengths)

    def blocks(self, most: int | None = None, has_whole_subjects: bool = False) -> Iterator["ResultBlock"]:
        """Runs of up to so many rows, each with only its own letters."""
        first, count, most = 0, len(self.table), min(most or _ROWS_AT_ONCE, _ROWS_AT_ONCE)
        while first < count:
            lengths = self.table["length"][first : first + most]
            size = int(lengths.cumsum().searchsorted(_COLUMNS_AT_ONCE)) + 1 if self.rows.size else most
            stop = first + min(size, len(lengths))
            if has_whole_subjects and stop < count:
                stop = int(self.subject_starts[self.subject_starts.searchsorted(stop)])
            block = dataclasses.replace(self.part(self.queries, slice(first, stop)), origin=(self, first))
            yield block._compact() if self.rows.size and stop - first < count else block
            first = stop
            release()

    @functools.cached_property
    def subject_starts(self) -> Array:
        """Where each query's rows with each subject start, and then where the last ones end."""
        starts, count = [np.zeros(min(len(self.table), 1), int)], len(self.table)
        for first in range(0, count, _ROWS_AT_ONCE):
            span = slice(first, first + _ROWS_AT_ONCE + 1)
            is_new = np.diff(self.owners[span]) | np.diff(self.table["subject_number"][span])
            starts.append(np.flatnonzero(is_new) + first + 1)
            release()
        return np.concatenate([*starts, [count]])

    @property
    def runs(self) -> tuple["ResultBlock", Array]:
        """The whole round, and from which of its `subject_starts` each row follows."""
        whole, first = self.origin or (self, 0)
        return whole, whole.subject_starts.searchsorted(np.arange(first, first + len(self.table)), "right") - 1

    @functools.cached_property
    def covered(self) -> Array:
        """How many letters of its query the rows from each of `subject_starts` cover."""
        letters, spans = np.zeros(len(self.subject_starts) - 1, np.int64), np.empty((0, 2), np.int64)
        for block in self.bare.blocks():
            (_, runs), ends = block.runs, (block.table["query_start"], block.table["query_end"])
            new = np.column_stack([joined(runs, np.minimum(*ends)), joined(runs, np.maximum(*ends)) + 1])
            spans, _ = merged(*np.concatenate([spans[spans[:, 0] >> 32 == runs[0]], new]).T)
            letters[runs[0] : runs[-1] + 1] = np.bincount((spans[:, 0] >> 32) - runs[0], spans[:, 1] - spans[:, 0])
        return letters

    @property
    def bare(self) -> "ResultBlock":
        """With no letters, which spares its blocks from copying them."""
        return dataclasses.replace(self, rows=self.rows[:, :0])

    def subject_numbers(self) -> Array:
        """As in `subjects`, with no array as long as the table."""
        return ascending(np.concatenate([np.empty(0, np.int32), *(block.subjects[0] for block in self.bare.blocks())]))

    def part(self, queries: range, span: slice) -> "ResultBlock":
        cut = {name: getattr(self, name)[span] for name in ("owners", "table", "columns", "notes")}
        return dataclasses.replace(self, queries=queries, **cut)

    def without(self, count: int) -> "ResultBlock":
        """The round less its first queries."""
        return self.part(self.queries[count:], slice(self.bounds[count], None))
