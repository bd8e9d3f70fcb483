"""Look ids up in version 5's .pdb. It has no checksums, so every answer is confirmed in .pos."""

from pathlib import Path

import numpy as np

from gpublast.arrays import ascending
from gpublast.db.chunks import Found
from gpublast.db.hdf5.manifest import damaged
from gpublast.db.ncbi.lmdb_file import Rows, open_lmdb
from gpublast.db.ncbi.oid_records import OidRecords, disagreement, nearby
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline

_LONG_ID = 255  # in place of an id's length: four bytes of length follow
_SHORT_RECORD = 64


class IdFiles:
    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._ids = OidRecords(self._path("os"), 1)
        self.sequences = self._ids.sequences

    def _path(self, ending: str) -> Path:
        return Path(self._prefix + ending)

    def describe(self, oids: Array, records: list[list[Defline]]) -> bool:
        """Say whether these oids have the ids of these records."""
        for start, stop, deflines in zip(*self._ids.ranges(oids), records, strict=True):
            labels = {seqid.key.upper().encode() for each in deflines for seqid in each.ids if seqid.kind != "gi"}
            if labels and labels.isdisjoint(self._keys_in(start, stop)):
                return False
        return True

    def find(self, keys: Array) -> Found:
        """Look up these keys, which are in ascending order. The rows are in the order of their oids."""
        with open_lmdb(self._path("db")) as file:
            rows = Rows(*map(np.concatenate, zip(*file.find(file.table("acc2oid"), keys, "<i4"), strict=True)))
        rows, is_sole = self._confirmed(rows)
        return Found(rows.places, rows.values, is_sole).taken(rows.places >= 0)

    def _confirmed(self, rows: Rows) -> tuple[Rows, Array]:
        """Put the rows in the order of their oids, and say which sequences have only one id."""
        order = rows.values.argsort()
        rows = Rows(*(column[order] for column in rows))
        if rows.values[0] < 0 or rows.values[-1] >= self.sequences:
            raise disagreement(self._path("db"), self._path("os"))
        parts = nearby(rows.values)
        return rows, np.concatenate([self._confirm(rows.keys[part], rows.values[part]) for part in parts])

    def _confirm(self, keys: Array, oids: Array) -> Array:
        """Nearly always, a sequence's one id is the key, but for its case or its version."""
        starts, stops = self._ids.ranges(oids)
        file = self._ids.file
        firsts = np.minimum(starts + self._ids.start, len(file.bytes) - 1)
        sizes = stops - starts - 1
        file.note_touches(len(oids), int(firsts[-1] - firsts[0]))
        is_sole: Array = (file.bytes[firsts] == sizes) & (sizes < _LONG_ID)
        ids = file.strings(firsts + 1, sizes * (is_sole & (sizes < _SHORT_RECORD)))
        doubtful = np.flatnonzero(ids != keys)
        for spelt in (ids, _upper(ids)) if len(doubtful) else ():
            doubtful = doubtful[~np.strings.startswith(spelt[doubtful] + b".", keys[doubtful] + b".")]
        held: set[bytes] = set()
        last = -1
        for key, start, stop in zip(*(each[doubtful].tolist() for each in (keys, starts, stops)), strict=True):
            if start != last or start == stop:
                held = self._keys_in(start, stop)
            last = start if start < stop else -1
            if key not in held:
                raise disagreement(self._path("db"), self._path("os"))
        return is_sole

    def _keys_in(self, start: int, stop: int) -> set[bytes]:
        """Return the keys of a record's ids: whole, less a version or a chain, and less a tag, and all in capitals."""
        record = self._ids.file.map[self._ids.start + start : self._ids.start + stop]
        keys = set()
        at = 0
        while at < len(record):
            size = record[at]
            at += 1
            if size == _LONG_ID:
                size = int.from_bytes(record[at : at + 4], "little")
                at += 4
            whole = record[at : at + size]
            keys.update([whole, whole.rpartition(b".")[0], whole.partition(b"_")[0]])
            if b"|" in whole:
                keys.update(part for field in whole.split(b"|") for part in (field, field.rpartition(b".")[0]))
            at += size
        if at != len(record):
            raise damaged(self._ids.file.path, "a sequence's ids are unreadable")
        return keys | {key.upper() for key in keys}

    def verify(self) -> None:
        with open_lmdb(self._path("db")) as file:
            for rows in file.scan(file.table("acc2oid"), "<i4"):
                self.find(ascending(rows.keys))
                self._confirmed(rows)


def _upper(strings: Array) -> Array:
    codes = strings.view(np.uint8)
    capitals: Array = (codes - 32 * (codes - np.uint8(ord("a")) < 26).view(np.uint8)).view(strings.dtype)
    return capitals
