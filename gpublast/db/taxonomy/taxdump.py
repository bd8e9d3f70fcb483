"""NCBI's taxdump: nodes.dmp, names.dmp and merged.dmp, in a folder or a tar archive."""

import functools
import lzma
import mmap
import os
import shutil
import tarfile
import tempfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from gpublast.db.taxonomy.dump_file import DumpFile
from gpublast.db.taxonomy.tree import Names, Tree, damaged
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

NODES = "nodes.dmp"
_NAMES = "names.dmp"
_MERGED = "merged.dmp"
_FIELDS = {NODES: 3, _NAMES: 4, _MERGED: 2}
_SCIENTIFIC = "scientific name"
_KINGDOMS = ("superkingdom", "domain", "acellular root")  # the last two replaced the first in 2025
_LARGEST_UNPACKED = 1 << 32


class Taxdump(Tree):
    has_ranks = True

    def __init__(self, path: Path) -> None:
        """The path is of nodes.dmp, or of an archive."""
        super().__init__(path)
        is_archive = path.name != NODES
        self._data = _unpacked(path) if is_archive else _in_folder(path.parent)
        self._place = f"{path}: " if is_archive else f"{path.parent}/"
        self._nodes = self._file(NODES)
        self._merged = self._file(_MERGED)
        self._labels = functools.cache(self._read_labels)
        self._ranks = functools.cache(self._read_rank)

    def _file(self, name: str) -> DumpFile:
        if name != _MERGED and not self._data.get(name):
            raise damaged(self._place + name, "it is missing or empty")
        return DumpFile(self._place + name, self._data.get(name, b""), _FIELDS[name], name != _NAMES)

    @functools.cached_property
    def _names(self) -> DumpFile:
        return self._file(_NAMES)

    def parents(self, taxids: Array) -> Array:
        return self._nodes.links(taxids)

    def current(self, taxids: Array) -> Array:
        merged = self._merged.links(taxids, is_sparse=True)
        return np.where(merged, merged, taxids)

    def rank(self, taxid: int) -> str | None:
        return self._ranks(taxid)

    def names(self, taxid: int) -> Names | None:
        """A taxon takes its blast name and its kingdom from its nearest ancestor that has one."""
        lineage = self.lineage(taxid)[::-1]
        if not lineage or not (scientific := (own := self._labels(lineage[0])).get(_SCIENTIFIC)):
            return None
        common = own.get("genbank common name") or own.get("common name") or scientific
        blast = next(filter(None, (self._labels(each).get("blast name") for each in lineage)), "")
        kingdoms = (self._labels(each).get(_SCIENTIFIC) for each in lineage if self.rank(each) in _KINGDOMS)
        return Names(scientific, common, blast, next(filter(None, kingdoms), ""))

    def _read_rank(self, taxid: int) -> str | None:
        return next((fields[2] for fields in self._nodes.rows(taxid)), None)

    def _read_labels(self, taxid: int) -> dict[str, str]:
        """Its first name of each class."""
        rows = self._names.rows(taxid)
        if all(fields[3] != _SCIENTIFIC for fields in rows):
            rows = self._names.rows(taxid, is_thorough=True)
        return {fields[3]: fields[1] for fields in reversed(rows)}


def _mapped(file: IO[bytes]) -> mmap.mmap | bytes:
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if os.fstat(file.fileno()).st_size else b""


def _in_folder(folder: Path) -> dict[str, mmap.mmap | bytes]:
    data = {}
    for name in _FIELDS:
        try:
            with (folder / name).open("rb") as file:
                data[name] = _mapped(file)
        except FileNotFoundError:
            continue
        except OSError as error:
            raise DatabaseError(f"{folder / name}: {error.strerror}") from None
    return data


def _unpacked(path: Path) -> dict[str, mmap.mmap | bytes]:
    """Into temporary files that have no names."""
    data = {}
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                if (name := PurePosixPath(member.name).name) in _FIELDS and member.isfile():
                    if member.size > _LARGEST_UNPACKED:
                        raise DatabaseError(f"{path}: its {name} is over 4 GB, so unpack it")
                    with tempfile.TemporaryFile() as file:
                        shutil.copyfileobj(archive.extractfile(member) or file, file)
                        file.flush()
                        data[name] = _mapped(file)
            while archive.fileobj and archive.fileobj.read(1 << 20):  # the checksum comes last
                pass
    except (OSError, EOFError, ValueError, tarfile.TarError, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and error.errno:
            raise DatabaseError(f"{path}: it cannot be unpacked: {error.strerror}") from None
        raise damaged(path, "it has been cut short, or is no tar archive") from None
    return data
