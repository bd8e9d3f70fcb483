"""One query's share of a result block, which Python's results, data frames and the HTML report are made from."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpublast.blast.hsp_store import release
from gpublast.blast.results import Hit, ResultBlock
from gpublast.db.store import Store
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import MERGED, header_of, leading
from gpublast.seqio.records import id_of

_TITLES_READ_AT_ONCE = 1 << 15  # a lone query with more HSPs than this gets its titles only as they are used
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
            titles = subject_titles(self._store, numbers, which)
            self._page = (wanted, titles)
        return titles[place]

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, self._rows)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the titles themselves, since an open database cannot be."""
        return list, (list(self),)


class QueryHsps(NamedTuple):
    """A query's HSPs in the order of the report. It does not refer to the search, so it can outlive it."""

    query_id: str
    query_title: str
    query_length: int
    whole_length: int  # of the query, even if only a range of it was searched
    table: Array
    titles: list[str] | _PagedTitles  # of each HSP's subject
    rows: Array  # the aligned letters, which it shares with the other queries of its block
    columns: Array  # where each HSP starts in them
    alphabet: Alphabet
    similar: Array  # which pairs of letters count as positives
    program: str
    iteration: int
    converged: bool

    def hit(self, number: int) -> Hit:
        title = self.titles[number]
        return Hit(id_of(title), title, *self.aligned(number), *self.table[number].tolist())

    def aligned(self, number: int) -> tuple[str, str]:
        """Return an HSP's aligned letters in the query and in the subject."""
        start = self.columns[number]
        query, subject = self.rows[:, start : start + self.table["length"][number]]
        return self.alphabet.decode(query), self.alphabet.decode(subject)


def split_by_query(block: ResultBlock) -> Iterator[QueryHsps]:
    is_huge = len(block.queries) == 1 and len(block.table) > _TITLES_READ_AT_ONCE
    titles = [] if is_huge else subject_titles(block.store, *block.subjects)
    batch = block.batch
    whole_lengths = batch.whole_lengths or batch.lengths
    program = block.plan.program
    similar = block.plan.matrix.similar
    for query, span in zip(block.queries, map(slice, block.bounds, block.bounds[1:]), strict=True):
        table = block.table[span]
        yield QueryHsps(
            query_id=batch.ids[query],
            query_title=batch.titles[query],
            query_length=int(batch.lengths[query]),
            whole_length=int(whole_lengths[query]),
            table=table,
            titles=_PagedTitles(block.store, table["subject_number"]) if is_huge else titles[span],
            rows=block.rows,
            columns=block.columns[span],
            alphabet=program.aligned_alphabet,
            similar=similar,
            program=program.name,
            iteration=block.iteration.number if block.iteration else 1,
            converged=block.iteration.has_converged if block.iteration else False,
        )


def subject_titles(store: Store, numbers: Array, which: Array) -> list[str]:
    """Return the title of subject `numbers[n]` for each n in `which`. A merged record gives its leading defline."""
    headers = store.titles(numbers)
    if store.has_seqids and any(MERGED in header for header in headers):
        headers = [header_of([leading(deflines)]) for deflines in store.deflines(numbers)]
    return list(map(headers.__getitem__, which.tolist()))
