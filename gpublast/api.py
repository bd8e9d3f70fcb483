"""`search`, and the `Search` that it returns: the public face of a search job."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from gpublast.blast.results import ResultBlock
from gpublast.db.database import Database
from gpublast.errors import SettingError
from gpublast.formats import format_of
from gpublast.formats.consensus import Classifier, Consensus
from gpublast.formats.fields.subject_taxa import TaxidReader
from gpublast.formats.lca import Assigner, Assignment
from gpublast.formats.results import QueryResult, last_rounds, results_of
from gpublast.jobs.journal import has_journal
from gpublast.jobs.search_job import SearchJob
from gpublast.options.settings import Settings, refuse_unknown
from gpublast.seqio.sources import Source

if TYPE_CHECKING:
    from gpublast.formats.frames import Columns

_PREVIEWED = 100  # queries that a notebook shows


def search(
    queries: Source | None, database: Source | Database | None, settings: Settings | None = None, **keywords: Any
) -> "Search":
    """Search a database for each query. The keywords are the fields of `Settings`, and override `settings`.

    The queries may be a FASTA file or sequences in memory. So may the database, or else a `Database` or its name.
    The queries are None if psiblast starts from `in_msa` or `in_pssm`, and the database is None if `subject` is given.
    """
    refuse_unknown(keywords)
    return Search(queries, database, dataclasses.replace(settings or Settings(), **keywords))


class Search(Iterator[QueryResult]):
    """An iterator over the results, in query order. The work is done as it is read.

    A table or a report that is asked for after the last result, or after an error, comes from searching again.
    """

    def __init__(self, queries: Source | None, database: Source | Database | None, settings: Settings) -> None:
        self._job = SearchJob(queries, database, settings)
        self.settings: Settings = settings
        self.database: Database = self._job.database
        self._taxids = TaxidReader(self._job.store)
        self._columns: dict[bool, Columns] = {}  # of the last data frame, by whether it has the aligned letters
        self._forget_reading()

    def _forget_reading(self) -> None:
        self._block: ResultBlock | None = None  # the one that is being read
        self._results: list[QueryResult] = []  # of that block
        self._taken = 0  # the number of those results that have been read
        self._has_ended = False  # whether the last result has been read, or an error has stopped the search

    def _begin_again(self) -> None:
        self._job.restart()
        self._forget_reading()

    @contextlib.contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        """An error or Ctrl-C ends the engine's loop, so a table or a report must then come from searching again."""
        try:
            yield
        except BaseException:
            self._has_ended = True
            raise

    def __next__(self) -> QueryResult:
        if self._block is None or self._taken == len(self._block.queries):
            with self._ending_on_error():
                self._block = next(self._job.blocks(), None)
                self._results = results_of(self._block, self._taxids) if self._block else []
            self._has_ended = self._block is None
            if self._block is None:
                raise StopIteration
            self._taken = 0
        self._taken += 1
        return self._results[self._taken - 1]

    def write(self, file: TextIO, outfmt: int | str = 6) -> None:
        """Run the search and write its report as results come. `outfmt` is as in BLAST+: 0, 7, "6 qseqid evalue".

        If some results have been read, the report is of the others.
        """
        if format_of(outfmt).is_binary:
            raise SettingError(f"`outfmt` {outfmt} is binary, and `write` takes a text file: use `save`")
        if self._has_ended:
            self._begin_again()
        reporting = self._job.reporting(outfmt, self._rest)
        self._has_ended = True
        reporting.write(file, is_begun=self._taken > 0)

    def save(
        self,
        path: str | os.PathLike[str],
        outfmt: int | str = 6,
        *,
        resume: bool = False,
        journal: str | os.PathLike[str] | None = None,
        also: Mapping[str | os.PathLike[str], int | str] | None = None,
    ) -> None:
        """Run the search and write its report to a file, which gets its name only when it is whole.

        Finished work is kept beside it, or in the folder `journal`, and the same search goes on from there. With
        `resume`, the journal of another search is an error, and a finished report is left as it is.

        `also` has more files to write from the same search, each with its format. Such a search keeps no journal.
        """
        place = None if journal is None else Path(journal)
        if self._taken or self._has_ended or resume or has_journal(Path(path), place):
            self._begin_again()
        reporting = self._job.reporting(outfmt, self._rest, [(Path(name), its) for name, its in (also or {}).items()])
        self._has_ended = True
        reporting.save(Path(path), self._job.inputs, resume, place)

    def to_pandas(self, *, aligned: bool = False) -> Any:
        """Run the search, and return a pandas DataFrame with a row for each hit. `aligned` adds their letters."""
        from gpublast.formats import frames

        return frames.to_pandas(functools.partial(self._table, aligned))

    def to_polars(self, *, aligned: bool = False) -> Any:
        """Run the search, and return a Polars DataFrame with a row for each hit. `aligned` adds their letters."""
        from gpublast.formats import frames

        return frames.to_polars(functools.partial(self._table, aligned))

    def _table(self, aligned: bool) -> "Columns":
        from gpublast.formats import frames

        if aligned not in self._columns:
            results = ((each._hsps, each._taxa) for each in self._from_the_start())
            self._columns = {aligned: frames.columns_of(results, aligned)}
        return self._columns[aligned]

    def lca(self) -> Iterator[Assignment]:
        """Run the search, and give each query the lowest common ancestor of the subjects that it reports."""
        assign = Assigner(self._job.heading).assign
        return (assign(each.query_id, each.table) for each in last_rounds(self._from_the_start()))

    def consensus(self) -> Iterator[Consensus]:
        """Run the search, and give each query the lowest taxon on which enough of its best subjects agree."""
        classify = Classifier(self._job.heading).consensus
        return (classify(each.query_id, each.query_length, each.table) for each in last_rounds(self._from_the_start()))

    def _from_the_start(self) -> Iterator[QueryResult]:
        if self._taken or self._has_ended:
            self._begin_again()
        return self

    def stats(self) -> dict[str, Any]:
        """Return the time and the survivors of each stage so far. A stage's seconds are summed over the threads."""
        return self._job.stats()

    def _repr_html_(self) -> str | None:
        """A notebook shows the report of the next queries, whose results can still be read afterwards."""
        from gpublast.formats import html

        shown: list[ResultBlock] = []
        try:
            with self._ending_on_error():
                for block in self._rest():
                    shown.append(block)
                    if block.numbers.stop > shown[0].numbers.start + _PREVIEWED:
                        break
        finally:
            self._job.put_back(shown)
        return html.framed(html.of_first(self._job.reporting("html").writer, shown, _PREVIEWED)) if shown else None

    def _rest(self) -> Iterator[ResultBlock]:
        """Return the blocks of the results that have not been read yet."""
        if self._block and self._taken < len(self._block.queries):
            self._job.put_back([self._block.without(self._taken)])
        self._block = None
        return self._job.blocks()
