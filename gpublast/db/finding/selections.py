"""Choose sequences by lists of ids or taxids, for a search or an alias. One is kept if any of its deflines is."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpublast.db.store import Selection, Store
from gpublast.db.subsets import Subset
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline, own_taxids
from gpublast.seqio.seqids import keys_for

_SEPARATOR = re.compile("[,;]")
_AT_ONCE = 1 << 12  # sequences whose deflines are made into objects
_EXAMPLES = 3


class Misses(NamedTuple):
    """What became of a list's ids."""

    listed: int
    absent: int
    examples: list[str]  # of the absent ones


def by_taxids(store: Store, taxids: Array, given: Array, is_negative: bool) -> Selection:
    """The taxids are in ascending order. As in BLAST+, a defline with no taxid has taxid 0."""
    subset = Subset(store.manifest.sequences)
    for numbers in store.finder.with_taxids(taxids, given, is_negative):
        subset.add(numbers)

    def shows(defline: Defline) -> bool:
        return any(_holds(taxids, taxid) != is_negative for taxid in own_taxids(defline))

    return Selection(subset.invert() if is_negative else subset, shows, taxids)


def by_groups(store: Store, groups: list[int], is_negative: bool) -> Selection:
    """A group of identical proteins is a whole record, so all its deflines are shown."""
    subset = Subset(store.manifest.sequences)
    subset.add(np.fromiter(store.finder.by_groups(groups).values(), np.int64))
    return Selection(subset.invert() if is_negative else subset, lambda _: True)


def by_ids(
    store: Store, batches: Iterable[list[str]], is_negative: bool, splits: bool = False
) -> tuple[Selection, Misses]:
    """A bare number is a local id here, and not a gi. `splits` takes A,B for two ids, unless a sequence has that one.

    Keys are kept only for the sequences with several ids, whose deflines they choose among, and only as hashes.
    """
    subset = Subset(store.manifest.sequences)
    doubtful = Subset(store.manifest.sequences if is_negative else 0)
    hashes = [np.empty(0, np.int64)]
    misses = Misses(0, 0, [])

    def look_up(names: list[str]) -> list[str]:
        found, keys = store.finder.by_names(names, numbers_are_gis=False)
        shared = found.taken(~found.is_sole)
        subset.add(found.numbers[found.is_sole] if is_negative else found.numbers)
        if is_negative:
            doubtful.add(shared.numbers)
        hashes.append(np.fromiter((hash(_folded(keys[at])) for at in shared.keys.tolist()), np.int64))
        return [names[at] for at in np.flatnonzero(np.bincount(found.keys, minlength=len(names)) == 0).tolist()]

    for names in batches:
        absent = look_up(names)
        listed = len(names)
        if splits and (joined := list(filter(_SEPARATOR.search, absent))):
            parts = [part for name in joined for part in _SEPARATOR.split(name) if part]
            absent = [name for name in absent if not _SEPARATOR.search(name)] + look_up(parts)
            listed += len(parts) - len(joined)
        misses = Misses(misses.listed + listed, misses.absent + len(absent), [*misses.examples, *absent][:_EXAMPLES])
    keys = _Keys(np.sort(np.concatenate(hashes)))
    if not is_negative:
        return Selection(subset, keys.lists), misses
    for numbers in doubtful.batches(_AT_ONCE):
        subset.add(numbers[[not any(map(keys.leaves, deflines)) for deflines in store.deflines(numbers)]])
    return Selection(subset.invert(), keys.leaves), misses


class _Keys(NamedTuple):
    hashes: Array

    def _has_any(self, keys: Iterable[str]) -> bool:
        return any(_holds(self.hashes, hash(key)) for key in keys)

    def lists(self, defline: Defline) -> bool:
        return any(self._has_any(seqid.keys) for seqid in defline.ids)

    def leaves(self, defline: Defline) -> bool:
        """BLAST+ leaves a defline out for its gi, or else only if all its other ids are listed."""
        others = [self._has_any(seqid.keys) for seqid in defline.ids if seqid.kind != "gi"]
        return not self._has_any([f"GI|{defline.gi}"]) and not (others and all(others))


def _folded(key: str) -> str:
    """Return a key as `SeqId.keys` has it, if it was found as it was typed."""
    return key if key == key.upper() else keys_for(key)[0]


def _holds(ordered: Array, value: int) -> bool:
    at = ordered.searchsorted(value)
    return bool(at < len(ordered) and ordered[at] == value)
