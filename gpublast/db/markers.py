"""The names of BLAST+'s files, and the markers that gpublast 0.1.0 left under them to lead to a folder of ours."""

import os
from pathlib import Path

from gpublast.db.hdf5.manifest import MANIFEST, folder_of

LETTERS = {"protein": "p", "dna": "n"}  # that the endings of BLAST+'s files start with
# What follows that letter: in each volume's files, and in the tables that all volumes of version 5 share.
VOLUME_ENDINGS = frozenset("al in hr sq ni nd si sd pi pd js aa ab ac og hi hd ti td xm".split())  # noqa: SIM905
ENDINGS = VOLUME_ENDINGS | {"db", "os", "ot", "tf", "to"}
_HEADING = b"gpublast marker: this is no BLAST+ file. The database was made in the folder below.\n"
_MARKED = ("in", "hr", "sq", "db")


def is_marker(path: Path) -> bool:
    return _head(path).startswith(_HEADING)


def blast_file(name: Path, kind: str) -> Path | None:
    """The alias file or the index file that BLAST+ would open for this name, unless it is a marker."""
    paths = (Path(f"{name}.{LETTERS[kind]}{ending}") for ending in ("al", "in") if kind in LETTERS)
    return next((path for path in paths if os.path.isfile(path) and not is_marker(path)), None)


def marked_folder(name: Path, kind: str) -> Path | None:
    """Where the markers of this name lead: beside the file that one links to, or to the folder that it names.

    If the folder is gone, it is the marker itself.
    """
    paths = (Path(f"{name}.{LETTERS[kind]}{ending}") for ending in _MARKED if kind in LETTERS)
    if (marker := next(filter(is_marker, paths), None)) is None:
        return None
    if os.path.isdir(beside := folder_of(marker.resolve().with_suffix(""), kind)):
        return beside
    named, _, identity = _head(marker).removeprefix(_HEADING).rpartition(b"\n")
    folder = Path(os.fsdecode(named.replace(b"\0", b"")))
    return folder if identity and identity == _identity(folder) else marker


def _identity(folder: Path) -> bytes:
    """The checksum that ends the manifest."""
    try:
        return (folder / MANIFEST).read_bytes().rsplit(b'"', 2)[-2]
    except (OSError, IndexError):
        return b""


def _head(path: Path) -> bytes:
    try:
        if not os.path.isfile(path):
            return b""
        with open(path, "rb", buffering=0) as file:
            return file.read(1 << 13)
    except OSError:
        return b""
