"""The `index` command."""

import sys
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.commands.info import describe, index_facts
from gpublast.cli.options import Option


def index(
    db: options.DatabaseName,
    index: Annotated[
        list[str] | None,
        Option(
            metavar="qgram|fm",
            help="qgram (the default) is for blastn and screen, and fm for count, locate and map. Repeatable.",
        ),
    ] = None,
    q: options.Q = None,
    codec: options.Codec = None,
    compact: options.Compact = False,
    threads: options.Threads = None,
    type: options.DatabaseType = None,
) -> None:
    """Add an index to a database, ours or BLAST+'s."""
    database = gpublast.index_database(
        db, type=type, index=index or "qgram", q=q, codec=codec, compact=compact, threads=threads
    )
    print(describe({"database": str(db)} | index_facts(database)), file=sys.stderr)
