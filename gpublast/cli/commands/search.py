"""The `search` command, which BLAST+'s spellings of the searches run too."""

import contextlib
import dataclasses
import inspect
import json
import sys
from collections.abc import Callable, Sequence, Set
from pathlib import Path
from typing import Annotated, Any

from gpublast.blast.programs.registry import help_for
from gpublast.cli import options
from gpublast.cli.options import Option
from gpublast.errors import SettingError, flag_of
from gpublast.formats import format_of, outfmt_help, refuse_unused_consensus, settings_for
from gpublast.options.settings import Settings
from gpublast.output import open_output, target_of


def with_settings(command: Callable[..., None], only: Set[str] | None = None) -> Callable[..., None]:
    """Replace a command's `**settings` by an option for each field of Settings, or for only these."""
    *parameters, _ = inspect.signature(command).parameters.values()
    heading = None
    for field in dataclasses.fields(Settings):
        heading = field.metadata["heading"] or heading
        if only and field.name not in only:
            continue
        option = Option(flag_of(field.name), help=help_for(field), rich_help_panel=heading)
        kind = field.metadata["kind"]
        default = None if field.default is None else kind(field.default)
        annotation: Any = Annotated[kind | None, option]
        parameters.append(
            inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


@with_settings
def search(
    db: Annotated[str | None, Option(help="A database's name, or a FASTA file or URL to format on the fly.")] = None,
    query: Annotated[Path | None, Option(help=options.SEQUENCES)] = None,
    out: options.Out = None,
    outfmt: Annotated[str, Option(help=outfmt_help())] = "6",
    also: Annotated[
        list[str] | None,
        Option(
            metavar="FORMAT:FILE", help="Write one more report of the same search, such as html:hits.html. Repeatable."
        ),
    ] = None,
    lca: Annotated[
        bool,
        Option(
            "--lca",
            help="Print the lowest common ancestor of all of each query's hits, and not the hits. To classify reads, "
            "use --outfmt consensus.",
        ),
    ] = False,
    stats: Annotated[Path | None, Option(help="Write each stage's time and survivors here, as JSON.")] = None,
    explain: Annotated[
        tuple[str, str] | None, Option(metavar="QUERY SUBJECT", help="Show each stage's hits for these two ids.")
    ] = None,
    resume: options.Resume = False,
    journal: options.Journal = None,
    verbose: options.Verbose = False,
    **settings: Any,
) -> None:
    """Search a database for each query.

    The program follows from the two alphabets: blastp, blastn, blastx or tblastn. The report is a table of BLAST+'s
    twelve standard columns, unless --outfmt names another format or other columns.
    """
    run_search(False, db, query, out, outfmt, also, lca, stats, explain, resume, journal, verbose, **settings)


def run_search(
    as_blast: bool,
    db: str | None,
    query: Path | None,
    out: Path | None,
    outfmt: str,
    also: list[str] | None,
    lca: bool,
    stats: Path | None,
    explain: tuple[str, str] | None,
    resume: bool,
    journal: Path | None,
    verbose: bool,
    strategy: Path | None = None,
    other_inputs: Sequence[Path] = (),
    **settings: Any,
) -> None:
    from gpublast.jobs.inputs import files_read
    from gpublast.jobs.progress import showing_progress
    from gpublast.jobs.search_job import SearchJob
    from gpublast.seqio.sources import SpelledPath

    chosen = settings_for(outfmt, Settings(**settings))
    if not (query or chosen.in_msa or chosen.in_pssm):
        raise SettingError("`query` is missing")
    if lca and outfmt != "6":
        raise SettingError("`lca` has a table of its own, so it does not go with `outfmt`")
    outputs = {"out": out, "stats": stats} | {name: settings[name] for name in ("out_pssm", "out_ascii_pssm")}
    outputs["export_search_strategy"] = strategy
    others = list(map(_file_and_format, also or ()))
    refuse_unused_consensus([outfmt, *(its for _, its in others)], chosen)
    for path, _ in others:
        options.refuse_same_file(also=path, **{name: each for name, each in outputs.items() if name != "out"})
    options.refuse_same_file(**{name: path for name, path in outputs.items() if str(path) != "-"})
    database = None if db is None else SpelledPath(db)
    inputs = files_read(chosen, query, database, *other_inputs)
    with open_output(stats, "stats", inputs) if stats else contextlib.nullcontext() as stats_file:
        if out:
            target_of(out, "out", inputs)  # before any input is read
        job = SearchJob(query, database, chosen, as_blast)
        if explain:
            job.explain(*explain, lambda line: print(line, file=sys.stderr))
        with showing_progress(job.progress, "letters", verbose, writes_stdout=out is None or str(out) == "-"):
            job.reporting("lca" if lca else outfmt, None, others, strategy).save(out, inputs, resume, journal, stats)
        if stats_file:
            print(json.dumps(job.stats(), indent=2), file=stats_file)


def _file_and_format(text: str) -> tuple[Path, str]:
    outfmt, _, name = text.partition(":")
    if not name:
        raise SettingError(f"`also` must be a format, a colon and a file, such as html:hits.html, not {text!r}")
    format_of(outfmt)  # it is refused before any input is read
    return Path(name), outfmt
