"""Cut the queries into batches. Each is kept until it is done, so that it can be cut again if it is too large."""

import collections
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.blast.checkpoint import Checkpoint
from gpublast.blast.memory import BatchSizes
from gpublast.blast.programs.short_queries import Tasks
from gpublast.blast.stages.query_setup import Notes, QueryChunk, longest_whole, query_chunks
from gpublast.seqio.records import Records


class QueryBatcher:
    def __init__(self, blocks: Iterable[Records], tasks: Tasks, sizes: BatchSizes, checkpoint: Checkpoint) -> None:
        """The blocks start with the checkpoint's first query."""
        self._blocks, self._tasks, self._sizes, self._notes = iter(blocks), tasks, sizes, Notes(tasks)
        self._first, self._forced = checkpoint.first, checkpoint.count
        self._waiting: collections.deque[Records] = collections.deque()
        self._begun: collections.deque[Records] = collections.deque()

    def query_chunks(self) -> Iterator[QueryChunk]:
        while records := self._batch():
            self._begun.append(records)
            self._first += len(records.titles)
            yield from query_chunks(records, self._first - len(records.titles), self._tasks, self._notes)

    def finish(self) -> None:
        """The oldest batch is done."""
        self._begun.popleft()

    def again(self, share: float) -> None:
        """Take back all that were begun, since only this share of the oldest would fit."""
        self._sizes.overflowed(len(self._begun[0].titles), share)
        self._first -= sum(len(records.titles) for records in self._begun)
        self._waiting.extendleft(reversed(self._begun))
        self._begun.clear()

    def _batch(self) -> Records | None:
        """Each batch costs a pass over the database, so one that is not full waits for the next block."""
        records = self._next_block()
        while records and (count := self._count(records)) > len(records.titles) and (more := self._next_block()):
            records = records.followed_by(more)
        self._forced = 0
        if not records or count >= len(records.titles):
            return records
        self._waiting.appendleft(records.part(count, len(records.titles)))
        return records.part(0, count)

    def _next_block(self) -> Records | None:
        return self._waiting.popleft() if self._waiting else next((b for b in self._blocks if b.titles), None)

    def _count(self, records: Records) -> int:
        """How many go in the batch, which may be more than there are. One that is searched in pieces goes alone."""
        if self._forced:
            return self._forced
        letters, queries = self._sizes.next()
        count = min(int(records.starts.searchsorted(letters)), queries)
        long = np.flatnonzero(np.diff(records.starts[: count + 1]) > longest_whole(self._tasks.usual))
        return max(int(long[0]) if len(long) else count, 1)
