"""The files that find a volume's sequences by id, gi, group or hash, which it has if it has ids or hashes."""

import itertools
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpublast.db.ncbi.writing.isam import NumericTable, StringTable, string_keys
from gpublast.db.ncbi.writing.scratch import Scratch, Sorter, write_joined
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import ARCHIVES, SeqId

_NO_GI = -1
# The kinds of id that are told apart by accession and version alone.
_SAME_KIND = {kind: kind for kind in (*ARCHIVES, "lcl") if kind not in ("pir", "prf")} | {"tr": "sp"}


class RepeatedIdError(InputError):
    """Two records of a volume have one id, which is the message."""


class VolumeIds:
    """Records are first offered, so that the volume can tell how many fit, and then that many are taken."""

    def __init__(self, scratch: Scratch, has_accessions: bool, has_groups: bool, has_hashes: bool) -> None:
        self._gis = NumericTable(scratch)
        self._groups = NumericTable(scratch) if has_groups else None
        self._accessions = StringTable(scratch) if has_accessions else None
        self._hashes = StringTable(scratch) if has_hashes else None
        self._first_gis = scratch.file()
        self._labels = Sorter(scratch)
        self._oids = 0

    def offer(self, ids: list[tuple[SeqId, ...]], groups: list[int], hashes: Array) -> Array:
        """Return, for each record, the size that BLAST+ allows the largest table if that record is added too."""
        self._offered = ids
        self._offered_groups = np.array(groups, np.int64)
        counts = np.fromiter(map(len, ids), np.int64)
        seqids = list(itertools.chain.from_iterable(ids))
        places = [at for at, seqid in enumerate(seqids) if seqid[0] == "gi"]
        owners = np.arange(len(ids)).repeat(counts)[places]
        self._offered_gis = np.column_stack([owners, np.array([int(seqids[at].accession) for at in places], np.int64)])
        sizes = [_needed(self._gis, 8 * np.bincount(self._offered_gis[:, 0], minlength=len(ids)), counts)]
        if self._groups:
            sizes.append(_needed(self._groups, 8 * (self._offered_groups > 0), 1))
        if self._accessions:
            records = enumerate(ids, self._oids)
            self._accession_lines = [StringTable.lines(string_keys(each), oid) for oid, each in records]
            sizes.append(_needed(self._accessions, np.fromiter(map(len, self._accession_lines), np.int64), counts))
        if self._hashes:
            keys = enumerate(map(str, hashes.tolist()), self._oids)
            self._hash_lines = [StringTable.lines([key], oid) for oid, key in keys]
            sizes.append(_needed(self._hashes, np.fromiter(map(len, self._hash_lines), np.int64), 1))
        largest: Array = np.max(sizes, axis=0)
        return largest

    def take(self, count: int) -> None:
        """Add the first of the offered records."""
        places, gis = self._offered_gis[self._offered_gis[:, 0] < count].T
        self._gis.add(gis, self._oids + places)
        first_gis = np.full(count, _NO_GI)
        having, firsts = np.unique(places, return_index=True)
        first_gis[having] = gis[firsts]
        self._first_gis.write(first_gis.astype(">u4").tobytes())
        if self._groups:
            grouped = np.flatnonzero(self._offered_groups[:count] > 0)
            self._groups.add(self._offered_groups[grouped], self._oids + grouped)
        if self._accessions:
            self._accessions.add(self._accession_lines[:count])
        if self._hashes:
            self._hashes.add(self._hash_lines[:count])
        self._labels.add(_labels(self._offered[:count]))
        self._oids += count

    def write(self, path_of: Callable[[str], Path]) -> None:
        """`path_of` gives the volume's file that has an ending. Repeated ids are refused first."""
        if repeated := self._labels.repeated():
            raise RepeatedIdError(repeated.decode().partition("|")[2].removesuffix(".0"))
        for table, letter in ((self._gis, "n"), (self._groups, "p"), (self._accessions, "s"), (self._hashes, "h")):
            if table:
                table.write(path_of(f"{letter}i"), path_of(f"{letter}d"))
        write_joined(path_of("og"), struct.pack(">4i16x", 1, 0, 4, self._oids), self._first_gis)


def _labels(records: list[tuple[SeqId, ...]]) -> list[bytes]:
    """Return a text for each id, which is the same for ids that BLAST+ takes to be the same.

    It lets a local id come again in a record that has others.
    """
    labels = [
        f"{_SAME_KIND[kind]}|{(accession or name).upper()}.{version}"
        if kind in _SAME_KIND
        else _label(kind, accession, name, version)
        for ids in records
        for kind, accession, name, version in ids
        if kind != "lcl" or len(ids) == 1
    ]
    return "\n".join(labels).encode().splitlines()


def _label(kind: str, accession: str, name: str, version: int) -> str:
    if kind == "gi":
        return f"gi|GI|{accession}"
    key = (name or accession).upper() if kind in ("pir", "prf") else SeqId(kind, accession, name, version).key
    return f"{kind}|{key}"


def _needed(table: NumericTable | StringTable, sizes: Array, ids: Array | int) -> Array:
    needed: Array = table.size + sizes.cumsum() - sizes + (ids + 1) * table.ROOM
    return needed
