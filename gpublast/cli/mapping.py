"""The `map` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

import gpublast
from gpublast.errors import SettingError
from gpublast.output import open_output
from gpublast.remote.urls import path_or_url
from gpublast.settings import DEFAULT_LIMIT


def map_reads(
    db: Annotated[str, Option(help="A DNA database with an FM-index, or a FASTA file to index on the fly.")],
    reads: Annotated[Path, Option(help="FASTA or FASTQ, compressed or not; - is standard input.")],
    mismatches: Annotated[int | None, Option(help="Allow so many substitutions, from 0 to 3.")] = None,
    edits: Annotated[
        int | None, Option(help="Or so many substitutions, insertions and deletions, from 0 to 3.")
    ] = None,
    all: Annotated[bool, Option("--all", help="Give every placement, and not only those with fewest errors.")] = False,
    limit: Annotated[
        int | None, Option(help=f"The most best placements of a read: {DEFAULT_LIMIT} unless given.")
    ] = None,
    outfmt: Annotated[str, Option(help="sam, or table for the strand and the places of the mismatches.")] = "sam",
    out: Annotated[Path | None, Option(help="Write here, and not to standard output.")] = None,
    threads: Annotated[int | None, Option(help="Threads to run on.")] = None,
) -> None:
    """Place short reads, probes or primers on both strands, with no placement missed."""
    if str(reads) == db == "-":
        raise SettingError("`reads` and `db` cannot both be standard input")
    with open_output(out, "out", [reads, Path(db)]) as file:
        mapping = gpublast.map_reads(
            reads, path_or_url(db), mismatches=mismatches, edits=edits, all=all, limit=limit, threads=threads
        )
        mapping.write(file, outfmt)
