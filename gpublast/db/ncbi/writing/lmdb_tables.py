"""Write the tables of ids and taxids that version 5 keeps for all of a database's volumes together."""

import collections
import contextlib
import functools
import itertools
import operator
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import lmdb
import numpy as np

from gpublast.db.ncbi.writing.scratch import Scratch, Sorter, as_entries, write_joined
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import ARCHIVES, SeqId

_ARCHIVES = frozenset(ARCHIVES) - {"pir", "prf"}
_LONG_ID = 0xFF  # from this length on, four more bytes give it
_SIGN = 1 << 31  # added to a taxid so that it sorts as bytes
_LEAST_MAP = 1 << 20
_MAP_FOR_AN_ENTRY = 64  # bytes, beside four times its own: pages may be half empty, and a transaction copies some
_PAIRS = 1 << 15  # in one transaction

_Pairs = Iterable[tuple[bytes, bytes]]


class _Lists:
    """A file with a list for each oid: the number of oids, where each list ends, and then the lists."""

    def __init__(self, scratch: Scratch) -> None:
        self.oids = 0
        self.size = 0  # in the lists' own units
        self._ends = scratch.file()
        self._items = scratch.file()

    def add(self, sizes: Array, items: bytes) -> None:
        self._ends.write((self.size + sizes.cumsum()).astype("<u8").tobytes())
        self._items.write(items)
        self.oids += len(sizes)
        self.size += int(sizes.sum())

    def write(self, path: Path) -> None:
        write_joined(path, struct.pack("<Q", self.oids), self._ends, self._items)


class IdTables:
    """The oids of each accession, and the accessions of each oid."""

    def __init__(self, scratch: Scratch) -> None:
        self._sorter = Sorter(scratch)
        self._lists = _Lists(scratch)
        self._key_bytes = 0

    def add(self, records: list[tuple[SeqId, ...]]) -> None:
        """Take the ids of the next records."""
        seqids = list(itertools.chain.from_iterable(records))
        is_keyed = [seqid[0] != "gi" for seqid in seqids]
        found = list(map(_keys, itertools.compress(seqids, is_keyed)))
        owners = np.arange(len(records)).repeat(list(map(len, records)))[np.array(is_keyed, bool)]
        counts = np.bincount(owners, minlength=len(records))
        oids = (self._lists.oids + owners).repeat(np.fromiter(map(len, found), np.int64))
        text = "\0\n".join([*itertools.chain.from_iterable(found), ""]).encode()
        self._key_bytes += len(text)
        self._sorter.add(map(operator.add, text.split(b"\n"), as_entries(oids)))
        if (counts == 1).all():
            lists = [_length(len(keys[0])) + keys[0] for keys in found]
        else:
            rest = iter(found)
            listed = (sorted(keys[0] for keys in itertools.islice(rest, count)) for count in counts.tolist())
            lists = ["".join([_length(len(key)) + key for key in keys]) for keys in listed]
        self._lists.add(np.fromiter(map(len, lists), np.int64), "".join(lists).encode("latin-1"))

    def write(self, table: Path, lists: Path, volumes: dict[str, int]) -> None:
        """`volumes` has each volume's name and its number of sequences. Without ids, that is all that is written."""
        names = [name.encode(errors="surrogateescape") for name in volumes]
        entries = self._sorter.count + 2 * len(names)
        with _environment(table, entries, self._key_bytes + sum(map(len, names))) as environment:
            with environment.begin(write=True) as transaction:
                sizes = environment.open_db(b"volinfo", transaction, integerkey=True)
                named = environment.open_db(b"volname", transaction, integerkey=True)
                for number, (name, sequences) in enumerate(zip(names, volumes.values(), strict=True)):
                    transaction.put(struct.pack("=I", number), name, db=named)
                    transaction.put(struct.pack("=I", number), struct.pack("=I", sequences), db=sizes)
            for block in self._sorter.blocks():
                _put(environment, b"acc2oid", [(entry[:-5], entry[:-5:-1]) for entry in block])
        if self._sorter.count:
            self._lists.write(lists)


class TaxidTables:
    """The taxids of each oid, and the oids of each taxid."""

    def __init__(self, scratch: Scratch) -> None:
        self._sorter = Sorter(scratch)
        self._lists = _Lists(scratch)
        self._counts: collections.Counter[int] = collections.Counter()

    def add(self, records: list[tuple[int, ...]]) -> None:
        """Take the taxids of the next records."""
        sizes = np.fromiter(map(len, records), np.int64)
        listed = list(itertools.chain.from_iterable(records))
        taxids = np.array(listed, np.int64)
        self._counts.update(listed)
        self._sorter.add(as_entries(taxids + _SIGN, (self._lists.oids + np.arange(len(records))).repeat(sizes)))
        self._lists.add(sizes, taxids.astype("<i4").tobytes())

    def write(self, table: Path, oids: Path, lists: Path) -> None:
        """The file of oids has each taxid's count and then its oids. The table says where each count lies."""
        self._lists.write(lists)
        taxids, counts = np.array(sorted(self._counts.items())).T
        firsts = counts.cumsum() - counts
        done = 0
        with oids.open("wb") as file:
            for block in self._sorter.blocks():
                starting = slice(*firsts.searchsorted([done, done + len(block)]))
                words = np.frombuffer(b"".join(block), ">u4")[1::2].astype("<u4")
                file.write(np.insert(words, firsts[starting] - done, counts[starting]).tobytes())
                done += len(block)
        offsets = 4 * (firsts + np.arange(len(firsts)))
        with _environment(table, len(taxids), 4 * len(taxids)) as environment:
            for first in range(0, len(taxids), _PAIRS):
                keys = taxids[first : first + _PAIRS].astype("<i4").view("V4").tolist()
                values = offsets[first : first + _PAIRS].astype("<u8").view("V8").tolist()
                _put(environment, b"taxid2offset", zip(keys, values, strict=True))


def _keys(seqid: SeqId) -> tuple[str, ...]:
    """Return the keys that find an id other than a gi. The first is the one that its oid lists."""
    kind, accession, name, version = seqid
    if kind in _ARCHIVES:
        label = accession.upper() or name
        return (f"{label}.{version}", label) if version else (label,)
    if kind in ("pir", "prf"):
        return (seqid.fasta,)
    label = seqid.label()
    if kind == "pdb":
        return label, accession, accession.upper()
    return (label,) if label == label.upper() else (label, label.upper())


@functools.cache
def _length(size: int) -> str:
    return chr(size) if size < _LONG_ID else struct.pack("<BI", _LONG_ID, size).decode("latin-1")


@contextlib.contextmanager
def _environment(path: Path, entries: int, key_bytes: int) -> Iterator[Any]:
    """Open a new LMDB file that has room for so many entries. The caller syncs it, with all the others."""
    size = _LEAST_MAP + 2 * _MAP_FOR_AN_ENTRY * entries + 4 * key_bytes
    try:
        with lmdb.open(str(path), size, subdir=False, lock=False, sync=False, max_dbs=3, mode=0o666) as environment:
            yield environment
    except lmdb.Error as error:
        raise OSError(str(error).rpartition(": ")[2]) from None


def _put(environment: Any, name: bytes, pairs: _Pairs) -> None:
    with environment.begin(write=True) as transaction:
        table = environment.open_db(name, transaction, dupsort=True, dupfixed=True)
        transaction.cursor(table).putmulti(pairs)
