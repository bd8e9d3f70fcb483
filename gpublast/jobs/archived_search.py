"""A search as an archive records it. Its database is opened again, and each archive becomes a result block."""

import dataclasses
import functools
import itertools
import logging
import operator
import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.asn1.values import NotationError
from gpublast.blast.contexts import Contexts
from gpublast.blast.programs.planning import make_plan
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.blast.results import ROWS_AS_OBJECTS, Iteration, ResultBlock
from gpublast.blast.stages.query_setup import Archived, Batch, Names, make_batch
from gpublast.db.filters import searched
from gpublast.db.finding.exact_ids import find_exactly
from gpublast.db.masks.chosen import database_masking
from gpublast.formats.archive.reading import Archive
from gpublast.formats.archive.request import Request
from gpublast.formats.archive.sequences import Bioseq, write_fasta
from gpublast.formats.seqalign.reading import Alignment, result_block
from gpublast.formats.writer import Heading
from gpublast.jobs.search_job import open_searched
from gpublast.options.groups import subject_options
from gpublast.options.settings import Settings
from gpublast.seqio.records import Records
from gpublast.seqio.seqids import SeqId
from gpublast.seqio.sources import SpelledPath

_NUMBERED = re.compile(r"(?:Query|Subject)_([1-9][0-9]{0,17})")
_Placed = tuple[int, int, Alignment]  # after its query's place in the batch and its subject's number
_log = logging.getLogger("gpublast")


