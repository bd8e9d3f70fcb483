"""Keep all the rounds of PSI-BLAST's queries."""

import dataclasses
import pickle
from collections.abc import Iterator

import numpy as np

from gpublast.blast.hsp_store import HspStore
from gpublast.blast.results import ResultBlock
from gpublast.blast.stages.query_setup import Batch, known
from gpublast.db.store import Store

_SHARED = "plan", "store", "batch"


class KeptRounds:
    """The kept queries are numbered from 0. Their rounds move to a temporary file once they are many."""

    def __init__(self, store: Store, capacity: int) -> None:
        self._store = store
        self._bytes = HspStore(np.uint8, capacity)
        self._edges = [[0]]  # of each query's rounds; the last query is still to get its own

    @property
    def nbytes(self) -> int:
        return self._bytes.nbytes

    @property
    def next_number(self) -> int:
        return len(self._edges) - 1

    def add(self, block: ResultBlock) -> None:
        """Keep one more round of the query that has `next_number`."""
        assert block.iteration
        fields = {
            each.name: getattr(block, each.name) for each in dataclasses.fields(block) if each.name not in _SHARED
        }
        packed = pickle.dumps((type(block), fields, block.batch.queries, block.batch.whole_lengths))
        self._bytes.add(np.frombuffer(packed, np.uint8))
        self._edges[-1].append(len(self._bytes))
        if block.iteration.is_last:
            self._edges.append([len(self._bytes)])

    def rounds(self, number: int, batch: Batch) -> Iterator[ResultBlock]:
        """Yield a kept query's rounds as those of this batch's only query."""
        edges = np.array(self._edges[number])[:, None]
        for packed in map(self._bytes.read, edges[:-1], edges[1:]):
            kind, fields, contexts, whole_lengths = pickle.loads(packed.data)
            its = dataclasses.replace(batch, contexts=known(contexts), whole_lengths=whole_lengths)
            yield kind(plan=batch.plan, store=self._store, batch=its, **fields)
