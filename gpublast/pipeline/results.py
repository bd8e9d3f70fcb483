"""What a search yields: one result for each query, with its hits in the order of the report."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, overload

import numpy as np

from gpublast.kernels.layout import Array
from gpublast.sequences.alphabets import PROTEIN
from gpublast.sequences.records import id_of


class Hit(NamedTuple):
    """One alignment. Positions count from 1 and include both ends, as in BLAST+'s tables."""

    subject_id: str
    subject_title: str
    query_aligned: str
    subject_aligned: str
    subject_number: int
    subject_length: int
    evalue: float
    bit_score: float
    score: int
    query_start: int
    query_end: int
    subject_start: int
    subject_end: int
    length: int
    identities: int
    positives: int
    gaps: int
    gap_opens: int


TABLE = np.dtype(
    [(name, "f8" if kind is float else "i4") for name, kind in Hit.__annotations__.items() if kind is not str]
)


class _Details(NamedTuple):
    """What only the writers need."""

    rows: Array  # aligned letters, shared between results
    columns: Array  # where each hit starts in them
    adjustments: Array
    masked: Array  # for each query letter
    karlin: np.void


@dataclass(frozen=True, eq=False)
class QueryResult:
    """Iterate over it for `Hit`s, or take `table`, a record array of their numbers, which makes no objects."""

    query_id: str
    query_title: str
    query_length: int
    table: Array = field(repr=False)
    subject_titles: list[str] = field(repr=False)
    _details: _Details = field(repr=False)

    def __len__(self) -> int:
        return len(self.table)

    @overload
    def __getitem__(self, number: int) -> Hit: ...

    @overload
    def __getitem__(self, number: slice) -> list[Hit]: ...

    def __getitem__(self, number: int | slice) -> Hit | list[Hit]:
        if isinstance(number, slice):
            return [self[each] for each in range(len(self))[number]]
        title = self.subject_titles[number]
        return Hit(id_of(title), title, *self._aligned(number), *self.table[number].tolist())

    def __iter__(self) -> Iterator[Hit]:
        return (self[number] for number in range(len(self)))

    def _aligned(self, number: int) -> tuple[str, str]:
        start = self._details.columns[number]
        query, subject = self._details.rows[:, start : start + self.table["length"][number]]
        return PROTEIN.decode(query), PROTEIN.decode(subject)
