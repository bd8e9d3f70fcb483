"""The public face of a database: finding it by name, its summary, and its records by id."""

import functools
import itertools
import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpublast.db.hdf5.manifest import FORMAT_VERSION
from gpublast.db.hdf5.qualities import CODINGS
from gpublast.db.index.stored import describe_indexes, verify_indexes
from gpublast.db.lookup import Opened, identity_of, locate, open_located, search_path
from gpublast.db.store import Store, Totals
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.errors import DatabaseError, InputError, SettingError
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import ALPHABETS, TEXT

_AT_ONCE = 1 << 20  # letters, when all records are read


class Part(NamedTuple):
    """What one of the names in a list of databases stands for."""

    title: str
    created: str
    sequences: int
    letters: int


def not_found(name: Path) -> DatabaseError:
    return DatabaseError(
        f"{name}: no such database; make one with: gpublast formatdb FILE --out {shlex.quote(str(name))}"
    )


def refuse_text(database: "Database", command: str) -> None:
    if database.type == TEXT.name:
        raise DatabaseError(f"{database.name}: a text database, which {command} cannot read; use count or locate")


def _open(name: str | os.PathLike[str], type: str | None) -> tuple[list[Path], str | None, Opened]:
    """A build may replace NCBI's files after some of them have opened. The new ones are then taken."""
    while True:
        found = locate(name)
        kinds = [type] if type and type in found else list(found)
        if not kinds:
            raise not_found(Path(name))
        if len(kinds) > 1:
            listed = " and a ".join(str(ALPHABETS[kind]) for kind in found if kind)
            raise SettingError(f"{name} is {'both ' * (len(found) == 2)}a {listed} database: choose one with `type`")
        paths = found[kinds[0]]
        before = list(map(identity_of, paths))
        try:
            opened = open_located(paths, kinds[0])
            if list(map(identity_of, paths)) == before:
                return paths, kinds[0], opened
        except DatabaseError:
            if list(map(identity_of, paths)) == before and locate(name) == found:
                raise


class Database:
    """A database that `format_database` or BLAST+ wrote, given by its name, or several names with spaces between.

    `type` ("protein", "dna" or "text") chooses between databases that share a name.
    """

    def __init__(self, name: str | os.PathLike[str], *, type: str | None = None) -> None:
        if type is not None and type not in ALPHABETS:
            raise SettingError(f"`type` must be protein, dna or text, not {type!r}")
        paths, kind, opened = _open(name, type)
        self._located = [path.absolute() for path in paths], kind
        self._store = Store(opened.members)
        self._volumes = opened.volumes
        self._sources = opened.sources
        manifest = self._store.manifest
        if type is not None and type != manifest.alphabet:
            raise DatabaseError(f"{name}: a {self._store.alphabet} database, not a {ALPHABETS[type]} one")
        self.name: str = os.fspath(name)
        self.type: str = manifest.alphabet
        self.title: str = opened.title
        self.created: str = manifest.created
        self.sequences: int = opened.sequences
        self.letters: int = opened.letters
        self._scanned = opened.scanned
        self.longest: int = opened.scanned.longest if opened.scanned else manifest.longest
        self.chunks: int = self._store.chunks
        self.format_version: int = opened.members[0].blast_version or FORMAT_VERSION

    @property
    def indexes(self) -> dict[str, dict[str, Any]]:
        """The settings and size of each index that covers the whole database, under "qgram" and "fm"."""
        return describe_indexes(self._store)

    @functools.cached_property
    def shortest(self) -> int:
        store = self._store
        lengths = (each for numbers in store.chosen(_AT_ONCE) for _, each in store.lengths(numbers))
        return store.manifest.shortest or min(int(each.min()) for each in lengths)

    @functools.cached_property
    def _parts(self) -> list["Part"]:
        paths, kind = self._located
        if len(paths) == 1:
            return [Part(self.title, self.created, self.sequences, self.letters)]
        opened = (open_located([path], kind, may_be_empty=True) for path in dict.fromkeys(paths))
        return [Part(each.title, Store(each.members).manifest.created, each.sequences, each.letters) for each in opened]

    @functools.cached_property
    def qualities(self) -> dict[str, Any] | None:
        """The `coding` and `bytes` of the stored qualities and the `base_bytes` of the bases, or None without any."""
        if not (coding := self._store.quality_coding):
            return None
        size = self._store.stored_bytes(CODINGS[coding].dataset)
        bases = self._store.stored_bytes("letters", "ambiguities")
        return {"coding": coding, "bytes": size, "base_bytes": bases}

    def __repr__(self) -> str:
        return f"<Database {self.name!r}: {self.sequences:,} {self.type} sequences, {self.letters:,} letters>"

    def get(self, *ids: str, start: int = 1, end: int | None = None) -> Iterator[tuple[str, str]]:
        """Yield the title and letters of each record with these ids, from letter `start` to `end`, counting from 1.

        A text's letters are bytes, decoded so that `encode(errors="surrogateescape")` gives them back.
        """
        return ((title, letters) for title, letters, _ in records_of(self, ids, start, end, False))

    def reads(self, *ids: str, start: int = 1, end: int | None = None) -> Iterator[tuple[str, str, str]]:
        """Yield each read's title, letters and FASTQ qualities, as `get` does. With no ids, yield every read."""
        if not self._store.quality_coding:
            raise DatabaseError(f"{self.name}: no qualities; format it again with --qualities binned or exact")
        return records_of(self, ids or None, start, end, True)

    def verify(self) -> None:
        """Check every checksum, or the structure of BLAST+'s volumes, and raise DatabaseError on a fault."""
        from gpublast.db.profiles.volume import ProfileVolume, volumes_with_profiles

        self._store.verify()
        verify_indexes(self._store)
        for volume in volumes_with_profiles(self._store):
            ProfileVolume(volume).verify()


