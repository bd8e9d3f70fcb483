"""Find the databases in a folder, for `blastdbcmd -list`, and say where databases are looked for."""

import functools
import logging
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from gpublast.db.database import not_found
from gpublast.db.hdf5.manifest import MANIFEST, SUFFIX
from gpublast.db.lookup import Opened, locate, open_located, search_path
from gpublast.db.metadata import volume_bytes
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError
from gpublast.tools.blastdb.fields import parse_layout
from gpublast.tools.blastdb.summary import date_of, version_of

_BLAST_FILE = re.compile(r"(?s)(.*)\.([pn])(in|al)")
_OWN_FOLDER = re.compile(rf"(?s)(.*)\.(protein|dna){re.escape(SUFFIX)}")
_OF_DATABASE: dict[str, Callable[[Opened], object]] = {
    "t": lambda database: database.title,
    "d": lambda database: date_of(database.members),
    "l": lambda database: database.letters,
    "n": lambda database: database.sequences,
    "U": volume_bytes,
    "v": lambda database: version_of(database.members),
}


class _Found(NamedTuple):
    name: str  # with the folder as the user spelled it
    kind: str
    path: str


def list_databases(folder: str, kind: str | None, recurses: bool, drops_listed: bool, outfmt: str) -> Iterator[str]:
    """Yield a line for each alias, each volume and each database of ours. `drops_listed` leaves out aliases' parts."""
    layout = parse_layout("list_outfmt", outfmt, {"f", "p", *_OF_DATABASE})
    found = [each for each in _walk(folder, recurses, set()) if kind in (None, each.kind)]
    if drops_listed:
        words = {word for each in found if each.path.endswith("al") for word in _listed_words(each.path)}
        found = [each for each in found if not any(word in f'"{each.name}"' for word in words)]
    for each in sorted(found, key=lambda each: (f'{each.name}"', each.kind == "dna")):
        opened = functools.cache(functools.partial(_open, each.name, each.kind))
        known = {"f": each.name, "p": "Protein" if each.kind == "protein" else "Nucleotide"}
        try:
            values = [known.get(field) or _OF_DATABASE[field](opened()) for field in layout.fields]
        except DatabaseError as error:  # a server that lists its folder must not lose all its databases to one
            logging.getLogger("gpublast").warning("%s; %s is left out", error, each.name, extra=BLAST_WARNS_TOO)
        else:
            yield layout.template.format(*values)


def _open(name: str, kind: str) -> Opened:
    """An alias that keeps nothing is listed too, with zeros."""
    if not (paths := locate(name).get(kind)):
        raise not_found(Path(name))
    return open_located(paths, kind, may_be_empty=True)


def _walk(folder: str, recurses: bool, above: set[str]) -> Iterator[_Found]:
    """As in BLAST+, a folder that cannot be read holds nothing. `above` has the folders that a link must not enter."""
    try:
        entries = list(os.scandir(folder))
    except OSError:
        return
    above = above | {os.path.realpath(folder)}
    theirs = set()
    for entry in entries:
        if (match := _BLAST_FILE.fullmatch(entry.path)) and os.path.isfile(entry):
            kind = "protein" if match[2] == "p" else "dna"
            theirs.add((match[1], kind))
            yield _Found(match[1], kind, entry.path)
    for entry in filter(os.path.isdir, entries):
        if match := _OWN_FOLDER.fullmatch(entry.path):
            if match.groups() not in theirs and os.path.isfile(Path(entry, MANIFEST)):
                yield _Found(match[1], match[2], entry.path)
        elif recurses and os.path.realpath(entry) not in above:
            yield from _walk(entry.path, recurses, above)


def _listed_words(alias: str) -> list[str]:
    """BLAST+ leaves out each database whose path holds one of these words, quotation marks and all."""
    with open(alias, encoding="utf-8", errors="surrogateescape") as lines:
        return [word for line in lines if line.startswith("DBLIST") for word in line.split()[1:]]


def spelled_search_path() -> str:
    """Return the working folder, BLASTDB and the folders of BLAST+'s settings file, with a colon after each."""
    variable = os.environ.get("BLASTDB", "")
    configured = search_path()[1 + len(list(filter(None, variable.split(os.pathsep)))) :]
    parts = [os.getcwd(), variable, *map(str, configured)]
    spelled = (os.path.realpath(part) if os.path.isabs(part) else part and os.path.normpath(part) for part in parts)
    return "".join(part + os.pathsep for part in spelled)
