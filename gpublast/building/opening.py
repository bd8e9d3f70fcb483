"""What a command takes as its database: an open one, the name of one, or sequences to format on the fly."""

import os
import tempfile
from pathlib import Path
from typing import Any

from gpublast.database.lookup import locate
from gpublast.database.reader import Database, not_found
from gpublast.errors import DatabaseError
from gpublast.remote.urls import as_url
from gpublast.sequences.sources import Source, as_path, name_of


def open_database(source: Source | Database, preferred: str | None = None, hint: str = "", **options: Any) -> Database:
    """Of databases that share the name, the one of the preferred type.

    The options are `format_database`'s. The hint ends the command that is suggested if there is no such file.
    If they ask for an index, NCBI's volumes are formatted on the fly too.
    """
    if isinstance(source, Database):
        return source
    path, name = as_path(source), name_of(source)
    found = locate(source) if isinstance(source, str | os.PathLike) and _may_be_name(source) else {}
    is_ours = {kind: len(paths) == 1 and paths[0].is_dir() for kind, paths in found.items()}
    kind = preferred if preferred in found else next(iter(found), None)
    is_file = path is not None and (str(path) == "-" or (os.path.exists(path) and not path.is_dir()))
    if isinstance(source, str | os.PathLike) and found and (is_ours[kind] or preferred in (None, kind) or not is_file):
        source = Database(source, type=kind)
        if is_ours[kind] or not options.get("index"):
            return source
        name = source.name
    elif path and not is_file:
        raise DatabaseError(f"{not_found(path)}{hint}")
    return format_on_the_fly(source, name, **options)


def format_on_the_fly(source: Source | Database, name: str, **options: Any) -> Database:
    """The name is only for messages."""
    from gpublast.building.build import format_database  # most commands are given a database that is formatted

    with tempfile.TemporaryDirectory(prefix="gpublast-") as folder:  # its volumes stay mapped once they are deleted
        database = format_database(source, out=Path(folder, "db"), **options)
    database.name = name
    return database


def _may_be_name(source: str | os.PathLike[str]) -> bool:
    text = os.fspath(source)
    return text not in ("", "-") and "\n" not in text and not as_url(text)
