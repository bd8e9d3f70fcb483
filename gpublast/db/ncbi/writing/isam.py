"""Write a volume's ISAM tables: a data file of sorted entries, and an index file with every so many of them."""

import itertools
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpublast.db.ncbi.blast_headers import ORDINAL
from gpublast.db.ncbi.writing.scratch import Scratch, Sorter, as_entries, write_joined
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import ARCHIVES, SeqId, is_numeric

_HEAD = struct.Struct(">9I")
_VERSION = 1
_NUMERIC = 0
_STRING = 2
_LONGEST_LINE = 4096


class NumericTable:
    """The oids of gis, or of groups of identical proteins."""

    ROOM = 8  # bytes that BLAST+ wants to be free for each entry
    _PAGE = 256

    def __init__(self, scratch: Scratch) -> None:
        self._sorter = Sorter(scratch)

    @property
    def size(self) -> int:
        return 8 * self._sorter.count

    def add(self, numbers: Array, oids: Array) -> None:
        self._sorter.add(as_entries(numbers, oids))

    def write(self, index: Path, data: Path) -> None:
        """An empty table has no files."""
        if not self._sorter.count:
            return
        samples = []
        with data.open("wb") as file:
            for block in self._sorter.blocks():  # each has whole pages
                file.write(b"".join(block))
                samples += block[:: self._PAGE]
        head = _HEAD.pack(_VERSION, _NUMERIC, self.size, self._sorter.count, len(samples), self._PAGE, 0, 0, 0)
        write_joined(index, head, b"".join(samples), struct.pack(">2i", -1, 0))


class StringTable:
    """The oids of accessions and names in version 4, or of the hashes of sequences."""

    ROOM = 1024
    _PAGE = 64

    def __init__(self, scratch: Scratch) -> None:
        self.size = 0
        self._sorter = Sorter(scratch)

    @staticmethod
    def lines(keys: Iterable[str], oid: int) -> str:
        """Return a record's entries."""
        return "".join([f"{key}\2{oid}\n" for key in keys])

    def add(self, lines: Iterable[str]) -> None:
        text = "".join(lines).encode()
        self.size += len(text)
        self._sorter.add(text.splitlines(keepends=True))

    def write(self, index: Path, data: Path) -> None:
        """An empty table has no files."""
        if not self._sorter.count:
            return
        samples: list[bytes] = []
        page_sizes: list[int] = []
        with data.open("wb") as file:
            for block in self._sorter.blocks():  # each has whole pages
                pages = [b"".join(block[first : first + self._PAGE]) for first in range(0, len(block), self._PAGE)]
                file.writelines(pages)
                page_sizes += map(len, pages)
                samples += (line[:-1] + b"\0" for line in block[:: self._PAGE])
        facts = self.size, self._sorter.count, len(samples), self._PAGE, _LONGEST_LINE
        first_sample = _HEAD.size + 8 * (len(samples) + 1)
        offsets = [
            *itertools.accumulate(page_sizes, initial=0),
            *itertools.accumulate(map(len, samples), initial=first_sample),
        ]
        head = _HEAD.pack(_VERSION, _STRING, *facts, 0, 0)
        write_joined(index, head, np.array(offsets, ">u4").tobytes(), b"".join(samples))


def string_keys(ids: Iterable[SeqId]) -> set[str]:
    """Return the keys that find a record with these ids in version 4."""
    return {key.lower() for seqid in ids for key in _keys(seqid) if key}


def _keys(seqid: SeqId) -> tuple[str, ...]:
    kind, accession, name, version = seqid
    if kind in ARCHIVES:
        return accession, name, f"{accession}.{version}" if accession and version else ""
    if kind in ("lcl", "gnl"):
        return seqid.fasta, "" if is_numeric(accession) or name == ORDINAL else accession
    if kind == "pdb":
        chain = name or " "
        return accession, seqid.fasta, f"{accession}|{chain}", f"{accession} {chain}"
    return () if kind == "gi" else (seqid.fasta,)
