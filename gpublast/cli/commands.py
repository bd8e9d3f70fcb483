"""The commands. Each is a few lines over the Python API."""

import contextlib
import dataclasses
import inspect
import itertools
import json
import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import gpublast
from gpublast.cli.aligning import align
from gpublast.cli.comparing import compare
from gpublast.cli.downloading import download
from gpublast.cli.facts import describe, index_facts
from gpublast.cli.makeblastdb import build_database
from gpublast.cli.mapping import map_reads
from gpublast.cli.reads import reads
from gpublast.cli.serving import serve
from gpublast.errors import SettingError
from gpublast.output import open_output, target_of
from gpublast.remote.urls import path_or_url
from gpublast.setting_values import input_files
from gpublast.settings import DEFAULT_LIMIT, Settings

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_HELP = {"help_option_names": ["--help", "-h", "-help"]}
_SUMMARY = ("type", "sequences", "letters", "longest", "shortest", "chunks")
_FASTA_WIDTH = 80

_Name = Annotated[Path, Argument(metavar="DB", help="The database's name.")]
_Out = Annotated[Path | None, Option(help="Write here, and not to standard output.")]
_Threads = Annotated[int | None, Option(help="Threads to run on.")]
_Indexed = Annotated[str, Option(help="A database with an FM-index, or a FASTA file or URL to index on the fly.")]
_Patterns = Annotated[Path, Option(help="FASTA, FASTQ or one pattern a line, compressed or not; - is standard input.")]
_BothStrands = Annotated[bool, Option("--both-strands", help="Take each DNA pattern's reverse complement too.")]
_WhichType = Annotated[str | None, Option(help="protein, dna or text, if databases share the name.")]


@app.callback(invoke_without_command=True, context_settings=_HELP)
def _gpublast(
    context: typer.Context, version: Annotated[bool, Option("--version", "-version", help="Show the version.")] = False
) -> None:
    """Batch sequence search with BLAST+'s answers.

    'gpublast blastp', 'blastn', 'makeblastdb', 'blastdbcmd' and the like take BLAST+'s flags; add -help to list them.
    """
    if version or context.invoked_subcommand is None:
        print(f"gpublast {gpublast.__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def formatdb(
    inputs: Annotated[
        list[str], Argument(help="FASTA or FASTQ files or URLs, compressed or not, or databases; - is standard input.")
    ],
    out: Annotated[str, Option(help="The database's name.")],
    type: Annotated[str, Option(help="auto, protein, dna, or text: any bytes, each file one record.")] = "auto",
    chunk_size: Annotated[str, Option(help="Letters in a chunk, from 1K to 256M.")] = "256M",
    title: Annotated[str | None, Option(help="The title that reports show. The default is the inputs' names.")] = None,
    input_type: Annotated[
        str | None, Option(help="fasta or blastdb. By default an input is a database if there is no such file.")
    ] = None,
    parse_seqids: Annotated[bool, Option("--parse-seqids", help="Read accessions and gis as BLAST+ does.")] = False,
    taxid: Annotated[int | None, Option(help="The taxid of every sequence.")] = None,
    taxid_map: Annotated[Path | None, Option(help="A file with an id and its taxid on each line.")] = None,
    index: Annotated[
        list[str] | None,
        Option(help="Also store an index: qgram for blastn and screen, or fm for count, locate and map. Repeatable."),
    ] = None,
    q: Annotated[
        int | None, Option("--q", help="Letters in an indexed word: 11 for DNA (up to 15), 4 for protein (up to 6).")
    ] = None,
    codec: Annotated[
        str | None, Option(help="The q-gram index's codec: elias-fano (the default), delta, gamma or raw.")
    ] = None,
    compact: Annotated[bool, Option("--compact", help="Compress the FM-index: smaller, and slower.")] = False,
    threads: Annotated[int | None, Option(help="The most threads to build the FM-index on.")] = None,
    append: Annotated[bool, Option("--append", help="Add to the database, and to its indexes.")] = False,
    qualities: Annotated[str | None, Option(help="Keep FASTQ's qualities: binned (3 bits each) or exact.")] = None,
) -> None:
    """Pack sequences into a database, or convert one of BLAST+'s."""
    database, _ = build_database(**locals())
    facts = {"database": out} | {name: getattr(database, name) for name in _SUMMARY}
    print(describe(facts | index_facts(database)), file=sys.stderr)


