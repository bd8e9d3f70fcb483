"""The `get` command."""

import re
from typing import Annotated

import gpublast
from gpublast.cli import options
from gpublast.cli.options import Argument, Option
from gpublast.errors import SettingError
from gpublast.output import open_output

_FASTA_WIDTH = 80


def get(
    db: options.DatabaseName,
    ids: Annotated[
        list[str] | None, Argument(metavar="ID", help="Each header's first word, or an accession if ids were parsed.")
    ] = None,
    everything: Annotated[bool, Option("--all", help="Print every record, in order.")] = False,
    span: Annotated[
        str, Option("--range", help="Print only these letters, such as 10-90, or 10- for the rest. The first is 1.")
    ] = "1-",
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
    from gpublast.db.database import location_of, records_of, store_of
    from gpublast.db.freshness import refuse_outdated

    database = gpublast.Database(db, type=type)
    refuse_outdated(db, *location_of(database))
    has_qualities = bool(store_of(database).quality_coding)
    records = records_of(database, ids or None, int(ends[1]), int(ends[2]) if ends[2] else None, has_qualities)
    with open_output(out) as file:
        for title, letters, qualities in records:
            if database.type == "text":
                file.write(letters)
            elif has_qualities:
                file.write(f"@{title}\n{letters}\n+\n{qualities}\n")
            else:
                file.write(f">{title}\n")
                file.writelines(letters[at : at + _FASTA_WIDTH] + "\n" for at in range(0, len(letters), _FASTA_WIDTH))
