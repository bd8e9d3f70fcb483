"""The `get` command."""

import re
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Argument, Option
from gpublast.errors import SettingError
from gpublast.output import open_output


def get(
    db: options.DatabaseName,
    ids: Annotated[
        list[str] | None,
        Argument(
            metavar="ID", help="Each header's first word, or an accession if ids were parsed. ID:10-40 is a region."
        ),
    ] = None,
    everything: Annotated[bool, Option("--all", help="Print every record, in order.")] = False,
    span: Annotated[
        str, Option("--range", help="Print only these letters, such as 10-90, or 10- for the rest. The first is 1.")
    ] = "1-",
    strand: Annotated[str, Option(help="The strand of DNA to print: plus or minus.")] = "plus",
    out: options.Out = None,
    type: options.DatabaseType = None,
) -> None:
    """Print records of a database.

    Sequences come as FASTA, reads with qualities as FASTQ, and texts as they were.
    """
    if bool(ids) == everything:
        raise SettingError("give either ids or `all`")
    if not (ends := re.fullmatch(r"(\d+)-(\d*)", span)):
        raise SettingError(f"`range` must look like 10-90, not {span!r}")
    letters = slice(int(ends[1]) - 1, int(ends[2]) if ends[2] else None)
    if letters.start < 0 or (letters.stop is not None and letters.stop <= letters.start):
        raise SettingError(f"a range must start at 1 or later, and not after its end: {span}")
    if strand not in ("plus", "minus"):
        raise SettingError(f"`strand` must be plus or minus, not {strand!r}")
    from gpublast.db.database import location_of
    from gpublast.db.freshness import refuse_outdated
    from gpublast.tools.blastdb.records import records_text

    database = gpublast.Database(db, type=type)
    refuse_outdated(db, *location_of(database))
    if strand == "minus" and database.type != "dna":
        raise SettingError(f"{db} is a {database.type} database, and only DNA has a minus `strand`")
    text = records_text(database, ids or None, letters, strand == "minus")
    with open_output(out) as file:
        file.writelines(text)
