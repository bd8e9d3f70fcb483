"""Assign each query to the lowest common ancestor of its subjects' taxa."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock, row_ranges
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.formats.results import QueryResult
from gpublast.formats.writer import Heading, Writer
from gpublast.kernels.layout import Array
from gpublast.output import as_cell
from gpublast.seqio.deflines import taxids_of

_REMEMBERED_SUBJECTS = 1 << 17  # each takes about 100 bytes
_Lineage = tuple[int, ...]  # taxids, from the root down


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
    """Writes the table of `--lca`, which has a row for each query."""

    shows_letters = False

    def __init__(self, heading: Heading, words: list[str]) -> None:
        super().__init__(heading, words)
        self._assigner = _Assigner(heading.store, heading.database.name)

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        if block.iteration and not block.iteration.is_last:
            return
        lines = []
        for query, (first, stop) in zip(block.queries, itertools.pairwise(block.bounds), strict=True):
            assignment = self._assigner.assign(block.batch.ids[query], block.table[first:stop])
            lines.append("\t".join(as_cell(str(field)) for field in assignment) + "\n")
        yield "".join(lines)


def assignments(results: Iterable[QueryResult], store: Store, name: str) -> Iterator[Assignment]:
    """Assign each query of a search of the database `name`. If taxa are missing, that is raised before any is read."""
    assigner = _Assigner(store, name)
    return (assigner.assign(result.query_id, result.table) for result in _last_rounds(results))


def _last_rounds(results: Iterable[QueryResult]) -> Iterator[QueryResult]:
    """Leave out all but the last of each query's PSI-BLAST rounds."""
    for result, following in itertools.pairwise(itertools.chain(results, [None])):
        if result is not None and (following is None or following.iteration == 1):
            yield result


class _Assigner:
    def __init__(self, store: Store, name: str) -> None:
        if not store.has_taxids:
            raise DatabaseError(f"{name}: it has no taxids, so no query can be assigned; format it with --taxid-map")
        self._store = store
        self._taxonomy = store.taxonomy
        self._tree = store.taxonomy.needed_tree("a lowest common ancestor")
        self._known: dict[int, _Lineage | None] = {}  # by subject

    def assign(self, query_id: str, table: Array) -> Assignment:
        """Assign the query whose HSPs are in this table."""
        subjects = 0
        placed = 0
        shared = None
        for numbers in _subjects_of(table):
            lineages = [each for each in self._lineages_of(numbers) if each is not None]
            subjects += len(numbers)
            placed += len(lineages)
            shared = _shared_by_all(set(lineages) if shared is None else {shared, *lineages})
        if not shared:
            return Assignment(query_id, 0, "N/A", "unassigned", "N/A", subjects, placed)
        taxid = shared[-1]
        rank = self._tree.rank(taxid) or "N/A"
        name = self._taxonomy.name_of(taxid)
        return Assignment(query_id, taxid, rank, name, self._taxonomy.spelled(shared), subjects, placed)

    def _lineages_of(self, numbers: list[int]) -> list[_Lineage | None]:
        """Return the lineage that each subject's taxa share, or None for a subject with no known taxon."""
        if len(self._known) > _REMEMBERED_SUBJECTS:
            self._known.clear()
        new = [number for number in numbers if number not in self._known]
        for number, deflines in zip(new, self._store.deflines(np.array(new, np.int64)), strict=True):
            self._known[number] = _shared_by_all(set(filter(None, map(self._lineage, taxids_of(deflines)))))
        return [self._known[number] for number in numbers]

    def _lineage(self, taxid: int) -> _Lineage:
        if not (lineage := self._tree.lineage(taxid)):
            self._taxonomy.warn_once("%s lacks taxid %d; it and any like it are left out", self._tree.path, taxid)
        return lineage


def _subjects_of(table: Array) -> Iterator[list[int]]:
    """Yield the subjects of one query's HSPs, each once, in short ascending lists."""
    previous = None
    for rows in row_ranges(len(table), ROWS_AS_OBJECTS):
        numbers = table["subject_number"][rows].tolist()
        yield sorted(set(numbers) - {previous})
        previous = numbers[-1]


def _shared_by_all(lineages: set[_Lineage]) -> _Lineage | None:
    return functools.reduce(_shared, lineages) if lineages else None


def _shared(one: _Lineage, other: _Lineage) -> _Lineage:
    """Return the common start of two lineages. Once they have parted, they never meet again."""
    return one[: sum(map(int.__eq__, one, other))]
