"""`search`: open the queries and the database, plan the search, and hand out its results."""

import dataclasses
import functools
import itertools
import logging
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from gpublast.blast.engine import make_engine
from gpublast.blast.explain import Explainer
from gpublast.blast.plan import Program
from gpublast.blast.programs.registry import choose_program, make_plan, named_program, usual_program
from gpublast.blast.programs.short_queries import Tasks, with_short_task
from gpublast.blast.results import ResultBlock
from gpublast.blast.search_statistics import STAGES, units_on
from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, refuse_text
from gpublast.db.filters import searched
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError, InputError, SettingError
from gpublast.formats import cuts_rounds, form_of, make_writer
from gpublast.formats.lca import Assignment, LcaWriter, assigner, assignments
from gpublast.formats.results import QueryResult, results_of
from gpublast.formats.text import Heading, Writer
from gpublast.jobs.inputs import files_read
from gpublast.jobs.journal import has_journal
from gpublast.jobs.queries import Queries
from gpublast.jobs.reporting import Reporting
from gpublast.kernels.layout import Array
from gpublast.options.settings import Settings, refuse_unknown
from gpublast.options.values import backend_name
from gpublast.seqio.sources import Source, can_reread, name_of
from gpublast.seqio.untidy.blast_tidying import BlastFile

if TYPE_CHECKING:
    from gpublast.blast.pssm.iterations import Iterations
    from gpublast.formats.frames import Columns

_PREVIEWED = 100  # queries that a notebook shows
_log = logging.getLogger("gpublast")


def search(
    queries: Source | None, database: Source | Database | None, settings: Settings | None = None, **keywords: Any
) -> "Search":
    """Search a database for each query. The keywords are the fields of `Settings`, and override `settings`.

    Both may be a FASTA file or sequences in memory; the database may also be a `Database`, or the name of one.
    The queries are None if psiblast starts from `in_msa` or `in_pssm`, and the database is None if `subject` is given.
    """
    refuse_unknown(keywords)
    return Search(queries, database, dataclasses.replace(settings or Settings(), **keywords))


