"""What a command takes as its database: an open one, the name of one, or sequences to format on the fly."""

import os
import tempfile
from pathlib import Path
from typing import Any

from gpublast.database.reader import Database, folders_of, not_found
from gpublast.errors import DatabaseError
from gpublast.sequences.sources import Source, as_path, name_of


def open_database(source: Source | Database, preferred: str | None = None, hint: str = "", **options: Any) -> Database:
    """Of databases that share the name, the one of the preferred type.

    The options are `format_database`'s. The hint ends the command that is suggested if there is no such file.
    """
    if isinstance(source, Database):
        return source
    if isinstance(source, str | os.PathLike) and (folders := folders_of(Path(source))):
        return Database(source, type=preferred if preferred in folders else next(iter(folders)))
    if (path := as_path(source)) and str(path) != "-" and (not os.path.exists(path) or path.is_dir()):
        raise DatabaseError(f"{not_found(path)}{hint}")
    from gpublast.database.build import format_database  # most commands are given a database that is formatted

    with tempfile.TemporaryDirectory(prefix="gpublast-") as folder:  # its volumes stay mapped once they are deleted
        database = format_database(source, out=Path(folder, "db"), **options)
    database.name = name_of(source)
    return database
