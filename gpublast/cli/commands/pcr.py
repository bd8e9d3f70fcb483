"""The `pcr` command."""

from pathlib import Path
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Option
from gpublast.errors import SettingError
from gpublast.output import open_output
from gpublast.remote.urls import path_or_url


def pcr(
    db: Annotated[str, Option(help="A DNA database, or a FASTA file or URL. It needs no index.")],
    primers: Annotated[
        Path | None,
        Option(
            help="FASTA in which consecutive records are pairs, or a table of names and primers; - is standard input."
        ),
    ] = None,
    forward: Annotated[str | None, Option(metavar="BASES", help="One pair's forward primer, from 5' to 3'.")] = None,
    reverse: Annotated[str | None, Option(metavar="BASES", help="Its reverse primer, also from 5' to 3'.")] = None,
    mismatches: Annotated[int, Option(help="Allow N mismatches in each primer, from 0 to 7.")] = 2,
    exact_end: Annotated[int, Option(help="Allow no mismatch in the N bases at each primer's 3' end.")] = 0,
    anneal: Annotated[
        int | None, Option(help="Use only the N bases at each primer's 3' end, and leave out any tail before them.")
    ] = None,
    min_length: Annotated[int, Option(help="Give products of at least N bases, primers included.")] = 1,
    max_length: Annotated[int, Option(help="Give products of at most N bases, up to 1,000,000.")] = 4000,
    circular: Annotated[bool, Option("--circular", help="Take every subject for a circle, as a plasmid is.")] = False,
    both_primers: Annotated[
        bool, Option("--both-primers", help="Leave out the products that one primer makes alone.")
    ] = False,
    outfmt: Annotated[
        str,
        Option(help="The format: table, bed, fasta, inserts (FASTA without the primers) or summary (a line a pair)."),
    ] = "table",
    out: options.Out = None,
    threads: options.Threads = None,
) -> None:
    """Find the products of primer pairs, with none missed.

    Give --primers, or --forward and --reverse. Primers may have IUPAC codes and inosine.
    """
    keywords = dict(locals())
    for name in ("db", "primers", "forward", "reverse", "outfmt", "out"):
        del keywords[name]
    if not (primers is None) == (forward is not None) == (reverse is not None):
        raise SettingError("give either `primers`, or `forward` and `reverse`")
    inputs = options.distinct_inputs(primers=primers, db=db) if primers else [Path(db)]
    with open_output(out, "out", inputs) as file:
        gpublast.pcr(primers or [("", forward, reverse)], path_or_url(db), **keywords).write(file, outfmt)
