"""The public face of a database: finding it by name, its summary, and its records by id."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.database.manifest import FORMAT_VERSION, MANIFEST, SUFFIX, folder_of
from gpublast.database.store import Store
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.sequences.alphabets import ALPHABETS, TEXT


def folders_of(name: Path) -> dict[str | None, Path]:
    """The databases that go by this name, by alphabet; or under None, the folder that it names itself."""
    found: dict[str | None, Path] = {
        kind: folder_of(name, kind) for kind in ALPHABETS if os.path.isdir(folder_of(name, kind))
    }
    if not found and os.path.isdir(name) and (name.suffix == SUFFIX or os.path.exists(name / MANIFEST)):
        return {None: name}
    return found


def not_found(name: Path) -> DatabaseError:
    quoted = shlex.quote(str(name))
    if any(os.path.exists(f"{name}.{kind}{ending}") for kind in "pn" for ending in ("in", "al")):
        return DatabaseError(
            f"{name}: this is a BLAST+ database; convert it with: "
            f"blastdbcmd -db {quoted} -entry all | gpublast formatdb - --out {quoted}"
        )
    return DatabaseError(f"{name}: no such database; make one with: gpublast formatdb FILE --out {quoted}")


def refuse_text(database: "Database", command: str) -> None:
    if database.type == TEXT.name:
        raise DatabaseError(f"{database.name}: a text database, which {command} cannot read; use count or locate")


class Database:
    """A database that `format_database` wrote, given by its name or its folder.

    `type` ("protein", "dna" or "text") chooses between databases that share a name.
    """

    def __init__(self, name: str | os.PathLike[str], *, type: str | None = None) -> None:
        if type is not None and type not in ALPHABETS:
            raise SettingError(f"`type` must be protein, dna or text, not {type!r}")
        found = folders_of(Path(name))
        folders = [found[type]] if type and type in found else list(found.values())
        if not folders:
            raise not_found(Path(name))
        if len(folders) > 1:
            kinds = " and a ".join(str(ALPHABETS[kind]) for kind in found if kind)
            raise SettingError(f"{name} is {'both ' * (len(found) == 2)}a {kinds} database: choose one with `type`")
        self._store = Store(folders[0])
        manifest = self._store.manifest
        if type is not None and type != manifest.alphabet:
            raise DatabaseError(f"{name}: a {self._store.alphabet} database, not a {ALPHABETS[type]} one")
        self.name: str = os.fspath(name)
        self.type: str = manifest.alphabet
        self.title: str = manifest.title
        self.created: str = manifest.created
        self.sequences: int = manifest.sequences
        self.letters: int = manifest.letters
        self.longest: int = manifest.longest
        self.shortest: int = manifest.shortest
        self.chunks: int = self._store.chunks
        self.format_version: int = FORMAT_VERSION
        self.indexes: dict[str, dict[str, Any]] = {name: dict(facts) for name, facts in manifest.indexes.items()}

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
        """Check every checksum, and raise DatabaseError if one fails."""
        self._store.verify()

    def _record(self, number: int, start: int, end: int | None) -> tuple[str, str]:
        (title,), codes = self._store.titles(np.array([number])), self._store.part(number, slice(start - 1, end))
        if not len(codes):
            raise InputError(f"{self.name}: {title[:60]} ends before letter {start}")
        return title, self._store.alphabet.decode(codes)
