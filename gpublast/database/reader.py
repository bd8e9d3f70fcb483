"""The public face of a database: finding it by name, its summary, and its records by id."""

import functools
import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.database.lookup import locate, open_located, search_path
from gpublast.database.manifest import FORMAT_VERSION
from gpublast.database.store import Store
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.sequences.alphabets import ALPHABETS, TEXT
from gpublast.taxonomy.finding import Taxonomy


def folders_of(name: Path) -> dict[str | None, Path]:
    """The databases of ours that go by this name, by alphabet; or under None, the folder that it names itself."""
    return {kind: paths[0] for kind, paths in locate(name).items() if len(paths) == 1 and paths[0].is_dir()}


def not_found(name: Path) -> DatabaseError:
    return DatabaseError(
        f"{name}: no such database; make one with: gpublast formatdb FILE --out {shlex.quote(str(name))}"
    )


def refuse_text(database: "Database", command: str) -> None:
    if database.type == TEXT.name:
        raise DatabaseError(f"{database.name}: a text database, which {command} cannot read; use count or locate")


class Database:
    """A database that `format_database` or BLAST+ wrote, given by its name, or several names with spaces between.

    `type` ("protein", "dna" or "text") chooses between databases that share a name.
    """

    def __init__(self, name: str | os.PathLike[str], *, type: str | None = None) -> None:
        if type is not None and type not in ALPHABETS:
            raise SettingError(f"`type` must be protein, dna or text, not {type!r}")
        found = locate(name)
        kinds = [type] if type and type in found else list(found)
        if not kinds:
            raise not_found(Path(name))
        if len(kinds) > 1:
            listed = " and a ".join(str(ALPHABETS[kind]) for kind in found if kind)
            raise SettingError(f"{name} is {'both ' * (len(found) == 2)}a {listed} database: choose one with `type`")
        opened = open_located(found[kinds[0]], kinds[0])
        self._located = [path.absolute() for path in found[kinds[0]]], kinds[0]
        self._store, self._volumes = Store(opened.members), opened.volumes
        manifest = self._store.manifest
        if type is not None and type != manifest.alphabet:
            raise DatabaseError(f"{name}: a {self._store.alphabet} database, not a {ALPHABETS[type]} one")
        self.name: str = os.fspath(name)
        self.type: str = manifest.alphabet
        self.title: str = opened.title
        self.created: str = manifest.created
        self.sequences: int = opened.sequences
        self.letters: int = opened.letters
        self.longest: int = manifest.longest
        self.chunks: int = self._store.chunks
        self.format_version: int = opened.members[0].blast_version or FORMAT_VERSION
        self.indexes: dict[str, dict[str, Any]] = {name: dict(facts) for name, facts in manifest.indexes.items()}

    @functools.cached_property
    def shortest(self) -> int:
        lengths = (np.diff(self._store.offsets(chunk)) - 1 for chunk in range(self.chunks))
        return self._store.manifest.shortest or min(int(each.min(initial=self.longest)) for each in lengths)

    def __repr__(self) -> str:
        return f"<Database {self.name!r}: {self.sequences:,} {self.type} sequences, {self.letters:,} letters>"

    def get(self, *ids: str, start: int = 1, end: int | None = None) -> Iterator[tuple[str, str]]:
        """The title and letters of each record with these ids, from letter `start` to `end`, counting from 1.

        A text's letters are bytes, decoded so that `encode(errors="surrogateescape")` gives them back.
        """
        if start < 1 or (end is not None and end < start):
            span = f"{start}-{'' if end is None else end}"
            raise SettingError(f"a range must start at 1 or later, and not after its end: {span}")
        found = self._store.find(list(ids))
        if missing := [name for name, numbers in found.items() if not numbers]:
            raise InputError(f"{self.name}: no sequence has the id {', '.join(missing[:10])}")
        return (self._record(number, start, end) for name in ids for number in found[name])

    def verify(self) -> None:
        """Check every checksum, or the structure of BLAST+'s volumes, and raise DatabaseError on a fault."""
        self._store.verify()

    def _taxonomy(self) -> Taxonomy:
        """Its files are looked for as BLAST+ does it, and then beside the database."""
        beside = (each.parent for path in self._volumes for each in (path.absolute(), path.resolve()))
        return Taxonomy(dict.fromkeys([*search_path(), *beside]))

    def _record(self, number: int, start: int, end: int | None) -> tuple[str, str]:
        (title,), codes = self._store.titles(np.array([number])), self._store.part(number, slice(start - 1, end))
        if not len(codes):
            raise InputError(f"{self.name}: {title[:60]} ends before letter {start}")
        return title, self._store.alphabet.decode(codes)
