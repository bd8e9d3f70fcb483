"""Look ids and taxids up in all the members of a store, each through the best index that it has."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpublast.arrays import ascending
from gpublast.db.chunks import Found, Member, StoredChunk
from gpublast.db.finding.keys import sorted_batches, spellings
from gpublast.db.ncbi import isam
from gpublast.db.ncbi.lookup_files import LookupFiles, place_of
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

if TYPE_CHECKING:
    from gpublast.db.ncbi.blast_volume import BlastVolume

_GI = b"GI|"
_ENTRY_NAME = re.compile(r"[A-Z0-9]{1,10}_[A-Z9][A-Z][A-Z0-9]{1,3}")  # UniProt's: a protein and a species
_MOST_SCANNED = 1 << 30  # bytes of headers that are read to find entry names


class _Placed(NamedTuple):
    member: Member
    first: int  # the store's number for its first sequence
    files: LookupFiles | None  # of version 5
    first_oid: int  # in those files
    volume: "BlastVolume | None"  # NCBI's, if the files beside it are still its own

    def numbered(self, found: Found) -> Found:
        """Turn the member's oids into the store's numbers."""
        found = found.within(self.member.kept)
        return found._replace(numbers=found.numbers + self.first)

    def chunks(self) -> Iterator[tuple[StoredChunk, int]]:
        firsts = itertools.accumulate((chunk.sequences for chunk in self.member.chunks), initial=self.first)
        return zip(self.member.chunks, firsts, strict=False)

    def found_in_chunks(self, keys: Array) -> Iterator[Found]:
        return (_shifted(chunk.find(keys), first) for chunk, first in self.chunks() if chunk.sequences)


class Finder:
    """All numbers are the store's, and leave out what an alias does.

    Look-up files are opened by name, and a build may replace them. A volume that has lost its own is read through.
    """

    def __init__(self, members: Sequence[Member]) -> None:
        self._members = members

    def _replaced(self) -> list[bool]:
        return [bool(member.volume and member.volume.is_replaced) for member in self._members]

    def _steadily(self, look_up: Callable[[list[_Placed]], Found]) -> Found:
        """Look up again if a build replaced some files meanwhile, whatever came of reading those."""
        while True:
            replaced = self._replaced()
            try:
                found = look_up(self._placed(replaced))
                if self._replaced() == replaced:
                    return found
            except DatabaseError:
                if self._replaced() == replaced:
                    raise

    def _placed(self, replaced: list[bool]) -> list[_Placed]:
        placed = []
        first = 0
        for member, is_replaced in zip(self._members, replaced, strict=True):
            if member.manifest.sequences:
                volume = None if is_replaced else member.volume
                files, first_oid = (place_of(volume) if volume else None) or (None, 0)
                placed.append(_Placed(member, first, files, first_oid, volume))
            first += member.manifest.sequences
        return placed

    def by_names(self, names: list[str], numbers_are_gis: bool = True) -> tuple[Found, list[str]]:
        """Find accessions, gis and full ids. Also return the key that found each name, or the last that was tried."""
        parts = []
        keys: list[str] = []
        missing = np.ones(len(names), bool)
        for spelt in spellings(numbers_are_gis):
            if keys:
                left = np.flatnonzero(missing).tolist()
                pairs = zip(left, spelt([names[place] for place in left]), strict=True)
                new = {place: key for place, key in pairs if key != keys[place]}
                for place, key in new.items():
                    keys[place] = key
                places, tried = np.array(list(new), np.int64), list(new.values())
            else:
                keys = tried = spelt(names)
                places = np.arange(len(names))
            for batch, order in sorted_batches(tried):
                found = self._steadily(functools.partial(self._by_keys, batch))
                parts.append(found._replace(keys=places[order[found.keys]]))
                missing[parts[-1].keys] = False
        places = np.array([at for at in np.flatnonzero(missing).tolist() if _ENTRY_NAME.fullmatch(keys[at].upper())])
        for batch, order in sorted_batches([keys[at].upper() for at in places]) if len(places) else ():
            parts.append(_among(self._steadily(functools.partial(self._by_entry_names, batch)), places[order]))
        return Found.joined(parts), keys

    @staticmethod
    def _by_entry_names(keys: Array, members: list[_Placed]) -> Found:
        """Version 5's look-up files lack these names, so its headers are read, unless they are too many."""
        unlisted = [(each, each.volume) for each in members if each.volume and each.files and each.files.has_ids]
        if sum(int(volume.header_offsets[-1]) for _, volume in unlisted) > _MOST_SCANNED:
            return Found.joined([])
        return Found.joined([found for placed, _ in unlisted for found in placed.found_in_chunks(keys)])

    @staticmethod
    def _by_keys(keys: Array, members: list[_Placed]) -> Found:
        is_gi = np.strings.startswith(keys, _GI)
        gis = {place: key[len(_GI) :] for place, key in zip(np.flatnonzero(is_gi), keys[is_gi].tolist(), strict=True)}
        gis = {place: digits for place, digits in gis.items() if digits.isdigit() and len(digits) < 19}
        gi_places = np.array(list(gis), np.int64)
        gi_values = np.array(list(map(int, gis.values())), np.int64)
        word_places = np.delete(np.arange(len(keys)), gi_places)
        words = keys[word_places]
        parts = []
        shared: dict[LookupFiles, list[_Placed]] = {}
        for placed in members:
            volume = placed.volume
            if volume and placed.files and placed.files.has_ids:
                shared.setdefault(placed.files, []).append(placed)
            elif volume and isam.has_index(volume, isam.IDS):
                parts.append(placed.numbered(_among(isam.find_ids(volume, words), word_places)))
            else:
                parts += placed.found_in_chunks(keys)
                continue
            if len(gi_values):
                parts.append(placed.numbered(_among(isam.find_numbers(volume, isam.GIS, gi_values), gi_places)))
        for files, group in shared.items() if len(words) else ():
            parts += _shared_out(_among(files.ids.find(words), word_places), group)
        return Found.joined(parts)

    def has_groups(self) -> bool:
        return any(each.volume and isam.has_index(each.volume, isam.GROUPS) for each in self._members)

    def by_groups(self, groups: list[int]) -> dict[int, int]:
        """Find groups of identical proteins, which only NCBI's own databases have."""
        wanted = np.array([group for group in groups if 0 <= group < 2**32], np.int64)

        def look_up(members: list[_Placed]) -> Found:
            pairs = ((placed, placed.volume) for placed in members if placed.volume and len(wanted))
            return Found.joined([each.numbered(isam.find_numbers(own, isam.GROUPS, wanted)) for each, own in pairs])

        found = self._steadily(look_up)
        return dict(zip(wanted[found.keys].tolist()[::-1], found.numbers.tolist()[::-1], strict=True))

    def _by_taxid_source(self) -> Iterator[tuple[LookupFiles | None, list[_Placed]]]:
        """Yield the members that share the same files of taxids, and with None those that have no such files."""
        replaced = self._replaced()
        groups: dict[LookupFiles | None, list[_Placed]] = {}
        for placed in self._placed(replaced):
            groups.setdefault(placed.files if placed.files and placed.files.has_taxids else None, []).append(placed)
        yield from groups.items()
        for member, before, now in zip(self._members, replaced, self._replaced(), strict=True):
            if member.volume and now != before:
                raise DatabaseError(f"{member.volume.name}: another process has just changed this database; try again")

    def taxids(self, only_kept: bool = False) -> Iterator[Array]:
        """Yield the taxids of one part after another, each in ascending order, with 0 for a defline that has none.

        As in BLAST+, those of the sequences that an alias leaves out may be among them, unless `only_kept` is given.
        """
        for files, group in self._by_taxid_source():
            if files and (not only_kept or files.sequences == sum(each.member.manifest.sequences for each in group)):
                yield files.taxids.distinct
            else:
                yield from (ascending(chunk.taxids(True)[:, 1]) for each in group for chunk, _ in each.chunks())

    def with_taxids(self, taxids: Array, given: Array, has_no_other: bool) -> Iterator[Array]:
        """Yield the sequences that have one of these taxids, and if asked no other, in no order and with repeats.

        `given` are the taxids that the user gave, whose absence is confirmed.
        """
        for files, group in self._by_taxid_source():
            if files:
                for oids in files.taxids.with_taxids(taxids, given, has_no_other):
                    yield from (each.numbers for each in _shared_out(Found(oids, oids, oids < 0), group))
                continue
            for chunk, first in (pair for placed in group for pair in placed.chunks()):
                owners, held = chunk.taxids(has_no_other or 0 in taxids).T
                is_listed = np.isin(held, taxids)
                numbers = owners[is_listed].astype(np.int64)
                yield first + (numbers[~np.isin(numbers, owners[~is_listed])] if has_no_other else numbers)

    def verify(self) -> None:
        """Check NCBI's look-up files. Our own indexes have checksums, which their chunks verify."""
        members = self._placed(self._replaced())
        for files in {placed.files: None for placed in members}:
            if files:
                files.verify()
        for placed in members:
            if placed.volume:
                isam.verify(placed.volume)


def _among(found: Found, places: Array) -> Found:
    return found._replace(keys=places[found.keys])


def _shifted(found: Found, shift: int) -> Found:
    return found._replace(numbers=found.numbers + shift)


def _shared_out(found: Found, group: list[_Placed]) -> Iterator[Found]:
    """Share rows, in the order of their oids in the look-up files, among the members that those files cover."""
    edges = found.numbers.searchsorted([(each.first_oid, each.first_oid + each.member.sequences) for each in group])
    for placed, (start, stop) in zip(group, edges.tolist(), strict=True):
        if start < stop:
            yield placed.numbered(_shifted(found.taken(slice(start, stop)), -placed.first_oid))
