"""What a search yields: one result for each query, with its hits in the order of the report."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, overload

from gpublast.blast.results import Hit, ResultBlock
from gpublast.formats.fields.query_hsps import QueryHsps, split_by_query
from gpublast.formats.fields.subject_taxa import SubjectTaxa, TaxidReader
from gpublast.kernels.layout import Array


@dataclass(frozen=True, eq=False)
class QueryResult:
    """Iterate over it for `Hit`s, or take `table`, a record array of their numbers, which makes no objects."""

    query_id: str
    query_title: str
    query_length: int
    table: Array = field(repr=False)
    _hsps: QueryHsps = field(repr=False)
    _taxa: SubjectTaxa = field(repr=False)
    iteration: int = 1  # psiblast yields a result for each round of a query
    converged: bool = False  # this round included no new subject, so it is the query's last

    @functools.cached_property
    def subject_titles(self) -> list[str]:
        """The title of each hit's subject."""
        return list(self._hsps.titles)

    def __len__(self) -> int:
        return len(self.table)

    @overload
    def __getitem__(self, number: int) -> Hit: ...

    @overload
    def __getitem__(self, number: slice) -> list[Hit]: ...

    def __getitem__(self, number: int | slice) -> Hit | list[Hit]:
        if isinstance(number, slice):
            return [self[each] for each in range(len(self))[number]]
        return self._hsps.hit(number)

    def __iter__(self) -> Iterator[Hit]:
        return map(self._hsps.hit, range(len(self)))

    def to_pandas(self, *, aligned: bool = False) -> Any:
        """Return a pandas DataFrame with a row for each hit. With `aligned`, it has their letters too."""
        from gpublast.formats import frames

        return frames.to_pandas(lambda: frames.columns_of([(self._hsps, self._taxa)], aligned))

    def to_polars(self, *, aligned: bool = False) -> Any:
        """Return the same table as a Polars DataFrame."""
        from gpublast.formats import frames

        return frames.to_polars(lambda: frames.columns_of([(self._hsps, self._taxa)], aligned))

    def _repr_html_(self) -> str:
        from gpublast.formats import html

        return html.framed(html.of_query(self._hsps))


def results_of(block: ResultBlock, reader: TaxidReader) -> list[QueryResult]:
    """Return a result for each of a block's queries."""
    results = []
    taxids = reader.of(block)
    for each, (first, stop) in zip(split_by_query(block), itertools.pairwise(block.bounds), strict=True):
        query = (each.query_id, each.query_title, each.query_length)
        taxa = SubjectTaxa(taxids[first:stop], block.store.taxonomy)
        results.append(QueryResult(*query, each.table, each, taxa, each.iteration, each.converged))
    return results


def last_rounds(results: Iterable[QueryResult]) -> Iterator[QueryResult]:
    """Leave out all but the last of each query's PSI-BLAST rounds."""
    for result, following in itertools.pairwise(itertools.chain(results, [None])):
        if result is not None and (following is None or following.iteration == 1):
            yield result
