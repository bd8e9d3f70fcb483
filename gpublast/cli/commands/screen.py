"""The `screen` command."""

import functools
from pathlib import Path
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Option
from gpublast.output import as_cell, open_output
from gpublast.remote.urls import path_or_url

_REMEMBERED_IDS = 1 << 16


def screen(
    db: Annotated[str, Option(help="A database's name, or a FASTA file or URL to format on the fly.")],
    query: Annotated[Path, Option(help=options.SEQUENCES)],
    word_size: Annotated[int, Option(help="List a subject if it shares N consecutive letters with the query.")],
    both_strands: options.BothStrands = False,
    out: options.Out = None,
    threads: options.Threads = None,
) -> None:
    """List the sequences that share a word with each query.

    Each line has a query's id and a subject's.
    """
    with open_output(out, "out", options.distinct_inputs(query=query, db=db)) as file:
        results = gpublast.screen(
            query, path_or_url(db), word_size=word_size, both_strands=both_strands, threads=threads
        )
        cell = functools.lru_cache(_REMEMBERED_IDS)(as_cell)
        for name, subjects in results:
            if subjects:
                start = f"{as_cell(name)}\t"
                file.write(start + f"\n{start}".join(map(cell, subjects)) + "\n")
