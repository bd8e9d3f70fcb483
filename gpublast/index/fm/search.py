"""Counting and locating exact patterns. Many threads may share one index."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gpublast.database.store import Group, Store
from gpublast.index.fm.part import Part, layout_for, read_only
from gpublast.kernels.cpu.fm_count import find_ranges
from gpublast.kernels.layout import Array, Sequences

if TYPE_CHECKING:
    from gpublast.runtime.backends import Backend


class FmIndex:
    """Patterns are in the database's letter codes. One that is empty, or has a code that matches nothing, counts 0."""

    def __init__(self, store: Store) -> None:
        layout = layout_for(store.alphabet.name, store.manifest.indexes["fm"]["compact"])
        self.parts = [Part(layout, _verified(group)) for group in store.fm_parts]

    def count(self, patterns: Sequences, backend: "Backend | None" = None) -> Array:
        """On a back end's devices, if it has any. The CPU takes a part that does not fit there."""
        patterns, counts = _as_compiled(patterns), np.zeros(len(patterns.starts) - 1, np.int64)
        for part in self.parts:
            counts += part.count(patterns, backend.devices if backend and len(counts) else None)
        return counts

    def locate(self, patterns: Sequences, limit: int) -> tuple[Array, Array, Array]:
        """Each pattern's whole count; and the pattern and position of up to `limit` matches of each, in that order.

        Those kept are the first rows of the first parts, so they are the same on every run, but not the leftmost.
        """
        patterns, counts = _as_compiled(patterns), np.zeros(len(patterns.starts) - 1, np.int64)
        limit, numbers, positions = min(limit, np.iinfo(np.int64).max), [], []
        for part in self.parts:
            low, high = find_ranges(part.layout, part.arrays, patterns).T
            kept = np.clip(limit - counts, 0, high - low)
            counts += high - low
            owners = np.arange(len(kept)).repeat(kept)
            found = part.positions((low + kept - kept.cumsum()).repeat(kept) + np.arange(len(owners)))
            keys = np.sort(owners << 31 | (found - part.arrays.first))
            numbers.append(owners)
            positions.append((keys & (2**31 - 1)) + part.arrays.first)
        if len(self.parts) == 1:
            return counts, numbers[0], positions[0]
        owners = np.concatenate(numbers)
        order = owners.argsort(kind="stable")
        return counts, owners[order], np.concatenate(positions)[order]


def _verified(group: Group) -> Callable[[str], Array]:
    return lambda name: group.array(name).whole()


def _as_compiled(patterns: Sequences) -> Sequences:
    return Sequences(read_only(np.ascontiguousarray(patterns.letters, np.uint8)), np.array(patterns.starts, np.int64))