class ArchivedSearch:
    """Its methods raise NotationError if an archive does not fit its program or its database."""

    def __init__(self, archive: Archive, keywords: dict[str, Any]) -> None:
        """`keywords` are the settings of the search and of its new report."""
        assert archive.request
        program = PROGRAMS[keywords["program"]]
        self._subjects = {seqid: number for number, subject in enumerate(archive.subjects) for seqid in subject.ids}
        parses = keywords.get("parse_deflines") or has_parsed_ids(archive)
        settings = dataclasses.replace(Settings(**keywords), parse_deflines=parses)
        if archive.request.database is None:
            with tempfile.NamedTemporaryFile(prefix="gpublast-") as file:
                write_fasta(archive.subjects, file, parses)
                settings = dataclasses.replace(settings, subject=Path(file.name))
                database, *_ = open_searched(None, program, settings, as_blast=True)
            database.name = database.title = "the archive's subjects"
        else:
            database, *_ = open_searched(database_path(archive.request), program, settings, as_blast=True)
        options = subject_options(settings)
        store, size = searched(database, options, as_blast=True)
        plan = make_plan(program, settings, size, store)
        if options.db_soft_mask or options.db_hard_mask:
            plan = dataclasses.replace(plan, subject_masking=database_masking(store, database.name, options, True))
        self.heading = Heading(plan, database, store, as_blast=True, is_archived=True)
        self._has_warned = False

    def block(self, archive: Archive, first: int, targets: int | None, is_last: bool) -> ResultBlock:
        """Return an archive's results, with at most so many subjects for each query.

        `first` queries come before them in the report. `is_last` says that no later round of PSI-BLAST follows.
        """
        assert archive.request
        plan = self.heading.plan
        batch = self._batch(archive, first)
        alignments = self._numbered(archive.alignments)
        kept = alignments if targets is None else _best(alignments, targets)
        block = result_block(plan, self.heading.store, batch, range(len(batch.ids)), kept)
        if not self._has_warned and any(map(_has_other_letters, block.blocks(ROWS_AS_OBJECTS))):
            self._has_warned = True
            _log.warning(
                "%s: its letters do not fit the alignments: it has changed since the search, or it repeats an id",
                self.heading.database.name,
            )
        if not plan.iterates:
            return block
        modelled = np.empty(0, np.int32)
        number = archive.request.iteration
        iteration = Iteration(number, False, modelled, archive.gapped[1], archive.alignments.count, False, is_last)
        return dataclasses.replace(block, iteration=iteration)

    def _batch(self, archive: Archive, first: int) -> Batch:
        """The masks and the statistics are the archive's, so no query is masked again."""
        plan = self.heading.plan
        if archive.query_alphabets - {plan.program.query_alphabet}:
            raise NotationError(
                f"it has a query that is not {plan.program.query_alphabet}, as {plan.program.name} needs"
            )
        if plan.iterates and len(archive.queries) > 1:
            raise NotationError("a round of psiblast must have one query")
        queries = archive.queries if archive.query_alphabets else list(map(self._looked_up, archive.queries))
        titles = [query.header(self.heading.parses) for query in queries]
        letters = b"".join(query.letters + b"\0" for query in queries)
        places = [(_number_in(query) or number) - 1 for number, query in enumerate(queries, first + 1)]
        records = Records("the archive", titles, letters, places=places)
        unmasked = dataclasses.replace(plan, masking=dataclasses.replace(plan.masking, find=None))
        batch = make_batch(unmasked, records, first, Names.of(records, first), np.ones(len(titles), bool), len(letters))

        @functools.cache
        def contexts() -> Contexts:
            karlin = batch.queries.karlin.copy()
            karlin[["lam", "k", "h"]] = archive.ungapped
            karlin["search_space"] = archive.search_space
            karlin["length_adjustment"] = archive.length_adjustment
            return dataclasses.replace(batch.queries, karlin=karlin)

        return dataclasses.replace(
            batch, plan=plan, contexts=contexts, archived=Archived(archive.masks, archive.hsps, archive.gapped)
        )

    def _looked_up(self, query: Bioseq) -> Bioseq:
        """BLAST+ leaves out the letters of queries that all have accessions, and fetches them from NCBI if need be."""
        store = self.heading.store
        seqid = query.ids[0]
        number = find_exactly(store, {seqid}).get(seqid)
        if number is None or store.alphabet is not self.heading.plan.program.query_alphabet:
            raise NotationError(f"it has only the id of the query {seqid.fasta[:60]}, which its database lacks")
        deflines = store.deflines(np.array([number]))[0]
        defline = next((each for each in deflines if seqid in each.ids), deflines[0])
        letters = store.alphabet.decode(store.part(number, slice(0, None)))
        return Bioseq(list(defline.ids or query.ids), defline.title, letters.encode())

    def _numbered(self, alignments: Iterable[tuple[int, SeqId, Alignment]]) -> Iterator[_Placed]:
        remaining = iter(alignments)
        while some := list(itertools.islice(remaining, ROWS_AS_OBJECTS)):
            numbers = self._subjects or find_exactly(self.heading.store, {seqid for _, seqid, _ in some})
            for place, seqid, alignment in some:
                if seqid not in numbers:
                    raise NotationError(f"its subject {seqid.fasta[:60]} is not in {self.heading.database.name}")
                yield place, numbers[seqid], alignment


def database_path(request: Request) -> SpelledPath:
    """A file cannot ask for a download, or for standard input."""
    name = request.database or ""
    if "://" in name or name == "-":
        raise NotationError(f"its database {name[:200]} is not on this machine")
    return SpelledPath(name)


def has_parsed_ids(archive: Archive) -> bool:
    """Say whether its search had `parse_deflines`."""
    return not all(map(_number_in, itertools.chain(archive.queries, archive.subjects)))


def _number_in(sequence: Bioseq) -> int | None:
    """Return the N of an id such as Query_N."""
    seqid = sequence.ids[0]
    numbered = _NUMBERED.fullmatch(seqid.accession) if seqid.kind == "lcl" else None
    return int(numbered[1]) if numbered else None


def _has_other_letters(block: ResultBlock) -> bool:
    """An archive counts identities by the letters as they were masked, so only a large shortfall tells."""
    return bool((2 * block.table["identities"] < block.notes["scored_identities"]).any())


def _best(alignments: Iterable[_Placed], targets: int) -> Iterator[_Placed]:
    for _, of_query in itertools.groupby(alignments, operator.itemgetter(0)):
        for _, of_subject in itertools.islice(itertools.groupby(of_query, operator.itemgetter(1)), targets):
            yield from of_subject
