"""Counting and locating exact patterns. Many threads may share one index."""

import functools

import numpy as np

from gpublast.arrays import spread
from gpublast.db.hdf5.volume import Group
from gpublast.db.index.fm.firsts import SPARE_ROWS, first_suffixes
from gpublast.db.index.fm.part import FmPart, layout_for, read_only
from gpublast.db.index.stored import indexes_of
from gpublast.db.store import Store
from gpublast.kernels.cpu.fm.fm_count import find_ranges
from gpublast.kernels.layout import Array, Sequences


class FmIndex:
    """Patterns are in the database's letter codes. One that is empty, or has a code that matches nothing, counts 0."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.parts = [
            FmPart(layout_for(store.alphabet.name, facts["compact"]), functools.partial(_verified, group), first)
            for group, first, _, facts in indexes_of(store, "fm")["fm"]
        ]

    def count(self, patterns: Sequences) -> Array:
        """On a device, if the calling thread's unit has a seat on one."""
        patterns, counts = _as_compiled(patterns), np.zeros(len(patterns.starts) - 1, np.int64)
        for part in self.parts:
            counts += part.count(patterns)
        return counts

    def locate(self, patterns: Sequences, limit: int) -> tuple[Array, Array, Array]:
        """Each pattern's whole count; and the pattern and position of up to `limit` matches of each, in that order.

        Those kept come first by the text that follows them, however the index is cut into parts.
        """
        patterns = _as_compiled(patterns)
        limit = min(limit, self._store.first_positions[-1])
        ranges = [find_ranges(part.layout, part.arrays, patterns).T for part in self.parts]
        counts = sum((high - low for low, high in ranges), np.zeros(len(patterns.starts) - 1, np.int64))
        is_contested = (counts > limit) & (len(self.parts) > 1)
        numbers = []
        positions = []
        for part, (low, high) in zip(self.parts, ranges, strict=True):
            kept = np.where(is_contested, 0, np.minimum(high - low, limit))
            owners = np.arange(len(kept)).repeat(kept)
            found = part.positions(spread(low, low + kept))
            keys = np.sort(owners << 31 | (found - part.arrays.first))
            numbers.append(owners)
            positions.append((keys & (2**31 - 1)) + part.arrays.first)
        if len(self.parts) == 1:
            return counts, numbers[0], positions[0]
        for number in np.flatnonzero(is_contested).tolist():
            rows = (
                np.arange(low, min(high, low + limit + SPARE_ROWS))
                for low, high in (each[:, number] for each in ranges)
            )
            found = np.concatenate([part.positions(each) for part, each in zip(self.parts, rows, strict=True)])
            length = int(patterns.starts[number + 1] - patterns.starts[number]) - 1
            numbers.append(np.full(limit, number))
            positions.append(np.sort(first_suffixes(self._store, found, limit, length)))
        owners = np.concatenate(numbers)
        order = owners.argsort(kind="stable")
        return counts, owners[order], np.concatenate(positions)[order]


def _verified(group: Group, name: str) -> Array:
    """A search goes all over a part, again and again, so once it is verified its pages are not released."""
    array = group.array(name).whole()
    group.volume.is_kept |= name == "facts"  # the last that is read
    return array


def _as_compiled(patterns: Sequences) -> Sequences:
    return Sequences(read_only(np.ascontiguousarray(patterns.letters, np.uint8)), np.array(patterns.starts, np.int64))
