"""One search, from its opened inputs to its report. Python's `Search`, the command line and the server all drive it."""

import dataclasses
import itertools
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpublast.blast.engine import make_engine
from gpublast.blast.explain import Explainer
from gpublast.blast.plan import Plan
from gpublast.blast.programs.planning import choose_program, make_plan
from gpublast.blast.programs.program import Program
from gpublast.blast.programs.registry import named_program, usual_program
from gpublast.blast.programs.short_queries import Tasks, with_short_task
from gpublast.blast.results import ResultBlock
from gpublast.blast.search_statistics import STAGES, units_on
from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, refuse_text, store_of
from gpublast.db.filters import searched
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError, InputError, SettingError
from gpublast.execution.limits import compiling_processes
from gpublast.formats import cuts_rounds, form_of, make_writer
from gpublast.formats.writer import Heading
from gpublast.jobs.inputs import files_read
from gpublast.jobs.queries import Queries
from gpublast.jobs.reporting import Reporting, SideReport
from gpublast.kernels.ahead.expecting import expect
from gpublast.kernels.layout import Array
from gpublast.options.groups import subject_options
from gpublast.options.settings import Settings, parsed_values
from gpublast.seqio.records import Records
from gpublast.seqio.sources import Source, can_reread, name_of
from gpublast.seqio.untidy.blast_tidying import BlastFile

if TYPE_CHECKING:
    from gpublast.blast.pssm.iterations import Iterations
    from gpublast.blast.pssm.single_search import SingleSearch
    from gpublast.db.masks.chosen import SubjectMasking

_log = logging.getLogger("gpublast")