@app.command()
def info(
    db: _Name,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    verify: Annotated[bool, Option("--verify", help="Check the whole database for damage first.")] = False,
    type: _WhichType = None,
) -> None:
    """Describe a database."""
    database = gpublast.Database(db, type=type)
    if verify:
        database.verify()
    facts = {name: getattr(database, name) for name in ("title", *_SUMMARY, "created", "format_version")}
    with open_output(None) as file:
        if as_json:
            print(
                json.dumps(facts | {"indexes": database.indexes, "qualities": database.qualities}, indent=2), file=file
            )
        else:
            print(describe(facts | index_facts(database)), file=file)


@app.command()
def get(
    db: _Name,
    ids: Annotated[
        list[str] | None, Argument(help="Each header's first word, or an accession if ids were parsed.")
    ] = None,
    everything: Annotated[bool, Option("--all", help="Print every record, in order.")] = False,
    span: Annotated[
        str, Option("--range", help="Only these letters, counting from 1: 10-90, or 10- to the end.")
    ] = "1-",
    out: _Out = None,
    type: _WhichType = None,
) -> None:
    """Print records of a database as FASTA, reads with qualities as FASTQ, or texts as they were."""
    if bool(ids) == everything:
        raise SettingError("give either ids or `all`")
    if not (ends := re.fullmatch(r"(\d+)-(\d*)", span)):
        raise SettingError(f"`range` must look like 10-90, not {span!r}")
    database = gpublast.Database(db, type=type)
    has_qualities = bool(database._store.quality_coding)
    records = database._records(ids or None, int(ends[1]), int(ends[2]) if ends[2] else None, has_qualities)
    with open_output(out) as file:
        for title, letters, qualities in records:
            if database.type == "text":
                file.write(letters)
            elif has_qualities:
                file.write(f"@{title}\n{letters}\n+\n{qualities}\n")
            else:
                file.write(f">{title}\n")
                file.writelines(letters[at : at + _FASTA_WIDTH] + "\n" for at in range(0, len(letters), _FASTA_WIDTH))


def _with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `**settings` by an option for each field of Settings."""
    *parameters, _ = inspect.signature(command).parameters.values()
    for field in dataclasses.fields(Settings):
        option = Option(f"--{field.name.replace('_', '-')}", help=field.metadata["help"])
        kind = field.metadata["kind"]
        default, annotation = None if field.default is None else kind(field.default), Annotated[kind | None, option]
        parameters.append(
            inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


@app.command()
@_with_settings
def search(
    db: Annotated[str | None, Option(help="A database's name, or a FASTA file or URL to format on the fly.")] = None,
    query: Annotated[Path | None, Option(help="FASTA or FASTQ, compressed or not; - is standard input.")] = None,
    out: _Out = None,
    outfmt: Annotated[
        str, Option(help="0 text, 5 XML, 6 table, 7 with comments, 10 or 20 CSV, 15 JSON, 16 XML2, 17 SAM, or html.")
    ] = "6",
    lca: Annotated[bool, Option("--lca", help="Print each query's lowest common ancestor, not its hits.")] = False,
    stats: Annotated[Path | None, Option(help="Write each stage's time and survivors here, as JSON.")] = None,
    explain: Annotated[
        tuple[str, str] | None, Option(metavar="QUERY SUBJECT", help="Show each stage's hits for these two ids.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the journal of --out, if there is one.")] = False,
    journal: Annotated[Path | None, Option(help="Keep the journal in this folder, and not beside --out.")] = None,
    verbose: Annotated[bool, Option("--verbose", help="Log the progress, the rate and the time left.")] = False,
    **settings: Any,
) -> None:
    """Search a database for each query."""
    from gpublast.jobs.progress import showing_progress
    from gpublast.report import settings_for

    chosen = settings_for(outfmt, Settings(**settings))
    if not (query or chosen.in_msa or chosen.in_pssm):
        raise SettingError("`query` is missing")
    if lca and outfmt != "6":
        raise SettingError("`lca` has a table of its own, so it does not go with `outfmt`")
    inputs = [Path(name) for name in (query, db, chosen.matrix) if name] + input_files(chosen)
    outputs = {"out": out, "stats": stats} | {name: settings[name] for name in ("out_pssm", "out_ascii_pssm")}
    for (name, path), (other_name, other) in itertools.combinations(outputs.items(), 2):
        if path and other and str(path) != "-" and path.resolve() == other.resolve() and not path.is_char_device():
            raise SettingError(f"`{name}` and `{other_name}` are the same file, {path}")
    with open_output(stats, "stats", inputs) if stats else contextlib.nullcontext() as stats_file:
        if out:
            target_of(out, "out", inputs)  # before any input is read
        results = gpublast.search(query, None if db is None else _Spelled(db), chosen)
        if explain:
            results._explain(*explain, lambda line: print(line, file=sys.stderr))
        with showing_progress(results._progress, "letters", verbose, writes_stdout=out is None or str(out) == "-"):
            results._reporting(None if lca else outfmt).save(out, inputs, resume, journal)
        if stats_file:
            print(json.dumps(results.stats(), indent=2), file=stats_file)


@app.command()
def merge(
    parts: Annotated[list[Path], Argument(metavar="PART...", help="The output of every shard, in any order.")],
    out: _Out = None,
) -> None:
    """Join the outputs of 'search --shard' into the report that one search would have written."""
    gpublast.merge(parts, out)


@app.command()
def screen(
    db: Annotated[str, Option(help="A database's name, or a FASTA file or URL to format on the fly.")],
    query: Annotated[Path, Option(help="FASTA or FASTQ, compressed or not; - is standard input.")],
    word_size: Annotated[int, Option(help="The letters in a row that the two must share.")],
    both_strands: Annotated[bool, Option("--both-strands", help="Take each query's reverse complement too.")] = False,
    out: _Out = None,
    threads: _Threads = None,
) -> None:
    """List the sequences that share a word with each query, as lines of query id and subject id."""
    with open_output(out, "out", [query, Path(db)]) as file:
        results = gpublast.screen(
            query, path_or_url(db), word_size=word_size, both_strands=both_strands, threads=threads
        )
        for name, subjects in results:
            if subjects:
                file.write(f"{name}\t" + f"\n{name}\t".join(subjects) + "\n")


@app.command()
def count(
    db: _Indexed,
    patterns: _Patterns,
    both_strands: _BothStrands = False,
    out: _Out = None,
    threads: _Threads = None,
    backend: Annotated[str | None, Option(help="auto (the default), cpu, cuda or emulated.")] = None,
    devices: Annotated[str | None, Option(help="The GPUs to use, by number: 0,2.")] = None,
) -> None:
    """Count each pattern's exact matches, as lines of pattern and count."""
    settings = Settings(threads=threads, backend=backend, devices=devices)
    from gpublast.exact.counting import as_lines, counted

    with open_output(out, "out", _inputs(patterns, db)) as file:
        file.buffer.writelines(counted(patterns, path_or_url(db), both_strands, settings, as_lines))


