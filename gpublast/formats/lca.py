"""Assign each query to the lowest common ancestor of its subjects' taxa."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.db.store import Store
from gpublast.db.taxonomy.tree import Tree
from gpublast.errors import DatabaseError
from gpublast.formats.results import QueryResult, results_of
from gpublast.formats.writer import Writer
from gpublast.output import as_cell
from gpublast.seqio.deflines import taxids_of

_REMEMBERED = 1 << 17  # subjects


class Assignment(NamedTuple):
    """A query's taxon. An unassigned query has taxid 0, and a rank that is not known is "N/A"."""

    query_id: str
    taxid: int
    rank: str
    name: str
    lineage: str
    subjects: int  # that were found
    placed_subjects: int  # those of them that have a taxid in the taxonomy


class LcaWriter(Writer):
    """The table of `--lca`: a row for each query."""

    shows_letters = False

    def __init__(self, assign: Callable[[QueryResult], Assignment]) -> None:
        self._assign = assign

    def text(self, found: ResultBlock, is_first: bool) -> Iterator[str]:
        if not found.iteration or found.iteration.is_last:
            yield "".join(map(self._row, results_of(found)))

    def _row(self, result: QueryResult) -> str:
        return "\t".join(as_cell(str(field)) for field in self._assign(result)) + "\n"


def assignments(results: Iterable[QueryResult], store: Store, name: str) -> Iterator[Assignment]:
    return map(assigner(store, name), _last_rounds(results))


def assigner(store: Store, name: str) -> Callable[[QueryResult], Assignment]:
    """What is missing is refused at once, before any result is asked for."""
    if not store.has_taxids:
        raise DatabaseError(f"{name}: it has no taxids, so no query can be assigned; format it with --taxid-map")
    return _Assigner(store, store.taxonomy.needed_tree("a lowest common ancestor")).assign


def _last_rounds(results: Iterable[QueryResult]) -> Iterator[QueryResult]:
    for result, following in itertools.pairwise(itertools.chain(results, [None])):
        if result is not None and (following is None or following.iteration == 1):
            yield result


class _Assigner:
    def __init__(self, store: Store, tree: Tree) -> None:
        self._store, self._taxonomy, self._tree = store, store.taxonomy, tree
        self._lineages: dict[int, list[tuple[int, ...]]] = {}  # of each subject

    def assign(self, result: QueryResult) -> Assignment:
        subjects = self._lineages_of(np.unique(result.table["subject_number"]).tolist())
        counts = len(subjects), sum(map(bool, subjects))
        lineages = {lineage for each in subjects for lineage in each}
        if not (shared := functools.reduce(_shared, lineages) if lineages else ()):
            return Assignment(result.query_id, 0, "N/A", "unassigned", "N/A", *counts)
        rank, name = self._tree.rank(shared[-1]) or "N/A", self._taxonomy.name_of(shared[-1])
        return Assignment(result.query_id, shared[-1], rank, name, self._taxonomy.spelled(shared), *counts)

    def _lineages_of(self, numbers: list[int]) -> list[list[tuple[int, ...]]]:
        if len(self._lineages) > _REMEMBERED:
            self._lineages.clear()
        new = [number for number in numbers if number not in self._lineages]
        for number, deflines in zip(new, self._store.deflines(np.array(new, np.int64)), strict=True):
            self._lineages[number] = list(filter(None, map(self._lineage, taxids_of(deflines))))
        return [self._lineages[number] for number in numbers]

    def _lineage(self, taxid: int) -> tuple[int, ...]:
        if not (lineage := self._tree.lineage(taxid)):
            self._taxonomy.warn_once("%s lacks taxid %d; it and any like it are left out", self._tree.path, taxid)
        return lineage


def _shared(one: tuple[int, ...], other: tuple[int, ...]) -> tuple[int, ...]:
    """Lineages that have parted never meet again."""
    return one[: sum(map(int.__eq__, one, other))]
