"""What the pipeline hands on: the hits of a round of queries, in the order of the report."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.cpu.order import distinct
from gpublast.kernels.layout import Array
from gpublast.pipeline.hits import starts_run
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.prepare import Batch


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
class Round:
    """The results of some neighbouring queries in one table, so that writers need no Python step for each."""

    plan: Plan
    store: Store
    batch: Batch
    queries: range  # of the batch
    owners: Array  # each row's query
    table: Array
    rows: Array
    columns: Array
    notes: Array
    iteration: Iteration | None = None  # then there is one query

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

    def only(self, query: int) -> "Round":
        place = query - self.queries.start
        return self.part(range(query, query + 1), slice(*self.bounds[place : place + 2]))

    def best(self, subjects: int) -> "Round":
        """A lone query's first subjects, with a copy of just their letters."""
        part = self.part(self.queries, slice((starts_run(self.table, "subject_number").cumsum() <= subjects).sum()))
        lengths = part.table["length"]
        columns = lengths.cumsum() - lengths
        rows = self.rows.take(np.arange(lengths.sum()) + (part.columns - columns).repeat(lengths), axis=1)
        return dataclasses.replace(part, rows=rows, columns=columns)

    def part(self, queries: range, span: slice) -> "Round":
        cut = {name: getattr(self, name)[span] for name in ("owners", "table", "columns", "notes")}
        return dataclasses.replace(self, queries=queries, **cut)

    def without(self, count: int) -> "Round":
        """The round less its first queries."""
        return self.part(self.queries[count:], slice(self.bounds[count], None))
