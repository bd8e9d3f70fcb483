"""The databases that a server was given. Clients know them by their ids, and can name nothing else."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpublast
from gpublast import conf
from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, refuse_text, store_of
from gpublast.db.lookup import locate
from gpublast.db.profiles.volume import has_profiles
from gpublast.options.settings import Settings
from gpublast.remote.urls import as_url, path_or_url
from gpublast.seqio.alphabets import TEXT

_LINE_LETTERS = 80
_LETTERS_AT_ONCE = _LINE_LETTERS << 14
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


def described(shelf: dict[str, Database]) -> list[dict[str, Any]]:
    facts = ("title", "type", "sequences", "letters")
    return [
        {"id": name, "has_profiles": has_profiles(store_of(database))}
        | {each: getattr(database, each) for each in facts}
        for name, database in shelf.items()
    ]


def warm_up(shelf: dict[str, Database], settings: Settings) -> None:
    """Compile or load the kernels of blastp and blastn, by searching the bundled examples."""
    examples = conf.FOLDER / "example"
    for kind in {database.type for database in shelf.values()}:
        queries, subjects = (Path(str(examples / name)) for name in _EXAMPLES[kind])
        list(gpublast.search(queries, subjects, settings))


def record(database: Database, number: int) -> Iterator[str]:
    """Yield a record as FASTA, a piece at a time, since it may be a chromosome."""
    store = store_of(database)
    yield f">{store.titles(np.array([number]))[0]}\n"
    for first in itertools.count(0, _LETTERS_AT_ONCE):
        if not (letters := store.alphabet.decode(store.part(number, slice(first, first + _LETTERS_AT_ONCE)))):
            return
        yield "".join(letters[at : at + _LINE_LETTERS] + "\n" for at in range(0, len(letters), _LINE_LETTERS))
