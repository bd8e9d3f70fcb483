"""Format 11: each query's share of an archive. `batches.py` puts the shares together."""

import dataclasses
import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from gpublast.blast.plan import Plan
from gpublast.blast.results import Iteration, ResultBlock
from gpublast.db.database import records_of
from gpublast.disk import names_stream
from gpublast.errors import InputError, SettingError
from gpublast.formats.archive.batches import BatchGatherer, QuerySummary, query_line, request_line, section
from gpublast.formats.archive.masks import found_masks, given_masks
from gpublast.formats.archive.request import LOWER_CASE, parameter, request_of
from gpublast.formats.archive.sequences import Bioseq, ambiguous_ids, bioseq_value
from gpublast.formats.fields.masks import may_have_masks
from gpublast.formats.fields.names import Named, query_names, read_name
from gpublast.formats.seqalign.writing import SeqAligns, id_of
from gpublast.formats.writer import Heading, Writer, in_pieces
from gpublast.formats.xml_json.facts import final_parameters
from gpublast.seqio.records import decode_title
from gpublast.seqio.sources import read_records
from gpublast.seqio.untidy.blast_tidying import BlastFile

_BATCH_LETTERS = {"tblastn": 20_000, "blastx": 10_002, "tblastx": 10_002}
_USUAL_BATCH_LETTERS = 10_000
_FIRST_DNA_BATCH = 5_000  # letters, in a database of up to 3 billion
_DATABASE_LETTERS_FOR_EACH = 600_000
_LARGEST_DNA_BATCH = {"megablast": 4_999_000, "dc-megablast": 4_999_000}
_FEWEST_ADVISED_TARGETS = 5
_NO_PARAMETERS = -1.0, -1.0, -1.0


class ArchiveWriter(Writer):
    finisher: type[BatchGatherer] = BatchGatherer
    shows_whole_rounds = True
    has_results = True

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        if self.plan.options.psi.in_pssm is not None and not self.plan.iterates:
            raise SettingError("archives and strategies cannot hold a search of DNA with `in_pssm`")
        self._alignments = SeqAligns(heading)
        self._requests: dict[tuple[str, int], str] = {}
        if self.plan.options.subjects.subject_loc and not _is_plain_file(Path(heading.subject or "")):
            raise SettingError("an archive holds the whole subjects, so with `subject_loc` they must be in a file")
        if self.has_results and heading.parses:
            subjects = (Bioseq(list(name.leading.ids), "", letters) for name, _, letters in _named_subjects(heading))
            if ambiguous := ambiguous_ids(subjects):
                raise InputError(
                    f"{heading.subject}: different subjects have the id {min(ambiguous).bare[:60]}, "
                    "so an archive cannot tell them apart; leave out `parse_deflines`"
                )

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        return in_pieces(itertools.chain.from_iterable(self._sections(block, is_first)))

    def _sections(self, block: ResultBlock, is_first: bool) -> Iterator[Iterable[str]]:
        depth = self.finisher.request_depth
        yield [self._request_line(block)]
        if is_first:
            yield section("subjects", itertools.starmap(bioseq_value, _named_subjects(self.heading)), depth)
            yield section("messages", _messages(self.plan))
        names = query_names(block, self.heading)
        ids = list(map(id_of, names))
        alignments = self._alignments.of(block, ids)
        masked = may_have_masks(block) if self.has_results else [self.plan.query.lcase_masking] * len(ids)
        records = block.batch.records
        for query, name, seqid, summary, is_masked in zip(
            block.queries, names, ids, _summaries(block), masked, strict=True
        ):
            yield [query_line(seqid, *summary)]
            if block.iteration and block.iteration.pssm:
                yield section("pssm", _pssm_value(block.plan, block.iteration, name), depth)
            else:
                assert records
                letters = records.whole(query)
                yield section("queries", [("seq", bioseq_value(name, records.titles[query], letters))], depth)
                if is_masked:
                    masks = given_masks(block, query, seqid, letters, with_dust=self.has_results)
                    yield section("query-options", (parameter(LOWER_CASE, ("query-mask", one)) for one in masks), depth)
            if self.has_results:
                yield section("alignments", next(alignments))
                if is_masked:
                    yield section("masks", found_masks(block, query, seqid))
        yield ["\n"]

    def _request_line(self, block: ResultBlock) -> str:
        """Once it searches with a PSSM, BLAST+ only rescales for composition."""
        iteration = block.iteration
        key = block.plan.task, iteration.number if iteration else 0
        if key not in self._requests:
            is_counted = key[1] > 1 or self.heading.subject is None
            request = request_of(self.heading, block.plan, key[1] if is_counted else 0)
            if iteration and iteration.pssm and self.has_results:
                request.algorithm["CompositionBasedStats"] = (
                    "integer",
                    min(self.plan.options.scoring.comp_based_stats, 1),
                )
            self._requests[key] = request_line(request, _batch_letters(self.heading))
        return self._requests[key]