class Search(Iterator[QueryResult]):
    """An iterator over the results, in query order. The work is done as it is read.

    A table or a report that is asked for after the last result has been read comes from searching again.
    """

    def __init__(
        self, queries: Source | None, database: Source | Database | None, settings: Settings, as_blast: bool = False
    ) -> None:
        """`as_blast` is for BLAST+'s spellings, which treat untidy input as BLAST+ does."""
        self._started = time.perf_counter()
        start = next((name for name in ("in_pssm", "in_msa") if getattr(settings, name) is not None), None)
        if start and queries is not None:
            raise SettingError(f"give `query` or `{start}`, not both")
        if not start and queries is None:
            raise InputError("the queries must be a path or sequences, not NoneType, unless in_msa or in_pssm is given")
        named = named_program(settings)
        self._source: Source = () if queries is None else queries
        if as_blast and named and isinstance(queries, Path):
            self._source = BlastFile(queries, named.query_alphabet)
        self._as_blast = as_blast
        self.settings: Settings = settings
        opened, subject_lengths = _open(database, named, settings, as_blast)
        self.database: Database = opened
        self._queries = Queries(self._source, settings)
        if not self._queries.sample.letters and not start:
            _log.warning("%s: no queries", name_of(self._source), extra=BLAST_WARNS_TOO)
        self._store, size = searched(self.database, settings, as_blast)
        program = choose_program(named, self._queries.sample, name_of(self._source), self._store.alphabet)
        usual = dataclasses.replace(make_plan(program, settings, size), subject_lengths=subject_lengths)
        self._tasks = Tasks(usual) if as_blast else with_short_task(usual, size)
        short = self._tasks.short
        self._plan = short if short and self._queries.start_shorter_than(self._tasks.short_below) else usual
        self._inputs = files_read(settings, self._source, database)
        self._columns: dict[bool, Columns] = {}  # of the last data frame, by whether it has the aligned letters
        self._begin()

    def _begin(self) -> None:
        if not self._as_blast:
            self._queries.expect(self._plan.program.query_alphabet, is_named=self.settings.program is not None)
        self._run = make_engine(self._plan, self._tasks, self.database, self._store)
        self._iterations: Iterations | None = None
        if self._plan.iterates:
            from gpublast.blast.pssm import iterations  # declaring its kernels takes time

            self._iterations = iterations.Iterations(self._plan, self._inputs)
        self._round: ResultBlock | None = None
        self._results: list[QueryResult] = []  # of that round
        self._taken = 0  # of those
        self._is_read = False  # to its end

    def _begin_again(self) -> None:
        """Go back to the first query, if any work has been done."""
        if "_rounds" not in vars(self):
            return
        if not can_reread(self._source):
            raise SettingError("these results have been read, and the queries can be read only once: search again")
        del self._rounds
        self._queries = Queries(self._source, self.settings)
        self._begin()

    @functools.cached_property
    def _rounds(self) -> Iterator[ResultBlock]:
        first, blocks = self._queries.blocks((mark := self._run.checkpoint).first)
        mark.first, mark.done = first, max(mark.done, first)
        return self._iterations.rounds(self._run, blocks) if self._iterations else self._run.rounds(blocks)

    def __next__(self) -> QueryResult:
        if self._round is None or self._taken == len(self._round.queries):
            self._round = next(self._rounds, None)
            if self._round is None:
                self._is_read = True
                raise StopIteration
            self._taken = 0
            self._results = results_of(self._round)
        self._taken += 1
        return self._results[self._taken - 1]

    def write(self, file: TextIO, outfmt: int | str = 6) -> None:
        """Run the search and write its report as results come. `outfmt` is as in BLAST+: 0, 7, "6 qseqid evalue".

        If some results have been read, the report is of the others.
        """
        if self._is_read:
            self._begin_again()
        self._reporting(outfmt).write(file, is_begun=self._taken > 0)
        self._is_read = True

    def save(
        self,
        path: str | os.PathLike[str],
        outfmt: int | str = 6,
        *,
        resume: bool = False,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        """Run the search and write its report to a file, which gets its name only when it is whole.

        Finished work is kept beside it, or in the folder `journal`, and the same search goes on from there. With
        `resume`, the journal of another search is an error, and a finished report is left as it is.
        """
        place = None if journal is None else Path(journal)
        if self._taken or self._is_read or resume or has_journal(Path(path), place):
            self._begin_again()
        self._reporting(outfmt).save(Path(path), self._inputs, resume, place)
        self._is_read = True

    def to_pandas(self, *, aligned: bool = False) -> Any:
        """Run the search, and return a pandas DataFrame with a row for each hit. `aligned` adds their letters."""
        from gpublast.formats import frames

        return frames.to_pandas(functools.partial(self._table, aligned))

    def to_polars(self, *, aligned: bool = False) -> Any:
        """The same as a Polars DataFrame."""
        from gpublast.formats import frames

        return frames.to_polars(functools.partial(self._table, aligned))

    def _table(self, aligned: bool) -> "Columns":
        from gpublast.formats import frames

        if aligned not in self._columns:
            self._columns = {aligned: frames.columns_of(self._from_the_start(), aligned)}
        return self._columns[aligned]

    def lca(self) -> Iterator[Assignment]:
        """Run the search, and give each query the lowest common ancestor of the subjects that it reports."""
        return assignments(self._from_the_start(), self._run.store, self.database.name)

    def _from_the_start(self) -> Iterator[QueryResult]:
        if self._taken or self._is_read:
            self._begin_again()
        return self

    def stats(self) -> dict[str, Any]:
        """The time and the survivors of each stage so far. A stage's seconds are summed over the threads."""
        run, counts = self._run, self._run.tally.counts
        devices = run.tally.devices()
        devices.update(run.backend_selection.devices)
        return {
            "program": run.plan.program.name,
            "task": run.plan.task,
            "backend": backend_name(self.settings) if self.settings.scheduler else run.backend_selection.name,
            "threads": run.threads,
            "workers": counts["workers"],
            "seconds": round(time.perf_counter() - self._started, 4),
            "loading_seconds": round(run.tally.seconds["loading"], 4),
            "device_seconds": round(run.tally.seconds["devices"], 4),
            "units": {
                "cpu": counts[units_on(None)],
                **{str(number): counts[units_on(number)] for number in sorted(devices)},
            },
            "cells": counts["cells"],
            "gapped_extensions": counts["extensions"],
            "passes": counts["passes"],
            "indexed_passes": counts["indexed"],
            "candidate_share": counts["join"] / max(counts["passes"] * self.database.sequences, 1),
            "stages": {
                stage: {"seconds": round(run.tally.seconds[stage], 4), "survivors": counts[stage], "of": what}
                for stage, what in STAGES.items()
            },
        }

    def _repr_html_(self) -> str | None:
        """A notebook shows the report of the next queries, whose results can still be read afterwards."""
        from gpublast.formats import html

        rest, rounds = self._rest(), list[ResultBlock]()
        try:
            for found in rest:
                rounds.append(found)
                if found.numbers.stop > rounds[0].numbers.start + _PREVIEWED:
                    break
        finally:
            self._rounds = itertools.chain(rounds, rest)
        return html.framed(html.of_first(self._reporting("html").writer, rounds, _PREVIEWED)) if rounds else None

    def _reporting(self, outfmt: int | str | None) -> Reporting:
        """With no format, it is of lowest common ancestors."""
        store = self._run.store
        heading = Heading(self._run.plan, self.database, store.taxonomy, self._as_blast)
        if outfmt is None:
            writer: Writer = LcaWriter(assigner(store, self.database.name))
        else:
            writer = make_writer(outfmt, heading)
        if self._iterations:
            self._iterations.forgets_unreported = outfmt is not None and cuts_rounds(outfmt)
        else:
            self._run = dataclasses.replace(self._run, keeps_letters=writer.shows_letters)
        form = "lca" if outfmt is None else form_of(outfmt, heading)
        return Reporting(self._run, self._queries, self._rest, writer, form)

    def _rest(self) -> Iterator[ResultBlock]:
        found, self._round = self._round, None
        rest = [found.without(self._taken)] if found and self._taken < len(found.queries) else []
        return itertools.chain(rest, self._rounds)

    def _progress(self) -> tuple[float, float | None]:
        """The queries' letters that are done, and all of them if they can be counted. Any thread may ask."""
        share = self._queries.share()
        return self._queries.skipped + self._run.progress.positions(), None if share is None else len(share)

    def _explain(self, query_id: str, subject_id: str, say: Callable[[str], None]) -> None:
        explainer = Explainer(query_id, subject_id, self._run.store, self._run.plan, say)
        self._run = dataclasses.replace(self._run, explainer=explainer)


def _open(
    source: Source | Database | None, program: Program | None, settings: Settings, as_blast: bool
) -> tuple[Database, Array | None]:
    """A database of this name, or else the sequences that the source holds, formatted on the fly.

    If only a range of each sequence is searched, the lengths of the whole ones come too.
    """
    wanted = program.subject_alphabet if program else None
    kind = wanted.name if wanted else None
    if settings.subject is not None:
        from gpublast.db.build.subject_file import open_subjects

        if source is not None:
            raise SettingError("give `db` or `subject`, not both")
        return open_subjects(Path(settings.subject), wanted, settings, as_blast)
    if source is None:
        raise SettingError("`db` is missing")
    database = open_database(source, kind, as_blast=as_blast, type=kind or "auto")
    refuse_text(database, "search")
    if program and database._store.alphabet is not wanted:
        alphabet = database._store.alphabet
        raise DatabaseError(
            f"{database.name}: a {alphabet} database, which {program.name} cannot search: "
            f"use {usual_program(program.query_alphabet, alphabet)}"
        )
    return database, None
