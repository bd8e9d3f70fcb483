"""The `map` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

import gpublast
from gpublast.cli.output import open_output


def map_reads(
    db: Annotated[str, Option(help="A DNA database that was made with --index fm.")],
    reads: Annotated[Path, Option(help="FASTA or FASTQ, compressed or not; - is standard input.")],
    mismatches: Annotated[int | None, Option(help="Allow so many substitutions, from 0 to 3.")] = None,
    edits: Annotated[
        int | None, Option(help="Or so many substitutions, insertions and deletions, from 0 to 3.")
    ] = None,
    all: Annotated[bool, Option("--all", help="Give every placement, and not only those with fewest errors.")] = False,
    limit: Annotated[int | None, Option(help="The most best placements of one read. The default is 1000.")] = None,
    outfmt: Annotated[str, Option(help="sam, or table for the strand and the places of the mismatches.")] = "sam",
    out: Annotated[Path | None, Option(help="Write here, and not to standard output.")] = None,
    threads: Annotated[int | None, Option(help="Threads to run on.")] = None,
) -> None:
    """Place short reads, probes or primers on both strands, with no placement missed."""
    with open_output(out, "out", [reads, Path(db)]) as file:
        gpublast.map_reads(reads, db, mismatches=mismatches, edits=edits, all=all, limit=limit, threads=threads).write(
            file, outfmt
        )
