"""Cut the queries into batches. Each is kept until it is done, so that it can be cut again if it is too large."""

import collections
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.blast.hsp_store import HspStore
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.programs.short_queries import Tasks
from gpublast.blast.results import ResultBlock
from gpublast.blast.stages.hit_list import PreliminaryHitList
from gpublast.blast.stages.query_setup import Notes, QueryChunk, longest_whole, query_chunks
from gpublast.blast.watcher import Watcher
from gpublast.db.store import Store
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.records import Records

# Bytes for each letter of a context, in its tables. The next batch's tables are made before a batch ends.
_FOR_A_BASE = 120
_FOR_A_RESIDUE = 600
_USUAL_HSPS = 200  # of a query, until a batch has shown better
_CACHED_DATABASE = 1 << 30
_LARGEST_SCALE = 16


class BatchSizes(Watcher):
    """Batches are as large as is fastest. Where each pass must read the disk, they are as large as memory allows."""

    def __init__(self, plan: Plan, store: Store, budget: Budget) -> None:
        self._budget = budget
        letters, queries = plan.seeding.batch_size
        stored = store.chosen_letters // (4 if store.alphabet is DNA else 1)
        scale = _LARGEST_SCALE if stored > min(budget.limit // 2, _CACHED_DATABASE) else 1
        columns = len(plan.strands) / plan.program.query_codon
        for_a_letter = columns * (_FOR_A_BASE if plan.program.aligned_alphabet is DNA else _FOR_A_RESIDUE)
        self._letters = min(letters * scale, int(budget.for_tables / for_a_letter))
        self._queries = queries * scale
        self._fitting = max(budget.hsps // _USUAL_HSPS, queries)  # queries whose HSPs would fit in memory

    def next(self) -> tuple[int, int]:
        """Return the most letters and the most queries for the next batch."""
        return self._letters, min(self._queries, self._fitting)

    def pass_ended(self, hit_list: PreliminaryHitList, hsps: HspStore) -> None:
        """Aim the next batch at two thirds of the HSPs that would fit, and let it grow to at most twice the size."""
        if hit_list.chunk.is_last:
            queries = len(hit_list.chunk.batch.ids)
            self._fitting = max(min(queries * self._budget.hsps * 2 // (3 * len(hsps) + 1), 2 * self._fitting), 1)

    def handed_out(self, block: ResultBlock, ends_batch: bool) -> None:
        if ends_batch:
            self._budget.check_peak(block.batch.ids)

    def overflowed(self, queries: int, share: float) -> None:
        self._fitting = max(int(queries * min(max(share, 1 / 16), 1 / 2)), 1)


class QueryBatcher:
    def __init__(self, blocks: Iterable[Records], tasks: Tasks, sizes: BatchSizes, first: int, count: int) -> None:
        """The blocks start with query number `first`. If `count` is not 0, the first batch has that many queries."""
        self.is_done = False
        self._blocks = iter(blocks)
        self._tasks = tasks
        self._sizes = sizes
        self._notes = Notes(tasks)
        self._first = first  # of the oldest batch that has been begun
        self._forced_count = count
        self._waiting: collections.deque[Records] = collections.deque()
        self._begun: collections.deque[Records] = collections.deque()

    def query_chunks(self) -> Iterator[QueryChunk]:
        first = self._first
        while records := self._batch():
            self._begun.append(records)
            yield from query_chunks(records, first, self._tasks, self._notes)
            first += len(records.titles)
        self.is_done = True

    def take_note_of(self, block: ResultBlock) -> bool:
        """Return whether these results are the last of the oldest batch, which is then let go."""
        is_last_of_query = not block.iteration or block.iteration.is_last
        ends_batch = is_last_of_query and block.numbers.stop == self._first + len(self._begun[0].titles)
        if ends_batch:
            self._first += len(self._begun.popleft().titles)
        return ends_batch

    def cut_again(self, share: float, done: int) -> None:
        """Take back all the batches that were begun, since only this share of the oldest would fit.

        The queries before number `done` are left out. They were handed out before the search resumed.
        """
        count = len(self._begun[0].titles)
        self._sizes.overflowed(count, share)
        self._begun[0] = self._begun[0].part(done - self._first, count)
        self._first = done
        self._waiting.extendleft(reversed(self._begun))
        self._begun.clear()
        self.is_done = False

    def _batch(self) -> Records | None:
        """Each batch costs a pass over the database, so one that is not full waits for the next block."""
        records = self._next_block()
        while records and (count := self._count(records)) > len(records.titles) and (more := self._next_block()):
            records = records.followed_by(more)
        self._forced_count = 0
        if not records or count >= len(records.titles):
            return records
        self._waiting.appendleft(records.part(count, len(records.titles)))
        return records.part(0, count)

    def _next_block(self) -> Records | None:
        return self._waiting.popleft() if self._waiting else next((b for b in self._blocks if b.titles), None)

    def _count(self, records: Records) -> int:
        """Return how many go in the batch, which may be more than there are. A query that has chunks goes alone."""
        if self._forced_count:
            return self._forced_count
        letters, queries = self._sizes.next()
        count = min(int(records.starts.searchsorted(letters)), queries)
        long = np.flatnonzero(np.diff(records.starts[: count + 1]) > longest_whole(self._tasks.usual))
        return max(int(long[0]) if len(long) else count, 1)