def _summaries(block: ResultBlock) -> Iterator[tuple[int, str]]:
    """Yield each query's length, and its summary in JSON. Reads mostly have the same ones."""
    plan = block.plan
    batch = block.batch
    spaces = batch.queries.karlin["search_space"][:: len(plan.strands)]
    known: dict[object, str] = {}
    for query in block.queries:
        karlin = block.karlin(query)
        searched = int(batch.lengths[query])
        length = batch.whole_lengths[query] if batch.whole_lengths else searched
        if (key := (karlin.tobytes(), searched, length, spaces[query])) not in known:
            summary = QuerySummary(
                searched=[plan.query.offset, plan.query.offset + searched - 1] if searched < length else [],
                ungapped=(karlin["lam"], karlin["k"], karlin["h"]) if karlin["lam"] > 0 else _NO_PARAMETERS,
                gapped=final_parameters(block, query) if plan.gap_costs else _NO_PARAMETERS,
                search_space=int(karlin["search_space"]),
                first_search_space=int(spaces[query]) if plan.strands[0] == 1 else 0,
                length_adjustment=int(karlin["length_adjustment"]),
            )
            known[key] = json.dumps(summary)
        yield length, known[key]


def _pssm_value(plan: Plan, iteration: Iteration, name: Named) -> Any:
    """Identical queries share their PSSMs, so it takes the name of the query at hand."""
    from gpublast.blast.pssm.checkpoint import checkpoint_value  # declaring its kernels takes time

    pssm = iteration.pssm
    assert pssm
    assert plan.gap_costs
    named = dataclasses.replace(pssm, query=pssm.query._replace(title=name.leading.title))
    psi = plan.options.psi
    with_evidence = bool(psi.out_ascii_pssm or (psi.in_pssm and iteration.number <= 1))
    return checkpoint_value(named, id_of(name), plan.matrix.name, plan.gap_costs, with_evidence)


def _named_subjects(heading: Heading) -> Iterator[tuple[Named, bytes, bytes]]:
    """Yield the name, the header and the letters of each record of a subject file, if the search has one."""
    alphabet = heading.store.alphabet
    for number, (header, letters) in enumerate(_whole_subjects(heading), 1):
        name = read_name(decode_title(header), number, "Subject", alphabet, heading.parses)
        yield name, header, letters


def _whole_subjects(heading: Heading) -> Iterator[tuple[bytes, bytes]]:
    """If only a range of each subject is searched, the store has no more than that, and the file is read again."""
    if heading.subject is None:
        return
    if (wanted := heading.plan.options.subjects.subject_loc) is None:
        for title, letters, _ in records_of(heading.database, None, 1, None, False):
            yield title.encode(errors="surrogateescape"), letters.encode()
        return
    path = Path(heading.subject)
    blocks = read_records(BlastFile(path, heading.store.alphabet) if heading.as_blast else path)
    pairs = (zip(block.titles, block.letters.split(b"\0"), strict=False) for block in blocks)
    yield from (pair for pair in itertools.chain.from_iterable(pairs) if len(pair[1]) > wanted.start)


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not names_stream(path)


def _messages(plan: Plan) -> Iterator[Any]:
    if plan.targets < _FEWEST_ADVISED_TARGETS:
        yield [("code", 1), ("message", f"Warning: [{plan.program.name}] Examining 5 or more matches is recommended")]


def _batch_letters(heading: Heading) -> tuple[int, int]:
    """BLAST+ sizes blastn's later batches by how many word hits it has extended. These are its sizes for few."""
    plan = heading.plan
    if plan.iterates:
        return 0, 0
    if plan.program.name == "blastn":
        largest = _LARGEST_DNA_BATCH.get(plan.task, 999_000)
        return min(max(_FIRST_DNA_BATCH, heading.database.letters // _DATABASE_LETTERS_FOR_EACH), largest), largest
    letters = _BATCH_LETTERS.get(plan.program.name, _USUAL_BATCH_LETTERS)
    return letters, letters
