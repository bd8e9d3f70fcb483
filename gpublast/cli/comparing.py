"""The `compare` command."""

import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpublast
from gpublast.errors import SettingError
from gpublast.output import open_output


def compare(
    a: Annotated[Path, Argument(metavar="A", help="The reference: a BLAST table, SAM or PAF, compressed or not.")],
    b: Annotated[Path, Argument(metavar="B", help="The result to check against it; - is standard input.")],
    columns: Annotated[
        str | None, Option(help="The tables' -outfmt, if their columns are not standard: '6 qseqid sseqid evalue'.")
    ] = None,
    columns_a: Annotated[str | None, Option(help="The same, for A alone.")] = None,
    columns_b: Annotated[str | None, Option(help="The same, for B alone.")] = None,
    either_order: Annotated[
        bool, Option("--either-order", help="Take x against y for the same pair as y against x, as for overlaps.")
    ] = False,
    missing: Annotated[Path | None, Option(help="List here every pair that only one file has.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    out: Annotated[Path | None, Option(help="Write here, and not to standard output.")] = None,
    threads: Annotated[int | None, Option(help="Threads to sort the rows on.")] = None,
) -> None:
    """Compare two tools' results: shared and missing pairs, coordinates, scores and recall."""
    from gpublast.comparing import formats
    from gpublast.sequences.streams import name_of

    if missing and missing.resolve() == (out or Path("-")).resolve() and not missing.is_char_device():
        raise SettingError(f"`out` and `missing` are the same file, {missing}")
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