class SearchJob:
    """Making a job opens the inputs, checks the settings and plans the search. It runs as its results are read."""

    def __init__(
        self, queries: Source | None, database: Source | Database | None, settings: Settings, as_blast: bool = False
    ) -> None:
        """`as_blast` is for BLAST+'s spellings, which treat untidy input as BLAST+ does."""
        self._started = time.perf_counter()
        self._settings = settings
        self._as_blast = as_blast
        _check_queries(queries, settings)
        named = named_program(settings)
        self._source: Source = () if queries is None else queries
        if as_blast and named and isinstance(queries, Path):
            self._source = BlastFile(queries, named.query_alphabet)

        self.database, subject_lengths, lower_case = open_searched(database, named, settings, as_blast)
        self._queries = self._open_queries()
        if queries is not None and not self._queries.sample.letters:
            _log.warning("%s: no queries", name_of(self._source), extra=BLAST_WARNS_TOO)
        self.store, size = searched(self.database, subject_options(settings), as_blast)

        program = choose_program(named, self._queries.sample, name_of(self._source), self.store, queries is None)
        expect(settings.task or program.task_names[0], compiling_processes)
        usual = make_plan(program, settings, size, self.store)
        masking = self._subject_masking(usual, lower_case)
        usual = dataclasses.replace(usual, subject_lengths=subject_lengths, subject_masking=masking)
        self._tasks = Tasks(usual) if as_blast else with_short_task(usual, size)
        if settings.filtering_db is not None:
            self._tasks = _with_repeats_masked(self._tasks, settings.filtering_db)
            usual = self._tasks.usual
        short = self._tasks.short
        self.plan = short if short and self._queries.start_shorter_than(self._tasks.short_below) else usual
        self.inputs = files_read(settings, self._source, database)  # no output may replace one of these files
        self._prepare()

    def _subject_masking(self, plan: Plan, lower_case: Array | None) -> "SubjectMasking | None":
        options = plan.options.subjects
        if lower_case is None and options.db_soft_mask is None and options.db_hard_mask is None:
            return None
        from gpublast.db.masks.chosen import SubjectMasking, database_masking

        if plan.options.seeding.exhaustive:
            raise SettingError("the masks of subjects act on seeding, so they do not apply to an `exhaustive` search")
        if lower_case is not None:
            return SubjectMasking(lower_case=lower_case)
        return database_masking(self.store, self.database.name, options, self._as_blast)

    def _open_queries(self) -> Queries:
        given = parsed_values(self._settings)
        return Queries(self._source, given.get("query_loc"), given.get("shard"), given.get("max_memory"))

    def _prepare(self) -> None:
        if not self._as_blast:
            self._queries.expect(self.plan.program.query_alphabet, is_named=self._settings.program is not None)
        self.engine = make_engine(self.plan, self._tasks, self.database, self.store)
        self._iterations: Iterations | None = None
        if self.plan.iterates:
            from gpublast.blast.pssm import iterations  # declaring its kernels takes time

            self._iterations = iterations.Iterations(self.plan, self.inputs)
        self._with_pssms: Iterations | SingleSearch | None = self._iterations
        if self.plan.options.psi.in_pssm is not None and not self.plan.iterates:
            from gpublast.blast.pssm import single_search

            self._with_pssms = single_search.SingleSearch(self.plan)
        self._blocks: Iterator[ResultBlock] | None = None

    def restart(self) -> None:
        """Go back to the first query, if any work has been done."""
        if self._blocks is None:
            return
        if not can_reread(self._source):
            raise SettingError("these results have been read, and the queries can be read only once: search again")
        self._blocks = None
        self._queries = self._open_queries()
        self._prepare()

    def blocks(self) -> Iterator[ResultBlock]:
        """Return the result blocks that have not been read yet. The first call starts at the engine's checkpoint."""
        if self._blocks is None:
            checkpoint = self.engine.checkpoint
            checkpoint.first, queries = self._queries.blocks(checkpoint.first)
            checkpoint.done = max(checkpoint.done, checkpoint.first)
            read_ahead = self._queries.read_ahead if self._queries.can_read_ahead else None
            if self._with_pssms:
                self._blocks = self._with_pssms.result_blocks(self.engine, queries, read_ahead)
            else:
                self._blocks = self.engine.result_blocks(queries, read_ahead)
        return self._blocks

    def take_as_searched(self) -> Records:
        """Return all the queries, and count them as done. This is for reporting results that were kept."""
        first, *others = self._queries.blocks(0)[1]
        queries = first.followed_by(*others)
        self.engine.checkpoint.done = len(queries.titles)
        self.engine.checkpoint.has_moved = True
        return queries

    def put_back(self, blocks: list[ResultBlock]) -> None:
        """Make these blocks the next to be read."""
        self._blocks = itertools.chain(blocks, self.blocks())

    @property
    def heading(self) -> Heading:
        return Heading(self.plan, self.database, self.store, self._as_blast)

    def reporting(
        self,
        outfmt: int | str,
        blocks: Callable[[], Iterator[ResultBlock]] | None = None,
        also: Sequence[tuple[Path, int | str]] = (),
        strategy: Path | None = None,
    ) -> Reporting:
        """Prepare a report in this format, the files of `also` in theirs, and a file of the search's `strategy`.

        The reports are of the blocks that have not been read yet, unless `blocks` supplies others.
        """
        heading = self.heading
        writer = make_writer(outfmt, heading)
        beside = [SideReport("also", path, make_writer(its, heading), form_of(its, heading)) for path, its in also]
        if strategy:
            from gpublast.formats.archive.strategies import StrategyWriter

            beside.append(SideReport("export_search_strategy", strategy, StrategyWriter(heading, []), "strategy"))
        writers = [writer, *(side.writer for side in beside)]

        def start() -> Iterator[ResultBlock]:
            """The search is fitted to the format only now, since a report may be refused or be finished already."""
            if self._iterations:
                self._iterations.forgets_unreported = cuts_rounds(outfmt)
                self._iterations.keeps_whole_rounds = any(each.shows_whole_rounds for each in writers)
            else:
                keeps_letters = any(each.shows_letters for each in writers)
                self.engine = dataclasses.replace(self.engine, keeps_letters=keeps_letters)
            return (blocks or self.blocks)()

        return Reporting(self.engine, self._queries, start, writer, form_of(outfmt, heading), beside)

    def explain(self, query_id: str, subject_id: str, say: Callable[[str], None]) -> None:
        """Have each stage's HSPs for this query and subject passed to `say`, line by line."""
        explainer = Explainer(query_id, subject_id, self.store, self.plan, say)
        self.engine = dataclasses.replace(self.engine, explainer=explainer)

    def call_between_units(self, callback: Callable[[], None]) -> None:
        """Have `callback` called as work units finish. It can stop the search by raising an exception."""
        self.engine.checkpoint.on_step = callback

    def progress(self) -> tuple[float, float | None]:
        """Return the query letters that are done, and their total if it can be counted. Any thread may ask."""
        share = self._queries.share()
        return self._queries.skipped + self.engine.progress.positions(), None if share is None else len(share)

    def stats(self) -> dict[str, Any]:
        """Return the time and the survivors of each stage so far."""
        tally = self.engine.tally
        counts = tally.counts
        runtime = self.plan.runtime
        devices = tally.devices()
        devices.update(self.engine.backend_selection.devices)
        return {
            "program": self.plan.program.name,
            "task": self.plan.task,
            "backend": runtime.backend if runtime.scheduler else self.engine.backend_selection.name,
            "threads": self.engine.threads,
            "workers": counts["workers"],
            "seconds": round(time.perf_counter() - self._started, 4),
            "loading_seconds": round(tally.seconds["loading"], 4),
            "device_seconds": round(tally.seconds["devices"], 4),
            "serial_seconds": round(tally.seconds["serial"], 4),
            "units": {
                "cpu": counts[units_on(None)],
                **{str(number): counts[units_on(number)] for number in sorted(devices)},
            },
            "cells": counts["cells"],
            "gapped_extensions": counts["extensions"],
            "duplicate_queries": counts["duplicates"],
            "passes": counts["passes"],
            "scouted_passes": counts["scouted"],
            "indexed_passes": counts["indexed"],
            "candidate_share": counts["join"] / max(counts["passes"] * self.database.sequences, 1),
            "letter_share": counts["letters"] / max(counts["passes"] * self.database.letters, 1),
            "stages": {
                stage: {"seconds": round(tally.seconds[stage], 4), "survivors": counts[stage], "of": what}
                for stage, what in STAGES.items()
            },
        }


