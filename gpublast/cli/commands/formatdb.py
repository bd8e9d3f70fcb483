"""The `formatdb` command."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import gpublast
from gpublast.cli import options
from gpublast.cli.commands.info import describe, index_facts, summary
from gpublast.cli.options import Argument, Option
from gpublast.errors import InputError, SettingError
from gpublast.output import reading_progress
from gpublast.remote.urls import as_url, path_or_url


def formatdb(
    inputs: Annotated[
        list[str],
        Argument(
            metavar="INPUT", help="FASTA or FASTQ files or URLs, compressed or not, or databases; - is standard input."
        ),
    ],
    out: Annotated[str, Option(help="The database's name. Its folder is named like NAME.protein.gpdb.")],
    type: Annotated[
        str, Option(help="auto, protein, dna, or text, which takes each file's bytes as one record.")
    ] = "auto",
    chunk_size: Annotated[str, Option(help="Store N letters in each chunk, from 1K to 256M.")] = "256M",
    title: Annotated[str | None, Option(help="The title that reports show. The default is the inputs' names.")] = None,
    input_type: Annotated[
        str | None,
        Option(help="The type of the input: fasta or blastdb. By default it is blastdb if no file has the name."),
    ] = None,
    parse_seqids: Annotated[bool, Option("--parse-seqids", help="Read accessions and gis as BLAST+ does.")] = False,
    taxid: Annotated[int | None, Option(help="The taxid of every sequence.")] = None,
    taxid_map: Annotated[Path | None, Option(help="A file with an id and its taxid on each line.")] = None,
    index: Annotated[
        list[str] | None,
        Option(
            metavar="qgram|fm",
            help="Also store an index: qgram for blastn and screen, or fm for count, locate and map. Repeatable.",
        ),
    ] = None,
    q: options.Q = None,
    codec: options.Codec = None,
    compact: options.Compact = False,
    threads: Annotated[int | None, Option(help="Build an index on N threads. The rest of a build takes one.")] = None,
    append: Annotated[bool, Option("--append", help="Add to the database, and to its indexes.")] = False,
    qualities: Annotated[str | None, Option(help="Keep FASTQ's qualities: binned (3 bits each) or exact.")] = None,
) -> None:
    """Make a database from sequences, or from one of BLAST+'s."""
    keywords = dict(locals())
    del keywords["inputs"], keywords["input_type"]
    keywords["index"] = index or None
    sources: list[Any] = input_paths(inputs, input_type)
    if input_type == "blastdb":
        sources = [gpublast.Database(path, type=type if type in ("protein", "dna") else None) for path in sources]
    with reading_progress() as progress:
        database = gpublast.format_database(*sources, **keywords, progress=progress)
    facts = {"database": out} | summary(database)
    print(describe(facts | index_facts(database)), file=sys.stderr)


def input_paths(inputs: list[str], input_type: str | None) -> list[Path | str]:
    """Return each input as a path or a URL, and refuse one that cannot be of this type."""
    if input_type not in (None, "fasta", "blastdb"):
        raise SettingError(f"`input_type` must be fasta or blastdb; {input_type!r} is not supported")
    paths = list(map(path_or_url, inputs))
    for path in paths:
        if input_type == "blastdb" and (url := as_url(path)):
            raise InputError(f"{url}: a database cannot be read from a URL; fetch it with 'gpublast download'")
        if input_type == "fasta" and isinstance(path, Path) and str(path) != "-" and not os.path.exists(path):
            raise InputError(f"{path}: No such file or directory")
    return paths
