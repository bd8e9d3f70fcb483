"""Small files that stand where makeblastdb's would, for the pipelines that look for those."""

import contextlib
import functools
import logging
import os
from pathlib import Path

from gpublast.db.hdf5.manifest import MANIFEST, folder_of
from gpublast.errors import DatabaseError

LETTERS = {"protein": "p", "dna": "n"}  # that the endings of BLAST+'s files start with
_HEADING = b"gpublast marker: this is no BLAST+ file. The database was made in the folder below.\n"
_ENDINGS = ("in", "hr", "sq", "db", "ot", "tf", "to", "og", "os", "sd", "si", "hd", "hi")
_log = logging.getLogger("gpublast")


def endings_for(version: int, has_seqids: bool, has_hashes: bool) -> list[str]:
    lookup = ["og", "os"] if version == 5 else ["og", "sd", "si"]
    endings = ["in", "hr", "sq", *["db", "ot", "tf", "to"] * (version == 5), *["hd", "hi"] * has_hashes]
    return endings + lookup * (has_seqids or has_hashes)


def is_marker(path: Path) -> bool:
    return _head(path).startswith(_HEADING)


def blast_file(name: Path, kind: str) -> Path | None:
    """The alias file or the index file that BLAST+ would open for this name, unless it is a marker."""
    paths = (Path(f"{name}.{LETTERS[kind]}{ending}") for ending in ("al", "in") if kind in LETTERS)
    return next((path for path in paths if os.path.isfile(path) and not is_marker(path)), None)


def write_markers(name: Path, kind: str, endings: list[str]) -> None:
    """Replace the markers of this name, and nothing else. Among BLAST+'s own files, markers would mislead BLAST+."""
    if real := blast_file(name, kind):
        _log.warning("%s is BLAST+'s own, and stays as it was; gpublast searches whichever is newer", real)
        return
    folder = folder_of(name, kind).resolve()
    text = _HEADING + os.fsencode(folder) + b"\n" + _identity(folder)
    for ending in _ENDINGS:
        path = Path(f"{name}.{LETTERS[kind]}{ending}")
        try:
            mode = 0o666
            if is_marker(path):
                mode &= path.stat().st_mode
                path.unlink()  # it may be a link to another database's
            if ending in endings:
                opener = functools.partial(os.open, mode=mode)
                with contextlib.suppress(FileExistsError), open(path, "xb", opener=opener) as file:
                    file.write(text)
        except OSError as error:
            raise DatabaseError(f"{path}: cannot write the database ({error.strerror})") from None


def marked_folder(name: Path, kind: str) -> Path | None:
    """Where the markers of this name lead: beside the file that one links to, or to the folder that it names.

    If the folder is gone, it is the marker itself.
    """
    paths = (Path(f"{name}.{LETTERS[kind]}{ending}") for ending in _ENDINGS[:4] if kind in LETTERS)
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
        with path.open("rb") as file:
            return file.read(1 << 13)
    except OSError:
        return b""
