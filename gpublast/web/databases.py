"""The databases that a server was given. Clients know them by their ids, and can name nothing else."""

import copy
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gpublast
from gpublast import conf
from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, refuse_text, sources_of, store_of, volumes_of
from gpublast.db.labels import shown_title
from gpublast.db.lookup import locate
from gpublast.db.masks.stored import StoredMasks
from gpublast.db.profiles.volume import has_profiles
from gpublast.db.store import Store
from gpublast.options.settings import Settings
from gpublast.remote.urls import as_url, path_or_url
from gpublast.seqio.alphabets import TEXT

_EXAMPLES = {"protein": ("queries.fa", "proteins.fa"), "dna": ("reads.fastq", "genes.fa")}


def open_shelf(names: list[str]) -> dict[str, Database]:
    """Open the databases. Each one's id is the last part of its name, with its type and a number added if need be."""
    shelf: dict[str, Database] = {}
    for database in (database for name in dict.fromkeys(names) for database in _opened(name)):
        stem = os.path.basename(database.name.rstrip("/")) or "database"
        numbered = (f"{stem}.{database.type}.{number}" for number in itertools.count(2))
        ids = itertools.chain([stem, f"{stem}.{database.type}"], numbered)
        shelf[next(each for each in ids if each not in shelf)] = database
    return shelf


def _opened(name: str) -> Iterator[Database]:
    """Yield the database of this name, or both if a protein and a DNA database share it."""
    kinds = [] if as_url(name) else [kind for kind in locate(name) if kind != TEXT.name]
    for kind in kinds or [None]:
        database = open_database(path_or_url(name), kind)
        refuse_text(database, "serve")
        yield database


def as_shown(database: Database, name: str) -> Database:
    """Return the database under its id, so that reports and errors do not have the server's path."""
    shown = copy.copy(database)
    shown.name = name
    shown.title = shown_title(shown)
    return shown


def without_folders(message: str, database: Database) -> str:
    """Leave only the last part of each path in an error about a database's files, or about its taxonomy's."""
    paths = [database.name, *map(str, volumes_of(database) + sources_of(database))]
    folders = set(map(os.path.dirname, paths))
    for folder in sorted(folders - {"", os.sep}, key=len, reverse=True):
        message = message.replace(folder + os.sep, "")
    return re.sub(r"(?<!\S)/\S*/", "", message)


def described(shelf: dict[str, Database]) -> list[dict[str, Any]]:
    facts = ("title", "type", "sequences", "letters")
    shown = (as_shown(database, name) for name, database in shelf.items())
    return [{"id": one.name} | {each: getattr(one, each) for each in facts} | _extras(store_of(one)) for one in shown]


def _extras(store: Store) -> dict[str, Any]:
    """Say what it has besides sequences, since some programs and settings need these."""
    masks = [[each.id, each.name] for each in StoredMasks(store).algorithms.values()]
    return {"has_profiles": has_profiles(store), "has_taxids": store.has_taxids, "masks": masks}


def warm_up(shelf: dict[str, Database], settings: Settings) -> None:
    """Compile or load the kernels of blastp and blastn, by searching the bundled examples."""
    examples = conf.FOLDER / "example"
    for kind in {database.type for database in shelf.values()}:
        queries, subjects = (Path(str(examples / name)) for name in _EXAMPLES[kind])
        list(gpublast.search(queries, subjects, settings))