def _check_queries(queries: Source | None, settings: Settings) -> None:
    """A search starts either from queries or from a PSSM."""
    start = next((name for name in ("in_pssm", "in_msa") if getattr(settings, name) is not None), None)
    if start and queries is not None:
        raise SettingError(f"give `query` or `{start}`, not both")
    if not start and queries is None:
        raise InputError("the queries must be a path or sequences, not NoneType, unless in_msa or in_pssm is given")


def open_searched(
    source: Source | Database | None, program: Program | None, settings: Settings, as_blast: bool
) -> tuple[Database, Array | None, Array | None]:
    """Open the database of this name, or else format the source's sequences on the fly.

    The other two values are those of `SubjectFile`.
    """
    wanted = program.subject_alphabet if program else None
    kind = wanted.name if wanted else None
    subjects = subject_options(settings)
    if subjects.subject is not None:
        from gpublast.db.build.subject_file import open_subjects

        if source is not None:
            raise SettingError("give `db` or `subject`, not both")
        return open_subjects(Path(subjects.subject), wanted, subjects.subject_loc, settings.lcase_masking, as_blast)
    if source is None:
        raise SettingError("`db` is missing")
    database = open_database(source, kind, as_blast=as_blast, type=kind or "auto")
    refuse_text(database, "search")
    alphabet = store_of(database).alphabet
    if program and program.searches_profiles:
        from gpublast.db.profiles.volume import has_profiles

        if not has_profiles(store_of(database)):
            raise DatabaseError(f"{database.name}: it has no profiles for {program.name}; make them with makeprofiledb")
    if program and alphabet is not wanted:
        raise DatabaseError(
            f"{database.name}: a {alphabet} database, which {program.name} cannot search: "
            f"use {usual_program(program.query_type, alphabet.name).name}"
        )
    return database, None, None


def _with_repeats_masked(tasks: Tasks, name: str) -> Tasks:
    from gpublast.jobs.repeats import with_repeats_masked

    usual = with_repeats_masked(tasks.usual, name, _blocks_of)
    return Tasks(usual, tasks.short and with_repeats_masked(tasks.short, name, _blocks_of), tasks.short_below)


def _blocks_of(queries: Source, database: Database, settings: Settings) -> Iterator[ResultBlock]:
    job = SearchJob(queries, database, settings)
    job.engine = dataclasses.replace(job.engine, keeps_letters=False)
    return job.blocks()
