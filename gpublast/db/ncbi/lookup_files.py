"""Find the files in which version 5 looks up the ids and taxids of all a database's volumes."""

import functools
import itertools
import os
import re
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.arrays import ascending
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.db.ncbi.id_files import IdFiles
from gpublast.db.ncbi.lmdb_file import open_lmdb
from gpublast.db.ncbi.oid_records import disagreement
from gpublast.db.ncbi.taxid_files import TaxidFiles

_SAMPLED = 8
_opened: "weakref.WeakValueDictionary[tuple[object, ...], LookupFiles]" = weakref.WeakValueDictionary()
_places: "weakref.WeakKeyDictionary[BlastVolume, Place | None]" = weakref.WeakKeyDictionary()


class Place(NamedTuple):
    files: "LookupFiles"
    first: int  # their oid for the volume's first sequence


def place_of(volume: BlastVolume) -> Place | None:
    """Find the look-up files that cover a volume, if it has them still."""
    if volume.is_replaced:
        return None
    if volume not in _places:
        _places[volume] = next(filter(None, (files.place_of(volume) for files in _candidates(volume))), None)
    return _places[volume]


def _candidates(volume: BlastVolume) -> Iterator["LookupFiles"]:
    """The index file names them. But a database may have been renamed, or its volumes may be links."""
    if not volume.whole or not volume.whole.isprintable():
        return
    index = volume.index_file.path
    for follows_links in (False, True):
        folder, name = os.path.split(os.path.realpath(index) if follows_links else index)
        stem, _, ending = name.rpartition(".")
        for whole in dict.fromkeys([volume.whole, stem, re.sub(r"\.\d+$", "", stem)]):
            prefix = os.path.join(folder, f"{whole}.{ending[0]}")
            if os.path.isfile(f"{prefix}db"):
                status = os.stat(f"{prefix}db")
                key = prefix, status.st_ino, status.st_mtime_ns, status.st_size
                yield _opened.get(key) or _opened.setdefault(key, LookupFiles(prefix))


class LookupFiles:
    """Its oids count the sequences of all its volumes."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    def _path(self, ending: str) -> Path:
        return Path(self._prefix + ending)

    @functools.cached_property
    def has_ids(self) -> bool:
        return os.path.isfile(f"{self._prefix}os")

    @functools.cached_property
    def has_taxids(self) -> bool:
        return all(os.path.isfile(self._prefix + ending) for ending in ("tf", "to", "ot"))

    @functools.cached_property
    def ids(self) -> IdFiles:
        return IdFiles(self._prefix)

    @functools.cached_property
    def taxids(self) -> TaxidFiles:
        files = TaxidFiles(self._prefix)
        if self.has_ids and files.sequences != self.ids.sequences:
            raise disagreement(self._path("ot"), self._path("os"))
        return files

    @property
    def sequences(self) -> int:
        """Their count, or 0 if there is nothing to look up."""
        if self.has_ids:
            return self.ids.sequences
        return self.taxids.sequences if self.has_taxids else 0

    @functools.cached_property
    def _volumes(self) -> tuple[dict[bytes, int], list[int]]:
        """The number of each volume by its name, and each one's first oid and then the total."""
        with open_lmdb(self._path("db")) as file:
            names, sizes = (dict(file.items(file.table(name))) for name in ("volname", "volinfo"))
        keys = [number.to_bytes(4, "little").rstrip(b"\0") for number in range(len(sizes))]
        firsts = list(itertools.accumulate((int.from_bytes(sizes.get(key, b""), "little") for key in keys), initial=0))
        if not names.keys() == sizes.keys() == set(keys) or firsts[-1] != self.sequences:
            raise disagreement(self._path("db"), self._path("os" if self.has_ids else "ot"))
        return {names[key]: number for number, key in enumerate(keys)}, firsts

    def place_of(self, volume: BlastVolume) -> Place | None:
        """A volume that goes by another name than these files have for it must show that it has their sequences."""
        if not self.sequences:
            return None
        whole = os.path.basename(self._prefix).rpartition(".")[0]
        if self.sequences == volume.sequences:
            numbers, firsts = {os.fsencode(whole): 0} if whole == volume.whole else {}, [0, self.sequences]
        else:
            numbers, firsts = self._volumes
        is_named = (name := os.fsencode(volume.name.name)) in numbers
        number = numbers.get(name, volume.number)
        if number + 1 < len(firsts) and firsts[number + 1] - firsts[number] == volume.sequences:
            return Place(self, firsts[number]) if is_named or self._describes(volume, firsts[number]) else None
        if is_named:
            raise disagreement(self._path("db"), volume.file("in"))
        return None

    def _describes(self, volume: BlastVolume, first: int) -> bool:
        oids = ascending(np.linspace(0, volume.sequences - 1, _SAMPLED).astype(np.int64))
        files = self.ids if self.has_ids else self.taxids
        return files.describe(first + oids, volume.deflines(oids))

    def verify(self) -> None:
        if self.has_ids:
            self.ids.verify()
        if self.has_taxids:
            self.taxids.verify()
