"""Look taxids up in version 5's .ptf and .pto. They have no checksums, so every answer is confirmed in .pot."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.arrays import ascending, batches, gather, spread
from gpublast.db.hdf5.manifest import damaged
from gpublast.db.mapped import MappedFile
from gpublast.db.ncbi.lmdb_file import open_lmdb
from gpublast.db.ncbi.oid_records import AT_ONCE, NEAR, OidRecords, disagreement, nearby
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline, own_taxids


class TaxidFiles:
    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._records = OidRecords(self._path("ot"), 4)
        self.sequences = self._records.sequences

    def _path(self, ending: str) -> Path:
        return Path(self._prefix + ending)

    def describe(self, oids: Array, records: list[list[Defline]]) -> bool:
        """Say whether these oids have the taxids of these records."""
        owners, taxids = self._taxids_of(oids)
        wanted = {(at, taxid) for at, each in enumerate(records) for one in each for taxid in own_taxids(one)}
        return set(zip(owners.tolist(), taxids.tolist(), strict=True)) == wanted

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
            raise disagreement(self._path("tf"), self._path("to"))
        return taxids, offsets // 4, lists

    @property
    def distinct(self) -> Array:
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
        counts = -(-(stops - starts) // AT_ONCE)  # a long list is read in pieces
        lists = chosen.repeat(counts)
        starts = starts.repeat(counts) + spread(0 * counts, counts) * AT_ONCE
        stops = np.minimum(stops.repeat(counts), starts + AT_ONCE)
        costs = np.minimum(np.diff(starts, append=stops[-1:]) // 32, AT_ONCE // 16) + stops - starts  # with pages
        for part in batches(np.append(0, costs.cumsum()), AT_ONCE):
            some = lists[part]
            file.note_ranges(4 * starts[part], 4 * stops[part])
            if (words[offsets[some]] != offsets[some + 1] - offsets[some] - 1).any():
                raise disagreement(self._path("to"), self._path("tf"))
            places = spread(starts[part], stops[part])
            owners = some.repeat(stops[part] - starts[part])
            oids = words[places].astype(np.int64)
            if oids.max() >= self.sequences or ((words[places - 1] >= oids) & (places > offsets[owners] + 1)).any():
                raise damaged(file.path, "a list of sequences is out of order")
            order = oids.argsort(kind="stable")
            oids = oids[order]
            claimed = taxids[owners[order]]
            yield np.concatenate([self._having(oids[near], claimed[near], only) for near in nearby(oids)])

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
        records = self._records
        starts, stops = records.ranges(oids)
        records.file.note_touches(len(oids), 4 * int(stops[-1] - starts[0]))
        taxids = records.file.bytes[records.start :][: 4 * stops[-1]].view("<i4")
        return np.arange(len(oids)).repeat(stops - starts), gather(taxids, starts, stops)

    def rows(self, first: int, count: int) -> Array:
        """Return rows of a sequence, counted from this oid, and one of its taxids."""
        rows = []
        for start in range(0, count, NEAR):
            owners, taxids = self._taxids_of(first + np.arange(start, min(start + NEAR, count)))
            rows.append(np.column_stack([(owners + start).astype(np.int32), taxids]))
        return np.concatenate(rows)

    def verify(self) -> None:
        for _ in self.with_taxids(self.distinct, self.distinct, False):
            pass
