"""Write a report from a file of archives, as `blast_formatter` does."""

import itertools
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from gpublast.asn1.values import NotationError
from gpublast.blast.results import ResultBlock
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError, InputError, SettingError
from gpublast.formats import Format, format_of, make_writer, refuse_unused_consensus, settings_for
from gpublast.formats.archive.reading import Archive, read_archives
from gpublast.formats.finisher import Finisher
from gpublast.formats.writer import Heading
from gpublast.jobs.archived_search import ArchivedSearch, has_parsed_ids
from gpublast.options.settings import Settings, parsed_values
from gpublast.options.values import DEFAULT_ALIGNMENTS, DEFAULT_TARGETS
from gpublast.output import open_output, target_of
from gpublast.seqio.streams import name_of

_WARNING = 1  # the severity of a message
_ARCHIVE = "11"
_Results = Iterator[tuple[Heading, ResultBlock]]
_log = logging.getLogger("gpublast")


def reformat(path: Path, out: Path | None, outfmt: str, wishes: Settings) -> None:
    """`wishes` are the settings of the new report."""
    refuse_unused_consensus([outfmt], wishes)
    inputs = [path]
    results = _sparing_databases(_results(path, outfmt, settings_for(outfmt, wishes)), out, inputs)
    if (first := next(results, None)) is None:
        raise InputError(f"{name_of(path)}: it has no results")
    with open_output(out, "out", inputs) as file:
        for report in _reports(itertools.chain([first], results), format_of(outfmt)):
            _write(file, out, inputs, outfmt, report)


def _sparing_databases(results: _Results, out: Path | None, inputs: list[Path]) -> _Results:
    """Add each archive's database to the inputs, since it may be a FASTA file that the report would replace."""
    for heading, block in results:
        if (database := Path(heading.database.name)) not in inputs:
            inputs.append(database)
            if out:
                target_of(out, "out", inputs)
        yield heading, block


def _reports(results: _Results, chosen: Format) -> Iterable[_Results]:
    """BLAST+ starts its text and its tables afresh for each archive. A new archive has the subjects of one search."""
    if chosen.name == _ARCHIVE:
        return (of_search for _, of_search in itertools.groupby(results, lambda each: each[0]))
    return [results] if chosen.spans_archives else (iter([each]) for each in results)


def _write(file: TextIO, out: Path | None, inputs: list[Path], outfmt: str, results: _Results) -> None:
    heading, block = next(results)
    writer = make_writer(outfmt, heading)
    with (writer.finisher or Finisher).onto(file, out, inputs) as finisher:
        finisher.write(writer.start())
        queries = 0
        for its_heading, its_block in itertools.chain([(heading, block)], results):
            if its_heading is not heading:
                heading = its_heading
                writer = make_writer(outfmt, heading)
            for text in writer.text(its_block, is_first=not queries):
                finisher.write(text)
            queries += len(its_block.queries)
        for text in writer.finish(queries):
            finisher.write(text)
        finisher.close()


def _results(path: Path, outfmt: str, wishes: Settings) -> _Results:
    """The database is opened again only where an archive is of another search than the one before."""
    chosen = format_of(outfmt)
    has_limits = "num_descriptions" in chosen.layout_settings
    has_one_heading = chosen.spans_archives and chosen.names_database and chosen.name != _ARCHIVE
    shows_all = has_limits or chosen.writer_class().shows_whole_rounds
    search = None
    identity = None
    first = 0
    is_continued = False
    for number, (archive, is_last) in enumerate(_rounds(_searches(path)), 1):
        try:
            if search is None or not (is_continued or _identity(archive) == identity):
                keywords = _keywords(archive, wishes, has_limits)
                if search and has_one_heading and keywords["program"] != search.heading.plan.program.name:
                    raise NotationError(f"it is of another program, and format {chosen.name} has room for only one")
                search = ArchivedSearch(archive, keywords)
                identity = _identity(archive)
            block = search.block(archive, first, None if shows_all else search.heading.plan.targets, is_last)
        except (NotationError, SettingError) as error:
            raise InputError(f"{name_of(path)}: archive {number}: {error}") from None
        except DatabaseError as error:
            raise DatabaseError(f"{name_of(path)}: its database: {error}") from None
        yield search.heading, block
        first += len(block.queries) if is_last else 0
        is_continued = not is_last


def _searches(path: Path) -> Iterator[Archive]:
    """Repeat what each archive's search said, and yield those that have results."""
    for archive in read_archives(path):
        for severity, message in archive.messages:
            if severity > _WARNING and not archive.request:
                raise InputError(f"{name_of(path)}: its search failed: {message[:500]!r}")
            if severity >= _WARNING and message.isprintable():
                _log.warning("%s: its search said: %s", name_of(path), message[:500], extra=BLAST_WARNS_TOO)
        if archive.request:
            yield archive


def _rounds(archives: Iterator[Archive]) -> Iterator[tuple[Archive, bool]]:
    """Say of each archive whether it is its queries' last. Only PSI-BLAST has more than one for a query."""
    held = None
    for archive in archives:
        assert archive.request
        if held:
            yield held, archive.request.iteration <= 1
        held = archive if archive.request.service == "psi" else None
        if not held:
            yield archive, True
    if held:
        yield held, True


def _settings(archive: Archive) -> dict[str, Any]:
    """The search space is left out, since BLAST+ lists each batch's own as if the user had set it."""
    assert archive.request
    return {name: value for name, value in archive.request.settings().items() if name != "searchsp"}


def _identity(archive: Archive) -> object:
    assert archive.request
    return _settings(archive), archive.request.database, archive.subject_digest.digest(), has_parsed_ids(archive)


def _keywords(archive: Archive, wishes: Settings, has_limits: bool) -> dict[str, Any]:
    """Return the archive's settings with the wishes."""
    keywords = _settings(archive)
    asked = {name: getattr(wishes, name) for name in parsed_values(wishes)}
    if "max_targets" in asked:
        return keywords | asked
    targets = keywords.pop("max_targets", DEFAULT_TARGETS)
    limits = {"max_targets": targets} if "num_alignments" not in asked else {}
    if has_limits:
        is_large = targets > DEFAULT_TARGETS and asked.keys().isdisjoint(["num_descriptions", "num_alignments"])
        usual = (targets, targets // 2) if is_large else (DEFAULT_TARGETS, DEFAULT_ALIGNMENTS)
        limits = dict(zip(("num_descriptions", "num_alignments"), usual, strict=True))
    return keywords | limits | asked