@app.command()
def locate(
    db: _Indexed,
    patterns: _Patterns,
    both_strands: _BothStrands = False,
    limit: Annotated[int, Option(help="The most places to list for each pattern.")] = DEFAULT_LIMIT,
    out: _Out = None,
    threads: _Threads = None,
) -> None:
    """List each pattern's exact matches, as BED."""
    from gpublast.exact.locating import located
    from gpublast.exact.places import Places

    with open_output(out, "out", _inputs(patterns, db)) as file:
        file.buffer.writelines(located(patterns, path_or_url(db), both_strands, limit, threads, Places.bed))


app.command("map")(map_reads)
app.command()(align)
app.add_typer(reads, name="reads")
app.command()(compare)
app.command()(download)
app.command()(serve)


@app.command()
def shims(folder: Annotated[Path, Argument(metavar="DIR", help="The folder to put first on PATH.")]) -> None:
    """Write blastp, makeblastdb and the rest into a folder, as commands that run gpublast."""
    from gpublast.cli.shims import write_shims

    names = ", ".join(write_shims(folder))
    print(f'wrote {names}; to use them: export PATH={shlex.quote(str(folder.resolve()))}:"$PATH"', file=sys.stderr)


def _inputs(patterns: Path, db: str) -> list[Path]:
    if str(patterns) == db == "-":
        raise SettingError("`patterns` and `db` cannot both be standard input")
    return [patterns, Path(db)]


@app.command()
def doctor(
    backend: Annotated[
        str | None, Option(help="auto checks any GPUs too, cuda demands one, cpu skips them, and emulated stands in.")
    ] = None,
    devices: Annotated[str | None, Option(help="The GPUs to check, by number: 0,2.")] = None,
    compile_for: Annotated[
        str | None, Option(help="Also compile for cards that are not here, by compute capability: 80,90.")
    ] = None,
) -> None:
    """Describe this machine, compile and check every kernel, and measure the scan."""
    settings = Settings(backend=backend, devices=devices)
    if compile_for is not None and not re.fullmatch(r"\d{2,3}(,\d{2,3})*", compile_for):
        raise SettingError(f"`compile_for` must look like 80,90 (for sm_80 and sm_90), not {compile_for!r}")
    from gpublast.cli.doctor import examine

    examine(settings, [divmod(int(card), 10) for card in re.findall(r"\d+", compile_for or "")])


@dataclasses.dataclass(frozen=True)
class _Spelled:
    """A path that keeps the user's spelling, which format 7 prints. A string could be taken for a sequence."""

    text: str

    def __fspath__(self) -> str:
        return self.text
