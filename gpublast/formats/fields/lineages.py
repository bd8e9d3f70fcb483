"""Where subjects lie in the taxonomy's tree, for the reports that give each query a taxon."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import taxids_of

Lineage = tuple[int, ...]  # taxids, from the root down
_Place = TypeVar("_Place")
_REMEMBERED_SUBJECTS = 1 << 17  # each takes about 100 bytes


class SubjectPlaces(Generic[_Place]):
    """Gives each subject one place in the tree, which `place_of` makes from the lineages of its known taxa."""

    def __init__(self, store: Store, name: str, purpose: str, place_of: Callable[[set[Lineage]], _Place]) -> None:
        """Raise DatabaseError if the database `name` has no taxids, or if there is no tree for this `purpose`."""
        if not store.has_taxids:
            raise DatabaseError(f"{name}: it has no taxids, so no query can be assigned; format it with --taxid-map")
        self.tree = store.taxonomy.needed_tree(purpose)
        self._store = store
        self._place_of = place_of
        self._known: dict[int, _Place | None] = {}

    def of(self, numbers: list[int]) -> list[_Place | None]:
        """Return the place of each subject, or None for one with no known taxon."""
        if len(self._known) > _REMEMBERED_SUBJECTS:
            self._known.clear()
        if new := sorted(set(numbers).difference(self._known)):
            for number, deflines in zip(new, self._store.deflines(np.array(new, np.int64)), strict=True):
                lineages = set(filter(None, map(self._lineage, taxids_of(deflines))))
                self._known[number] = self._place_of(lineages) if lineages else None
        return [self._known[number] for number in numbers]

    def _lineage(self, taxid: int) -> Lineage:
        if not (lineage := self.tree.lineage(taxid)):
            self._store.taxonomy.warn_once("%s lacks taxid %d; it and any like it are left out", self.tree.path, taxid)
        return lineage


def final_tables(block: ResultBlock) -> Iterator[tuple[int, Array]]:
    """Yield each query's place in its batch and its HSPs, unless a later round of PSI-BLAST will replace them."""
    if not block.iteration or block.iteration.is_last:
        for query, (first, stop) in zip(block.queries, itertools.pairwise(block.bounds), strict=True):
            yield query, block.table[first:stop]


def shared_by_all(lineages: set[Lineage]) -> Lineage:
    """Return the common start of one or more lineages."""
    return functools.reduce(_shared, lineages)


def _shared(one: Lineage, other: Lineage) -> Lineage:
    """Once two lineages have parted, they never meet again."""
    return one[: sum(map(int.__eq__, one, other))]
