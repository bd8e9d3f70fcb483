"""Put results back into the order of the file, after a batch has been searched once for each of two tasks."""

import heapq
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.blast.results import ResultBlock


def in_query_order(searches: list[Iterator[ResultBlock]]) -> Iterator[ResultBlock]:
    """Join the results of one batch's searches."""
    if len(searches) == 1:
        return searches[0]
    return heapq.merge(*map(_own_runs, searches), key=lambda found: found.queries.start)


def _own_runs(blocks: Iterable[ResultBlock]) -> Iterator[ResultBlock]:
    """Yield the results of each run of neighbouring queries that this task searched."""
    for found in blocks:
        is_searched = found.batch.is_searched[found.queries.start : found.queries.stop]
        edges = np.flatnonzero(np.diff(is_searched, prepend=False, append=False)).tolist()
        for first, stop in itertools.islice(itertools.pairwise(edges), 0, None, 2):
            yield found.part(found.queries[first:stop], slice(found.bounds[first], found.bounds[stop]))
