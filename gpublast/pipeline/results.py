"""What a search yields: one result for each query, with its hits in the order of the report."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.cpu.order import distinct
from gpublast.kernels.layout import Array
from gpublast.pipeline.hits import starts_run
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.prepare import Batch
from gpublast.sequences.alphabets import Alphabet
from gpublast.sequences.deflines import MERGED, header_of, leading
from gpublast.sequences.records import id_of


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


class _Details(NamedTuple):
    """What only the writers need."""

    rows: Array  # aligned letters, shared between results
    columns: Array  # where each hit starts in them
    notes: Array  # each hit's context, matrix adjustment, and number of linked hits
    karlin: np.void
    alphabet: Alphabet
    similar: Array  # which pairs of letters count as positives
    program: str
    whole_length: int  # of the query, even if only a range of it was searched


@dataclass(frozen=True, eq=False)
class QueryResult:
    """Iterate over it for `Hit`s, or take `table`, a record array of their numbers, which makes no objects."""

    query_id: str
    query_title: str
    query_length: int
    table: Array = field(repr=False)
    subject_titles: list[str] = field(repr=False)
    _details: _Details = field(repr=False)
    iteration: int = 1  # psiblast yields a result for each round of a query
    converged: bool = False  # this round included no new subject, so it is the query's last

    def __len__(self) -> int:
        return len(self.table)

    @overload
    def __getitem__(self, number: int) -> Hit: ...

    @overload
    def __getitem__(self, number: slice) -> list[Hit]: ...

    def __getitem__(self, number: int | slice) -> Hit | list[Hit]:
        if isinstance(number, slice):
            return [self[each] for each in range(len(self))[number]]
        title = self.subject_titles[number]
        return Hit(id_of(title), title, *self._aligned(number), *self.table[number].tolist())

    def __iter__(self) -> Iterator[Hit]:
        return (self[number] for number in range(len(self)))

    def to_pandas(self, *, aligned: bool = False) -> Any:
        """A pandas DataFrame with a row for each hit. With `aligned`, it has their letters too."""
        from gpublast.report import frames

        return frames.to_pandas([self], aligned)

    def to_polars(self, *, aligned: bool = False) -> Any:
        """The same as a Polars DataFrame."""
        from gpublast.report import frames

        return frames.to_polars([self], aligned)

    def _repr_html_(self) -> str:
        from gpublast.report import html

        return html.framed(html.of_result(self))

    def _aligned(self, number: int) -> tuple[str, str]:
        start = self._details.columns[number]
        query, subject = self._details.rows[:, start : start + self.table["length"][number]]
        return self._details.alphabet.decode(query), self._details.alphabet.decode(subject)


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

    @functools.cached_property
    def results(self) -> list[QueryResult]:
        (numbers, which), results = self.subjects, []
        headers = self.store.titles(numbers)
        if self.store.has_seqids and any(MERGED in header for header in headers):
            headers = [header_of([leading(deflines)]) for deflines in self.store.deflines(numbers)]
        titles = list(map(headers.__getitem__, which.tolist()))
        number, converged = (self.iteration.number, self.iteration.has_converged) if self.iteration else (1, False)
        shared = self.plan.program.aligned_alphabet, self.plan.matrix.similar, self.plan.program.name
        wholes = self.batch.whole_lengths or self.batch.lengths
        for query, first, stop in zip(self.queries, self.bounds, self.bounds[1:], strict=False):
            karlin, span = self.karlin(query), slice(first, stop)
            details = _Details(self.rows, self.columns[span], self.notes[span], karlin, *shared, int(wholes[query]))
            names = self.batch.ids[query], self.batch.titles[query]
            length, table = int(self.batch.lengths[query]), self.table[span]
            results.append(QueryResult(*names, length, table, titles[span], details, number, converged))
        return results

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
