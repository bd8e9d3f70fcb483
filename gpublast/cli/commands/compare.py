"""The `compare` command."""

import contextlib
from pathlib import Path
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Argument, Option
from gpublast.output import open_output


def compare(
    a: Annotated[Path, Argument(metavar="A", help="The reference: a BLAST table, SAM or PAF, compressed or not.")],
    b: Annotated[Path, Argument(metavar="B", help="The result to check against it; - is standard input.")],
    columns: Annotated[
        str | None, Option(help="The tables' -outfmt, if their columns are not standard: '6 qseqid sseqid evalue'.")
    ] = None,
    columns_a: Annotated[str | None, Option(help="The -outfmt of table A alone.")] = None,
    columns_b: Annotated[str | None, Option(help="The -outfmt of table B alone.")] = None,
    either_order: Annotated[
        bool, Option("--either-order", help="Count x against y and y against x as one pair, as overlaps need.")
    ] = False,
    missing: Annotated[Path | None, Option(help="List here every pair that only one file has.")] = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
    threads: Annotated[int | None, Option(help="Sort the rows on N threads.")] = None,
) -> None:
    """Compare two results, from any tools.

    It reports shared and missing pairs, the agreement of coordinates and scores, and the recall of A by B.
    """
    from gpublast.seqio.streams import name_of
    from gpublast.tools.compare import formats

    options.refuse_same_file(out=out or Path("-"), missing=missing)
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(open_output(out, "out", [a, b]))
        listing = stack.enter_context(open_output(missing, "missing", [a, b])) if missing else None
        comparison = gpublast.compare(
            a,
            b,
            columns_a=columns_a or columns,
            columns_b=columns_b or columns,
            either_order=either_order,
            missing=(lambda pair: listing.write(formats.as_line(pair))) if listing else None,
            threads=threads,
        )
        file.write((formats.as_json if as_json else formats.as_text)(comparison, name_of(a), name_of(b)))
        file.flush()
