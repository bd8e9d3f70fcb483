"""What a search yields: one result for each query, with its hits in the order of the report."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

import numpy as np

from gpublast.blast.hsp_store import release
from gpublast.blast.results import Hit, ResultBlock
from gpublast.db.store import Store
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import MERGED, header_of, leading
from gpublast.seqio.records import id_of

_TITLES_READ_AT_ONCE = 1 << 15  # a lone query with more hits than this gets its titles only as they are used
_PAGE = 1 << 10  # titles


class _PagedTitles:
    """The subjects' titles for a huge table of HSPs. They are read from the database a page at a time."""

    def __init__(self, store: Store, numbers: Array) -> None:
        self._store = store
        self._numbers = numbers
        self._rows = range(len(numbers))
        self._page: tuple[int, list[str]] = (-1, [])

    def __getitem__(self, row: int) -> str:
        wanted, place = divmod(self._rows[row], _PAGE)
        page, titles = self._page
        if page != wanted:
            release()  # the pages of the table and of its letters that were read since the last time
            numbers, which = np.unique(self._numbers[wanted * _PAGE : (wanted + 1) * _PAGE], return_inverse=True)
            titles = _titles(self._store, numbers, which)
            self._page = (wanted, titles)
        return titles[place]

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, self._rows)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the titles themselves, since an open database cannot be."""
        return list, (list(self),)


class _Details(NamedTuple):
    """What a result needs to spell out its hits and to draw itself."""

    rows: Array  # aligned letters, shared between results
    columns: Array  # where each hit starts in them
    alphabet: Alphabet
    similar: Array  # which pairs of letters count as positives
    program: str
    whole_length: int  # of the query, even if only a range of it was searched


@dataclass(frozen=True, eq=False)
class QueryResult:
    """Iterate over it for `Hit`s, or take `table`, a record array of their numbers, which makes no objects."""

    query_id: str
    query_title: str
    query_length: int
    table: Array = field(repr=False)
    _titles: list[str] | _PagedTitles = field(repr=False)
    _details: _Details = field(repr=False)
    iteration: int = 1  # psiblast yields a result for each round of a query
    converged: bool = False  # this round included no new subject, so it is the query's last

    @functools.cached_property
    def subject_titles(self) -> list[str]:
        """The title of each hit's subject."""
        return list(self._titles)

    def __len__(self) -> int:
        return len(self.table)

    @overload
    def __getitem__(self, number: int) -> Hit: ...

    @overload
    def __getitem__(self, number: slice) -> list[Hit]: ...

    def __getitem__(self, number: int | slice) -> Hit | list[Hit]:
        if isinstance(number, slice):
            return [self[each] for each in range(len(self))[number]]
        title = self._titles[number]
        return Hit(id_of(title), title, *self._aligned(number), *self.table[number].tolist())

    def __iter__(self) -> Iterator[Hit]:
        return (self[number] for number in range(len(self)))

    def to_pandas(self, *, aligned: bool = False) -> Any:
        """Return a pandas DataFrame with a row for each hit. With `aligned`, it has their letters too."""
        from gpublast.formats import frames

        return frames.to_pandas(lambda: frames.columns_of([self], aligned))

    def to_polars(self, *, aligned: bool = False) -> Any:
        """Return the same table as a Polars DataFrame."""
        from gpublast.formats import frames

        return frames.to_polars(lambda: frames.columns_of([self], aligned))

    def _repr_html_(self) -> str:
        from gpublast.formats import html

        return html.framed(html.of_result(self))

    def _aligned(self, number: int) -> tuple[str, str]:
        start = self._details.columns[number]
        query, subject = self._details.rows[:, start : start + self.table["length"][number]]
        return self._details.alphabet.decode(query), self._details.alphabet.decode(subject)


def results_of(block: ResultBlock) -> list[QueryResult]:
    """Return a result for each of a block's queries."""
    is_huge = len(block.queries) == 1 and len(block.table) > _TITLES_READ_AT_ONCE
    titles = [] if is_huge else _titles(block.store, *block.subjects)
    iteration = block.iteration.number if block.iteration else 1
    has_converged = block.iteration.has_converged if block.iteration else False
    program = block.plan.program
    similar = block.plan.matrix.similar
    batch = block.batch
    whole_lengths = batch.whole_lengths or batch.lengths
    results = []
    for query, span in zip(block.queries, map(slice, block.bounds, block.bounds[1:]), strict=True):
        table = block.table[span]
        its_titles = _PagedTitles(block.store, table["subject_number"]) if is_huge else titles[span]
        whole_length = int(whole_lengths[query])
        details = _Details(
            block.rows, block.columns[span], program.aligned_alphabet, similar, program.name, whole_length
        )
        of_query = batch.ids[query], batch.titles[query], int(batch.lengths[query])
        results.append(QueryResult(*of_query, table, its_titles, details, iteration, has_converged))
    return results


def _titles(store: Store, numbers: Array, which: Array) -> list[str]:
    """Return the title of subject `numbers[n]` for each n in `which`. A merged record gives its leading defline."""
    headers = store.titles(numbers)
    if store.has_seqids and any(MERGED in header for header in headers):
        headers = [header_of([leading(deflines)]) for deflines in store.deflines(numbers)]
    return list(map(headers.__getitem__, which.tolist()))
