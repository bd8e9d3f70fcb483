"""The `map` command."""

from pathlib import Path
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Option
from gpublast.options.settings import DEFAULT_LIMIT
from gpublast.output import open_output
from gpublast.remote.urls import path_or_url


def map(
    db: Annotated[str, Option(help="A DNA database with an FM-index, or a FASTA file to index on the fly.")],
    reads: Annotated[Path, Option(help=options.SEQUENCES)],
    mismatches: Annotated[int | None, Option(help="Allow N substitutions, from 0 to 3.")] = None,
    edits: Annotated[
        int | None, Option(help="Allow N substitutions, insertions and deletions in all, from 0 to 3.")
    ] = None,
    all: Annotated[bool, Option("--all", help="Give every placement, and not only those with fewest errors.")] = False,
    limit: Annotated[
        int | None, Option(help=f"Without --all, give at most N placements for a read. The default is {DEFAULT_LIMIT}.")
    ] = None,
    outfmt: Annotated[str, Option(help="The format: sam, or table, which gives each mismatch's position.")] = "sam",
    out: options.Out = None,
    threads: options.Threads = None,
) -> None:
    """Place reads, probes or primers, with none missed.

    Give --mismatches or --edits. Each read is aligned from end to end, on both strands.
    """
    with open_output(out, "out", options.distinct_inputs(reads=reads, db=db)) as file:
        mapping = gpublast.map_reads(
            reads, path_or_url(db), mismatches=mismatches, edits=edits, all=all, limit=limit, threads=threads
        )
        mapping.write(file, outfmt)
