"""The masks that a database's volumes hold. Only NCBI's volumes have any."""

import itertools
import re

import numpy as np

from gpublast.db.masks.algorithms import OTHER, Algorithm, as_table
from gpublast.db.masks.column import Column, column_of
from gpublast.db.store import Store
from gpublast.kernels.layout import Array


class StoredMasks:
    """Volumes may number one algorithm differently. The first to have it numbers it, unless that number is taken."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._firsts = np.cumsum([0, *(member.manifest.sequences for member in store.members)])
        self._columns: list[Column | None] = []
        by_key: dict[str, Algorithm] = {}
        for member in store.members:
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
        """Look an algorithm up as BLAST+ does: by its number, or by the name that `-mask_id` gave it."""
        if re.fullmatch(r"\+?[0-9]{1,9}", text):
            return self.algorithms.get(int(text))
        return next((each for each in self.algorithms.values() if each.key == text), None)

    def ranges(self, algorithm: int, numbers: Array) -> tuple[Array, Array]:
        """For each range of these sequences, return its sequence's place in `numbers`, and a row of start and stop.

        The numbers ascend. A sequence's ranges are as they were stored, so they may overlap or be out of order.
        """
        key = self.algorithms[algorithm].key
        owners = [np.empty(0, np.int64)]
        ranges = [np.empty((0, 2), np.int64)]
        edges = numbers.searchsorted(self._firsts)
        for member in np.flatnonzero(np.diff(edges)).tolist():
            column = self._columns[member]
            own = next((each for each in column.algorithms if each.key == key), None) if column else None
            if column and own:
                oids = self._store.oids(numbers[edges[member] : edges[member + 1]], in_member=True)
                which, rows = column.ranges(own.id, oids)
                owners.append(which + edges[member])
                ranges.append(rows)
        return np.concatenate(owners), np.concatenate(ranges)
