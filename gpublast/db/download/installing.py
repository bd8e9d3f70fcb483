"""The folder that a database is downloaded into: its locks, and which of its files a new release replaces."""

import contextlib
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path

from gpublast.db.download.receipts import TAXONOMY, Receipt
from gpublast.db.download.swap import NEW, settle, swap
from gpublast.db.download.wholeness import real_name
from gpublast.db.markers import ENDINGS
from gpublast.disk import lock
from gpublast.errors import DatabaseError

_ENDINGS = "|".join(ENDINGS)
_ALPHABETS = {".pin": "protein", ".psq": "protein", ".nin": "dna", ".nsq": "dna"}
_log = logging.getLogger("gpublast")


def receipt_name(name: str) -> str:
    return f"{name}.download.json"


@contextlib.contextmanager
def working_in(folder: Path, name: str) -> Iterator[Path]:
    """Yield a hidden folder for this database's unfinished work, which is left only if it holds some."""
    work = folder / f".{name}.download"
    work.mkdir(parents=True, exist_ok=True)
    with _locked(work, f"{folder / name}: another process is downloading this database"):
        with _locked(folder):
            settle(folder, work)
        (work / NEW).mkdir(exist_ok=True)
        try:
            yield work
        finally:
            for each in (work / NEW, work):
                with contextlib.suppress(OSError):
                    each.rmdir()


@contextlib.contextmanager
def _locked(folder: Path, refusal: str | None = None) -> Iterator[None]:
    """With no refusal to give, wait for the lock."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if not lock(descriptor, waits=not refusal):
            raise DatabaseError(refusal)
        yield
    finally:
        os.close(descriptor)


def is_current_without_receipt(folder: Path, name: str, checksums: dict[str, str]) -> bool:
    """`update_blastdb --decompress` keeps each archive's checksum, and removes the archive once it is unpacked."""
    files = set(os.listdir(folder))

    def is_unpacked(archive: str) -> bool:
        volume = archive.removesuffix(".tar.gz")
        has_files = any({f"{volume}.{kind}{end}" for end in ("in", "hr", "sq")} <= files for kind in "pn")
        has_checksum = f"{archive}.md5" in files and archive not in files
        return has_files and has_checksum and checksums[archive].encode() in (folder / f"{archive}.md5").read_bytes()

    return receipt_name(name) not in files and all(map(is_unpacked, checksums))


def install(name: str, folder: Path, work: Path, kept: Receipt, staged: Receipt) -> None:
    """Move the staged files in, and remove those of the old release that are not kept, all in one step."""
    whole = kept | staged
    whole.write(work / NEW / receipt_name(name))
    names = "|".join(map(re.escape, (name, real_name(name, whole.sizes))))
    with _locked(folder):  # other databases bring the same taxonomy files
        old = _old_files(folder, name, whole)
        for each in staged.sizes:
            is_ours = each in old or each in TAXONOMY or re.fullmatch(rf"({names})\..+|.+\.[pn]({_ENDINGS})", each)
            if (folder / each).is_dir() or (not is_ours and os.path.lexists(folder / each)):
                raise DatabaseError(f"{folder / each}: the download would replace it; move it, or use another folder")
        stale = old - {*whole.sizes, *TAXONOMY}
        same = Receipt.read(folder / receipt_name(name)).still_good(folder, staged.checksums)  # fetched by force
        indexes = _indexes_of(folder, stale | (staged.sizes.keys() - same.sizes.keys()))
        swap(folder, work, [*staged.sizes, receipt_name(name)], sorted(stale | indexes))
    if indexes:
        real = folder / real_name(name, whole.sizes)
        _log.warning("%s: the indexes of the volumes that changed are gone; `gpublast index` makes new ones", real)


def _indexes_of(folder: Path, changed: set[str]) -> set[str]:
    """Return the files of our indexes of the volumes whose letters are among these files."""
    if not any(file.endswith(".h5") for file in os.listdir(folder)):
        return set()
    from gpublast.db.index.files import index_files  # here, because h5py is slow to import

    volumes = {(file[:-4], _ALPHABETS[file[-4:]]) for file in changed if file[-4:] in _ALPHABETS}
    return {path.name for volume, alphabet in volumes for path in index_files(folder / volume, alphabet)}


def _old_files(folder: Path, name: str, new: Receipt) -> set[str]:
    """Return the files of the last download, and of a BLAST+ database with this name and type, whoever put it here."""
    files = {path.name for path in folder.iterdir() if not path.is_dir()}
    real = real_name(name, new.sizes)
    patterns = [rf"{re.escape(name)}(\.\d{{2,}})?\.tar\.gz\.md5"]
    for kind in "pn":
        if any(each.endswith(f".{kind}in") for each in new.sizes) and {f"{real}.{kind}al", f"{real}.{kind}in"} & files:
            patterns.append(rf"{re.escape(real)}(\.\d{{2,}})?\.{kind}({_ENDINGS})")
    by_name = set(filter(re.compile("|".join(patterns)).fullmatch, files))
    return by_name | (files & Receipt.read(folder / receipt_name(name)).sizes.keys())
