"""A database's masks: those that its alias lists by gi, or else those that NCBI's volumes hold."""

import itertools
import re

import numpy as np

from gpublast.db.masks.algorithms import OTHER, Algorithm, as_table
from gpublast.db.masks.column import Column, column_of
from gpublast.db.masks.gi_masks import GiMasks, first_gis
from gpublast.db.store import Store
from gpublast.kernels.layout import Array


class StoredMasks:
    """Volumes may number one algorithm differently. The first to have it numbers it, unless that number is taken."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._firsts = np.cumsum([0, *(member.manifest.sequences for member in store.members)])
        self._columns: list[Column | None] = []
        alias = store.members[0].alias
        self.by_gi = [GiMasks(alias.path, name, at) for at, name in enumerate(alias.gi_masks)] if alias else []
        by_key = {each.algorithm.key: each.algorithm for each in reversed(self.by_gi)}
        for member in () if self.by_gi else store.members:
            column = column_of(member.volume) if member.volume and member.chunks else None
            self._columns.append(column)
            for algorithm in column.algorithms if column else ():
                used = {each.id for each in by_key.values()}
                numbers = itertools.chain([algorithm.id], itertools.count(OTHER))
                by_key.setdefault(algorithm.key, algorithm._replace(id=next(n for n in numbers if n not in used)))
        self.algorithms = {each.id: each for each in sorted(by_key.values(), key=lambda each: each.id)}

    def table(self) -> str:
        return as_table(self.algorithms.values())

    def find(self, text: str) -> Algorithm | None:
        """Look an algorithm up as BLAST+ does: by its number, or by the name that makeblastdb gave it."""
        if re.fullmatch(r"\+?[0-9]{1,9}", text):
            return self.algorithms.get(int(text))
        return next((each for each in self.algorithms.values() if each.key == text), None)

    def ranges(self, algorithm: int, numbers: Array) -> tuple[Array, Array]:
        """For each range of these sequences, return its sequence's place in `numbers`, and a row of start and stop.

        The numbers ascend. A sequence's ranges are as they were stored, so they may overlap or be out of order.
        """
        owners = [np.empty(0, np.int64)]
        ranges = [np.empty((0, 2), np.int64)]
        edges = numbers.searchsorted(self._firsts)
        for member in np.flatnonzero(np.diff(edges)).tolist():
            if found := self._in_member(member, algorithm, numbers[edges[member] : edges[member + 1]]):
                owners.append(found[0] + edges[member])
                ranges.append(found[1])
        return np.concatenate(owners), np.concatenate(ranges)

    def _in_member(self, member: int, algorithm: int, numbers: Array) -> tuple[Array, Array] | None:
        if self.by_gi:
            return self.by_gi[algorithm].ranges(first_gis(self._store, self._store.members[member].volume, numbers))
        key = self.algorithms[algorithm].key
        column = self._columns[member]
        own = next((each for each in column.algorithms if each.key == key), None) if column else None
        return column.ranges(own.id, self._store.oids(numbers, in_member=True)) if column and own else None
