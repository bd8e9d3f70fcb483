"""What a command takes as its database: an open one, the name of one, or sequences to format on the fly."""

import itertools
import logging
import os
import tempfile
from pathlib import Path
from typing import Any

from gpublast.db.database import Database, location_of, not_found, store_of
from gpublast.db.freshness import refuse_outdated
from gpublast.db.hdf5.manifest import SUFFIX, write_manifest
from gpublast.db.index.stored import indexes_of
from gpublast.db.lookup import locate
from gpublast.errors import DatabaseError, SettingError
from gpublast.execution.limits import return_freed_memory
from gpublast.remote.urls import as_url
from gpublast.seqio.sources import Source, as_database_source, as_path, name_of

ON_THE_FLY_CHUNK = 1 << 23  # letters: so few that formatting keeps to the least memory limit that a search may have
_log = logging.getLogger("gpublast")


def open_database(
    source: Source | Database, preferred: str | None = None, hint: str = "", as_blast: bool = False, **options: Any
) -> Database:
    """Of databases that share the name, the one of the preferred type.

    The options are `format_database`'s. If they ask for an FM-index that the database lacks, a temporary one is built.
    The hint ends the command that is suggested if there is no such file. BLAST+ never looks at a database's source.
    """
    if not isinstance(source, Database):
        source = as_database_source(source)
        if not (database := _named(source, preferred, as_blast, "index" in options)):
            if (path := as_path(source)) and not _is_file(path):
                raise DatabaseError(f"{not_found(path)}{hint}")
            return format_on_the_fly(source, name_of(source), **options)
        source = database
    if "index" not in options or indexes_of(store_of(source), "fm"):
        return source
    (folder, *others), _ = location_of(source)
    if folder.is_dir() and not others:
        return _with_temporary_index(source, folder, options.get("threads"))
    return format_on_the_fly(source, source.name, **options)


def _named(source: Source, preferred: str | None, as_blast: bool, is_for_index: bool) -> Database | None:
    """Open the database of this name, unless there is none, or a file of that name is more likely to be meant."""
    if not (isinstance(source, str | os.PathLike) and _may_be_name(source) and (found := locate(source))):
        return None
    kind = preferred if preferred in found else next(iter(found))
    folders = {each: paths[0] for each, paths in found.items() if len(paths) == 1 and paths[0].is_dir()}
    if is_for_index and not preferred and len(found) > 1:
        kind = _type_for_index(os.fspath(source), found, folders) or kind
    if kind not in folders and preferred not in (None, kind) and _is_file(Path(source)):
        return None
    if not as_blast:
        refuse_outdated(source, found[kind], kind)
    return Database(source, type=kind)


def _type_for_index(name: str, found: dict[str | None, list[Path]], folders: dict[str | None, Path]) -> str | None:
    """Of databases that share a name, choose the only one that has an FM-index, or else the only one of ours."""
    indexed = (kind for kind in found if indexes_of(store_of(Database(name, type=kind)), "fm"))
    fitting = {kind: found[kind][0] for kind in indexed} or folders
    if len(fitting) > 1:
        raise SettingError(f"{name} names several databases: give {' or '.join(map(str, fitting.values()))}")
    return next(iter(fitting), None)


def _is_file(path: Path) -> bool:
    return str(path) == "-" or (os.path.exists(path) and not path.is_dir())


def _with_temporary_index(database: Database, folder: Path, threads: int | None) -> Database:
    """Make a second database, of links to the first one's volumes and of new volumes for the index."""
    from gpublast.db.index.fm.build import FmBuilder
    from gpublast.db.index.within import with_index

    _log.info("%s has no FM-index, so one is built for this run; 'gpublast index --index fm' stores one", database.name)
    with tempfile.TemporaryDirectory(prefix="gpublast-", suffix=SUFFIX) as name:
        temporary = Path(name)
        store = store_of(database)
        for volume in store.manifest.volumes:
            (temporary / volume.file).symlink_to(folder / volume.file)
        names = (temporary / f"index-{number}.h5" for number in itertools.count())
        write_manifest(temporary, with_index(store.manifest, "fm", FmBuilder(store, 0, False, threads), names))
        indexed = Database(temporary)
    indexed.name = database.name
    return indexed


def format_on_the_fly(source: Source | Database, name: str, **options: Any) -> Database:
    """The name is only for messages."""
    from gpublast.db.build.format_database import (
        format_database,  # most commands are given a database that is formatted
    )

    with tempfile.TemporaryDirectory(prefix="gpublast-") as folder:  # its volumes stay mapped once they are deleted
        database = format_database(source, out=Path(folder, "db"), chunk_size=ON_THE_FLY_CHUNK, **options)
    database.name = name
    return_freed_memory()
    return database


def _may_be_name(source: str | os.PathLike[str]) -> bool:
    text = os.fspath(source)
    return text not in ("", "-") and "\n" not in text and not as_url(text)
