"""Assign each query to the lowest common ancestor of its subjects' taxa."""

from collections.abc import Iterator
from typing import NamedTuple

from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock, row_ranges
from gpublast.formats.fields.lineages import Lineage, SubjectPlaces, final_tables, shared_by_all
from gpublast.formats.writer import Heading, Writer
from gpublast.kernels.layout import Array
from gpublast.output import as_cell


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
        self._assigner = Assigner(heading)

    def text(self, block: ResultBlock, is_first: bool) -> Iterator[str]:
        rows = (self._assigner.assign(block.batch.ids[query], table) for query, table in final_tables(block))
        yield "".join("\t".join(as_cell(str(field)) for field in row) + "\n" for row in rows)


class Assigner:
    def __init__(self, heading: Heading) -> None:
        """Raise DatabaseError if the taxids or the tree are missing."""
        self._places = SubjectPlaces(heading.store, heading.database.name, "a lowest common ancestor", shared_by_all)
        self._taxonomy = heading.store.taxonomy

    def assign(self, query_id: str, table: Array) -> Assignment:
        """Assign the query whose HSPs are in this table."""
        subjects = 0
        placed = 0
        shared: Lineage = ()
        for numbers in _subjects_of(table):
            subjects += len(numbers)
            if lineages := [each for each in self._places.of(numbers) if each is not None]:
                shared = shared_by_all({shared, *lineages} if placed else set(lineages))
                placed += len(lineages)
        if not shared:
            return Assignment(query_id, 0, "N/A", "unassigned", "N/A", subjects, placed)
        if len(shared) == 1 < placed:
            message = "the subjects of %s share only the root; to classify by the best of them, use --outfmt consensus"
            self._taxonomy.warn_once(message, query_id)
        taxid = shared[-1]
        rank = self._places.tree.rank(taxid) or "N/A"
        name = self._taxonomy.name_of(taxid)
        return Assignment(query_id, taxid, rank, name, self._taxonomy.spelled(shared), subjects, placed)


def _subjects_of(table: Array) -> Iterator[list[int]]:
    """Yield the subjects of one query's HSPs, each once, in short ascending lists."""
    previous = None
    for rows in row_ranges(len(table), ROWS_AS_OBJECTS):
        numbers = table["subject_number"][rows].tolist()
        yield sorted(set(numbers) - {previous})
        previous = numbers[-1]