# The functions below are how the rest of gpublast gets at a database's insides. They are no part of the public API.


def store_of(database: Database) -> Store:
    """Return the store, which reads the database's sequences, titles and indexes."""
    return database._store


def location_of(database: Database) -> tuple[list[Path], str | None]:
    """Return the absolute paths at which the database was found, and the type that it was opened as."""
    return database._located


def parts_of(database: Database) -> list[Part]:
    """Return a part for each name that the database was opened by."""
    return database._parts


def volumes_of(database: Database) -> list[Path]:
    """Return the names of the volumes, as blastdbcmd lists them."""
    return database._volumes


def sources_of(database: Database) -> list[Path]:
    """Return every alias file, index file and folder of ours that the database is made of."""
    return database._sources


def counted_totals(database: Database) -> Totals | None:
    """Return the totals if an alias left them to be counted. The letters of DNA are then BLAST+'s estimate."""
    return database._scanned


def taxonomy_of(database: Database) -> Taxonomy:
    """Return a database's taxonomy. Its files are looked for where BLAST+ looks, and then beside the database."""
    folders = dict.fromkeys(map(os.path.dirname, database._volumes))
    beside = [Path(each) for folder in folders for each in (os.path.abspath(folder), os.path.realpath(folder))]
    beside += (path.resolve().parent for path in filter(os.path.islink, database._volumes))
    return Taxonomy(dict.fromkeys([*search_path(), *beside]))


def records_of(
    database: Database, ids: Sequence[str] | None, start: int, end: int | None, has_qualities: bool
) -> Iterator[tuple[str, str, str]]:
    """Yield the title, letters and qualities of the records with these ids, or else of all.

    The ids and the range are checked at once.
    """
    if start < 1 or (end is not None and end < start):
        span = f"{start}-{'' if end is None else end}"
        raise SettingError(f"a range must start at 1 or later, and not after its end: {span}")
    store = database._store
    if ids is None:
        parts = store.in_batches(_AT_ONCE)
    else:
        from gpublast.db.finding.first_words import find_records

        found = find_records(store, list(ids))
        if missing := [name for name, numbers in found.items() if not numbers]:
            raise InputError(f"{database.name}: no sequence has the id {', '.join(missing[:10])}")
        parts = (np.array([number]) for name in ids for number in found[name])
    return (record for part in parts for record in records_at(database, part, slice(start - 1, end), has_qualities))


def records_at(
    database: Database, numbers: Array, wanted: slice, has_qualities: bool
) -> Iterator[tuple[str, str, str]]:
    """Yield these records. Of a single sequence, which may be long, only the wanted letters are read."""
    store = database._store.in_place
    if len(numbers) == 1:
        sequences = [store.part(int(numbers[0]), wanted)]
    else:
        codes, starts = store.read(store.spans(numbers))
        sequences = [codes[low : high - 1][wanted] for low, high in itertools.pairwise(starts.tolist())]
    qualities = store.qualities(numbers) if has_qualities else [b""] * len(numbers)
    for title, letters, marks in zip(store.titles(numbers), sequences, qualities, strict=True):
        if not len(letters):
            raise InputError(f"{database.name}: {title[:60]} ends before letter {wanted.start + 1}")
        yield title, store.alphabet.decode(letters), marks[wanted].decode()
