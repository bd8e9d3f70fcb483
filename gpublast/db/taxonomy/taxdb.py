"""The taxonomy that comes with BLAST+'s databases: names in taxdb.bti and .btd, and the tree in an SQLite file."""

import bisect
import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.arrays import ascending
from gpublast.db.taxonomy.tree import Names, Tree, damaged
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array
from gpublast.options.values import LARGEST_TAXID
from gpublast.seqio.records import decode_title

_MAGIC = 0x8739
_HEAD = 6  # words: the magic number, the count of taxa, and four spare
_NO_NAME = ("-", "unclassified")
_AT_ONCE = 900  # old versions of SQLite take under 1,000 values


class Taxdb:
    """The index has a taxid and an offset for each taxon, in order. The data has its four names, with tabs between."""

    def __init__(self, index: Path) -> None:
        words = _mapped(index)
        self._path = index.with_suffix(".btd")
        words = words[: len(words) // 4 * 4].view(">u4")
        self._data = _mapped(self._path)
        if len(words) < _HEAD or words[0] != _MAGIC or len(words) != _HEAD + 2 * int(words[1]):
            raise damaged(index, "it has been cut short, or is no index")
        self._taxids = words[_HEAD::2]
        self._offsets = words[_HEAD + 1 :: 2]
        if (self._taxids[1:] <= self._taxids[:-1]).any():
            raise damaged(index, "its taxids are out of order")

    def names(self, taxid: int) -> Names | None:
        at = bisect.bisect_left(self._taxids, taxid, key=int)
        if at == len(self._taxids) or self._taxids[at] != taxid:
            return None
        start, stop = [*self._offsets[at : at + 2].tolist(), len(self._data)][:2]
        names = decode_title(self._data[start:stop].tobytes()).replace("\n", " ").split("\t")
        if stop > len(self._data) or len(names) != len(Names._fields):
            raise damaged(self._path, f"taxid {taxid} does not have four names")
        return Names(*names[:2], *("" if name in _NO_NAME else name for name in names[2:]))


def _mapped(path: Path) -> Array:
    try:
        return np.asarray(np.memmap(path, np.uint8, "r"))
    except OSError as error:
        raise DatabaseError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise damaged(path, "it is empty") from None


class SqliteTree(Tree):
    """It has no ranks, and does not say which taxids were merged."""

    @contextlib.contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?immutable=1", uri=True)) as file:
                yield file
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise damaged(self.path, " ".join(str(error).split())) from None

    def within(self, taxids: Array, ancestors: Array) -> Array:
        """The file has an index of parents, so going down costs only as much as the ancestors have below them."""
        known = level = ascending(ancestors.astype(np.int64))
        with self._opened() as file:
            while len(level):
                query = "SELECT taxid FROM TaxidInfo WHERE typeof(taxid) = 'integer' AND parent IN"
                children = np.fromiter((taxid for (taxid,) in _rows(file, query, level)), np.int64)
                level = np.setdiff1d(ascending(children), known, assume_unique=True)
                known = np.append(known, level)
        return np.isin(taxids, known)

    def parents(self, taxids: Array) -> Array:
        wanted = taxids.tolist()
        with self._opened() as file:
            found = dict(_rows(file, "SELECT taxid, parent FROM TaxidInfo WHERE taxid IN", taxids))
        parents = [found[taxid] or taxid if taxid in found else int(taxid == 1) for taxid in wanted]
        if not all(isinstance(parent, int) and 0 <= parent <= LARGEST_TAXID for parent in parents):
            raise damaged(self.path, "a parent is no taxid")
        return np.array(parents, np.int64)


def _rows(file: sqlite3.Connection, query: str, values: Array) -> Iterator[Any]:
    """Run a query that ends in IN on these values, some at a time."""
    for first in range(0, len(values), _AT_ONCE):
        part = values[first : first + _AT_ONCE].tolist()
        yield from file.execute(f"{query} ({','.join('?' * len(part))})", part)
