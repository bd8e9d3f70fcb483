"""The files in which version 5 looks up the ids and taxids of all a database's volumes.

They have no checksums, but come in pairs that say the same thing both ways round: .pdb and .pos for ids, and .ptf with
.pto and .pot for taxids. Every answer from the first is confirmed in the second.
"""

import functools
import itertools
import os
import re
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.arrays import ascending, batches, gather, spread
from gpublast.db.chunks import Found
from gpublast.db.hdf5.manifest import damaged
from gpublast.db.mapped import MappedFile
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.db.ncbi.lmdb_file import Rows, open_lmdb
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import own_taxids

_NEAR = 1 << 19  # oids whose records may be touched at once
_AT_ONCE = 1 << 17
_LONG_ID = 255  # in place of an id's length: four bytes of length follow
_SHORT_RECORD = 64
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


class _Records:
    """A file with a record for each oid: their count, where each one ends, and then the records."""

    def __init__(self, path: Path, item: int) -> None:
        self.file = MappedFile(path)
        data = self.file.bytes
        self.sequences = int.from_bytes(data[:8], "little")
        self.start = 8 * self.sequences + 8
        if not 8 < self.start <= len(data):
            raise damaged(path, "it has been cut short")
        self._ends = data[: self.start].view("<i8")
        self._items = (len(data) - self.start) // item
        self.file.note_touches(2, len(data))

    def ranges(self, oids: Array) -> tuple[Array, Array]:
        """Return the items at which each record starts and stops. The oids are in ascending order."""
        self.file.note_touches(len(oids), 8 * int(oids[-1] - oids[0]))
        starts = self._ends[oids] * (oids > 0)  # before the first end lies their count
        stops = self._ends[oids + 1]
        overlaps = (starts[1:] < stops[:-1]) & (oids[1:] != oids[:-1])
        if starts.min() < 0 or stops.max() > self._items or (stops < starts).any() or overlaps.any():
            raise damaged(self.file.path, "its offsets are out of order, or it has been cut short")
        return starts, stops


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
    def sequences(self) -> int:
        """Their count, or 0 if there is nothing to look up."""
        if self.has_ids:
            return self._ids.sequences
        return self._taxids_of_oids.sequences if self.has_taxids else 0

    @functools.cached_property
    def _ids(self) -> _Records:
        return _Records(self._path("os"), 1)

    @functools.cached_property
    def _taxids_of_oids(self) -> _Records:
        records = _Records(self._path("ot"), 4)
        if self.has_ids and records.sequences != self.sequences:
            raise self._disagreement("ot", "os")
        return records

    def _disagreement(self, ending: str, other: str) -> DatabaseError:
        return damaged(self._path(ending), f"it does not agree with {self._path(other).name}")

    @functools.cached_property
    def _volumes(self) -> tuple[dict[bytes, int], list[int]]:
        """The number of each volume by its name, and each one's first oid and then the total."""
        with open_lmdb(self._path("db")) as file:
            names, sizes = (dict(file.items(file.table(name))) for name in ("volname", "volinfo"))
        keys = [number.to_bytes(4, "little").rstrip(b"\0") for number in range(len(sizes))]
        firsts = list(itertools.accumulate((int.from_bytes(sizes.get(key, b""), "little") for key in keys), initial=0))
        if not names.keys() == sizes.keys() == set(keys) or firsts[-1] != self.sequences:
            raise self._disagreement("db", "os" if self.has_ids else "ot")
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
            raise damaged(self._path("db"), f"it does not agree with {volume.file('in').name}")
        return None

    def _describes(self, volume: BlastVolume, first: int) -> bool:
        oids = ascending(np.linspace(0, volume.sequences - 1, _SAMPLED).astype(np.int64))
        records = volume.deflines(oids)
        if not self.has_ids:
            owners, taxids = self._taxids_of(first + oids)
            wanted = {(at, taxid) for at, each in enumerate(records) for one in each for taxid in own_taxids(one)}
            return set(zip(owners.tolist(), taxids.tolist(), strict=True)) == wanted
        for start, stop, deflines in zip(*self._ids.ranges(first + oids), records, strict=True):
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
            raise self._disagreement("db", "os")
        parts = _nearby(rows.values)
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
                raise self._disagreement("db", "os")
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

    @functools.cached_property
    def _lists(self) -> tuple[Array, Array, MappedFile]:
        """Every taxid in ascending order, the word at which each one's list starts and the last ends, and the lists."""
        with open_lmdb(self._path("tf")) as file:
            rows = list(file.scan(file.table("taxid2offset"), "<i8"))
        lists = MappedFile(self._path("to"))
        if any(each.keys.itemsize != 4 for each in rows):
            raise damaged(self._path("tf"), "a key is no taxid")
        taxids = np.concatenate([each.keys.view("<i4") for each in rows])
        order = taxids.argsort()
        offsets = np.append(np.concatenate([each.values for each in rows])[order], len(lists.bytes))
        taxids = taxids[order]
        if offsets[0] or (offsets % 4).any() or np.diff(offsets).min() < 8 or (taxids[1:] == taxids[:-1]).any():
            raise self._disagreement("tf", "to")
        return taxids, offsets // 4, lists

    @property
    def taxids(self) -> Array:
        return self._lists[0]

    def with_taxids(self, wanted: Array, given: Array, has_no_other: bool) -> Iterator[Array]:
        """Yield oids that have one of the wanted taxids, and if asked no other, in ascending batches.

        A damaged taxid would hide its list, so one oid is confirmed for each taxid beside a wanted or a given one.
        """
        taxids, offsets, _ = self._lists
        chosen = np.flatnonzero(np.isin(taxids, wanted))
        after = taxids.searchsorted(given)
        beside = np.concatenate([chosen - 1, chosen + 1, after - 1, after]).clip(0, len(taxids) - 1)
        beside = np.setdiff1d(ascending(beside), chosen, assume_unique=True)
        for _ in self._listed(beside, offsets[beside] + 2, None):
            pass
        return self._listed(chosen, offsets[chosen + 1], wanted if has_no_other else None)

    def _listed(self, chosen: Array, stops: Array, only: Array | None) -> Iterator[Array]:
        """Yield the oids in these lists as far as these words, less those with a taxid that is not among `only`."""
        taxids, offsets, file = self._lists
        words = file.bytes.view("<u4")
        starts = offsets[chosen] + 1
        counts = -(-(stops - starts) // _AT_ONCE)  # a long list is read in pieces
        lists = chosen.repeat(counts)
        starts = starts.repeat(counts) + spread(0 * counts, counts) * _AT_ONCE
        stops = np.minimum(stops.repeat(counts), starts + _AT_ONCE)
        costs = np.minimum(np.diff(starts, append=stops[-1:]) // 32, _AT_ONCE // 16) + stops - starts  # with pages
        for part in batches(np.append(0, costs.cumsum()), _AT_ONCE):
            some = lists[part]
            file.note_ranges(4 * starts[part], 4 * stops[part])
            if (words[offsets[some]] != offsets[some + 1] - offsets[some] - 1).any():
                raise self._disagreement("to", "tf")
            places = spread(starts[part], stops[part])
            owners = some.repeat(stops[part] - starts[part])
            oids = words[places].astype(np.int64)
            if oids.max() >= self.sequences or ((words[places - 1] >= oids) & (places > offsets[owners] + 1)).any():
                raise damaged(file.path, "a list of sequences is out of order")
            order = oids.argsort(kind="stable")
            oids = oids[order]
            claimed = taxids[owners[order]]
            yield np.concatenate([self._having(oids[near], claimed[near], only) for near in _nearby(oids)])

    def _having(self, oids: Array, claimed: Array, only: Array | None) -> Array:
        is_new = np.diff(oids, prepend=-1) != 0
        distinct: Array = oids[is_new]
        owners, held = self._taxids_of(distinct)
        pairs = owners << 32 | held.view(np.uint32)
        pairs.sort(kind="stable")
        claims = (is_new.cumsum() - 1) << 32 | claimed.view(np.uint32)
        if not len(pairs) or (pairs.take(pairs.searchsorted(claims), mode="clip") != claims).any():
            names = " and ".join(self._path(ending).name for ending in ("tf", "ot"))
            raise damaged(self._path("to"), f"it does not agree with {names}")
        if only is None:
            return distinct
        kept: Array = np.delete(distinct, owners[only.take(only.searchsorted(held), mode="clip") != held])
        return kept

    def _taxids_of(self, oids: Array) -> tuple[Array, Array]:
        """Return all the taxids of these oids, and before them the place of the oid that has each."""
        records = self._taxids_of_oids
        starts, stops = records.ranges(oids)
        records.file.note_touches(len(oids), 4 * int(stops[-1] - starts[0]))
        taxids = records.file.bytes[records.start :][: 4 * stops[-1]].view("<i4")
        return np.arange(len(oids)).repeat(stops - starts), gather(taxids, starts, stops)

    def taxid_rows(self, first: int, count: int) -> Array:
        """Return rows of a sequence, counted from this oid, and one of its taxids."""
        rows = []
        for start in range(0, count, _NEAR):
            owners, taxids = self._taxids_of(first + np.arange(start, min(start + _NEAR, count)))
            rows.append(np.column_stack([(owners + start).astype(np.int32), taxids]))
        return np.concatenate(rows)

    def verify(self) -> None:
        if self.has_ids:
            with open_lmdb(self._path("db")) as file:
                for rows in file.scan(file.table("acc2oid"), "<i4"):
                    self.find(ascending(rows.keys))
                    self._confirmed(rows)
        for _ in self.with_taxids(self.taxids, self.taxids, False) if self.has_taxids else ():
            pass


def _nearby(oids: Array) -> Iterator[slice]:
    return batches(np.append(oids, oids[-1]), _NEAR, _AT_ONCE)


def _upper(strings: Array) -> Array:
    codes = strings.view(np.uint8)
    capitals: Array = (codes - 32 * (codes - np.uint8(ord("a")) < 26).view(np.uint8)).view(strings.dtype)
    return capitals
