"""What the taxonomy's files say of a taxon, and the walks up its tree."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.arrays import ascending
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

_DEEPEST = 1 << 10


class Names(NamedTuple):
    """As taxdb has them. The last two are empty where it has none."""

    scientific: str
    common: str
    blast: str
    kingdom: str


def damaged(path: Path | str, cause: str) -> DatabaseError:
    return DatabaseError(f"{path}: the taxonomy is damaged ({cause}); fetch it again")


class Tree(ABC):
    """A root is its own parent. A taxid that is not in the tree has the parent 0."""

    has_ranks = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lineages: dict[int, tuple[int, ...]] = {0: ()}

    @abstractmethod
    def parents(self, taxids: Array) -> Array: ...

    def current(self, taxids: Array) -> Array:
        """With each that was merged into another replaced by that one."""
        return taxids

    def rank(self, taxid: int) -> str | None:
        return None

    def lineage(self, taxid: int) -> tuple[int, ...]:
        """From the root down to it. Empty if it is not in the tree."""
        if taxid not in self._lineages:
            self._lineages[taxid] = self._climb(int(self.current(np.array([taxid]))[0]))
        return self._lineages[taxid]

    def _climb(self, taxid: int) -> tuple[int, ...]:
        path: list[int] = []
        while not self._lineages.get(taxid) and taxid not in path[-1:]:
            if not (parent := int(self.parents(np.array([taxid]))[0])):
                if path:
                    raise self._orphan(taxid)
                return ()
            if len(path) == _DEEPEST:
                raise self._cycle(taxid)
            path.append(taxid)
            taxid = parent
        lineage = self._lineages.get(taxid, ())
        for each in reversed(path):
            self._lineages[each] = lineage = (*lineage, each)
        return lineage

    def within(self, taxids: Array, ancestors: Array) -> Array:
        """Whether each is one of the ancestors, or descends from one."""
        taxids = self.current(taxids)
        nodes, parents = self._closure(ascending(taxids))
        above = nodes.searchsorted(np.where(parents == 0, nodes, parents))
        is_root = above == np.arange(len(nodes))
        is_within = np.isin(nodes, self.current(ancestors))
        if len(lost := parents[(parents != 0) & (parents[above] == 0)]):
            raise self._orphan(int(lost[0]))
        for _ in range(_DEEPEST.bit_length()):  # each step looks twice as far up
            is_within = is_within | is_within[above]
            above = above[above]
        if not is_root[above].all():
            raise self._cycle(int(nodes[above[is_root[above].argmin()]]))
        found: Array = is_within[nodes.searchsorted(taxids)]
        return found

    def _closure(self, new: Array) -> tuple[Array, Array]:
        """These and all their ancestors in ascending order, and the parent of each."""
        nodes = parents = np.empty(0, np.int64)
        for _ in range(_DEEPEST):
            places = nodes.searchsorted(new)
            above = self.parents(new)
            nodes = np.insert(nodes, places, new)
            parents = np.insert(parents, places, above)
            above = ascending(above[above != 0])
            if not len(new := above[nodes.take(nodes.searchsorted(above), mode="clip") != above]):
                return nodes, parents
        raise self._cycle(int(new[0]))

    def _orphan(self, taxid: int) -> DatabaseError:
        return damaged(self.path, f"taxid {taxid} has children, but is missing")

    def _cycle(self, taxid: int) -> DatabaseError:
        return damaged(self.path, f"the ancestors of taxid {taxid} lead to no root")
