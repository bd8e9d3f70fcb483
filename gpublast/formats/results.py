"""What a search yields: one result for each query, with its hits in the order of the report."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

from gpublast.blast.results import Hit, ResultBlock
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import MERGED, header_of, leading
from gpublast.seqio.records import id_of


class _Details(NamedTuple):
    """What only the writers need."""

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
    subject_titles: list[str] = field(repr=False)
    _details: _Details = field(repr=False)
    iteration: int = 1  # psiblast yields a result for each round of a query
    converged: bool = False  # this round included no new subject, so it is the query's last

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

    def to_pandas(self, *, aligned: bool = False) -> Any:
        """A pandas DataFrame with a row for each hit. With `aligned`, it has their letters too."""
        from gpublast.formats import frames

        return frames.to_pandas(lambda: frames.columns_of([self], aligned))

    def to_polars(self, *, aligned: bool = False) -> Any:
        """The same as a Polars DataFrame."""
        from gpublast.formats import frames

        return frames.to_polars(lambda: frames.columns_of([self], aligned))

    def _repr_html_(self) -> str:
        from gpublast.formats import html

        return html.framed(html.of_result(self))

    def _aligned(self, number: int) -> tuple[str, str]:
        start = self._details.columns[number]
        query, subject = self._details.rows[:, start : start + self.table["length"][number]]
        return self._details.alphabet.decode(query), self._details.alphabet.decode(subject)


def results_of(found: ResultBlock) -> list[QueryResult]:
    (numbers, which), results = found.subjects, []
    headers = found.store.titles(numbers)
    if found.store.has_seqids and any(MERGED in header for header in headers):
        headers = [header_of([leading(deflines)]) for deflines in found.store.deflines(numbers)]
    titles = list(map(headers.__getitem__, which.tolist()))
    number, converged = (found.iteration.number, found.iteration.has_converged) if found.iteration else (1, False)
    shared = found.plan.program.aligned_alphabet, found.plan.matrix.similar, found.plan.program.name
    wholes = found.batch.whole_lengths or found.batch.lengths
    for query, first, stop in zip(found.queries, found.bounds, found.bounds[1:], strict=False):
        span = slice(first, stop)
        details = _Details(found.rows, found.columns[span], *shared, int(wholes[query]))
        names = found.batch.ids[query], found.batch.titles[query]
        length, table = int(found.batch.lengths[query]), found.table[span]
        results.append(QueryResult(*names, length, table, titles[span], details, number, converged))
    return results
