"""Cut the queries into batches. Each is kept until it is done, so that it can be cut again if it is too large."""

import collections
import itertools
import sys
from collections.abc import Iterable, Iterator

from gpublast.blast.checkpoint import Checkpoint
from gpublast.blast.duplicates.handing_out import Duplicates
from gpublast.blast.duplicates.spans import Limits, Span, SpanCutter
from gpublast.blast.hsp_store import HspStore
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.programs.short_queries import Tasks
from gpublast.blast.results import ResultBlock
from gpublast.blast.stages.hit_list import PreliminaryHitList
from gpublast.blast.stages.query_setup import Notes, QueryChunk, longest_whole
from gpublast.blast.watcher import Watcher
from gpublast.db.store import Store
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.records import Records

_USUAL_HSPS = 200  # of a query, until a batch has shown better
_CACHED_DATABASE = 1 << 30
_LARGEST_SCALE = 16
_MOST_DUPLICATES = 1 << 25  # bytes, in one span


class BatchSizes(Watcher):
    """Batches are as large as is fastest. Where each pass must read the disk, they are as large as memory allows."""

    def __init__(self, plan: Plan, store: Store, budget: Budget) -> None:
        self._budget = budget
        letters, queries = plan.seeding.batch_size
        stored = store.chosen_letters // (4 if store.alphabet is DNA else 1)
        scale = _LARGEST_SCALE if stored > min(budget.limit // 2, _CACHED_DATABASE) else 1
        columns_for_a_letter = len(plan.strands) / plan.program.query_codon
        self._letters = min(letters * scale, int(plan.seeding.most_columns(budget.for_tables) / columns_for_a_letter))
        self._queries = queries * scale
        self.duplicates = min(_MOST_DUPLICATES * scale, budget.for_a_store // 2)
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
    """It reads the file span by span. A span ends where its batch is full, or where it has too many duplicates."""

    def __init__(
        self,
        blocks: Iterable[Records],
        tasks: Tasks,
        sizes: BatchSizes,
        checkpoint: Checkpoint,
        duplicates: Duplicates,
        explained_id: str | None,
    ) -> None:
        """The blocks start with the checkpoint's first query. An explained query is searched even if not new."""
        self.is_done = False
        self._blocks = iter(blocks)
        self._tasks = tasks
        self._sizes = sizes
        self._checkpoint = checkpoint
        self._duplicates = duplicates
        self._originals = duplicates.originals
        self._explained_id = explained_id
        self._notes = Notes(tasks)
        self._next = checkpoint.first  # the number of the first query that is in no span
        self._resumed_count = checkpoint.count  # the size that the first batch must have, or 0
        self._waiting: collections.deque[Records] = collections.deque()
        self._begun: collections.deque[Span] = collections.deque()

    def query_chunks(self) -> Iterator[QueryChunk]:
        """Yield the chunks of batch after batch, until the file ends or the search must catch up with the reading."""
        self._duplicates.make_room()
        while span := self._span():
            skipped = self._resume(span)
            chunks = span.prepare(skipped, self._notes)
            if span.handed_out == len(span):
                continue
            self._begun.append(span)
            if skipped == len(span.new):
                return
            yield from chunks
            if self._duplicates.needs_room:
                return
        self.is_done = True

    def with_duplicates(self, blocks: Iterable[ResultBlock]) -> Iterator[tuple[ResultBlock, bool]]:
        """Take the results of those chunks, and yield every query's. Say of each block whether it ends its span."""
        for searched in blocks:
            yield from self._of_oldest(self._duplicates.after(searched, self._begun[0]))
        if self._begun:
            yield from self._of_oldest(self._duplicates.rest_of(self._begun[0]))

    def cut_again(self, share: float) -> None:
        """Take back all the batches that were begun, since only this share of the oldest would fit."""
        oldest = self._begun[0]
        self._sizes.overflowed(len(oldest.new), share)
        self._next = oldest.first + oldest.handed_out
        for span in reversed(self._begun):
            self._waiting.appendleft(span.records.part(span.handed_out, len(span)))
            for query in span.new:
                self._originals.forget(span.originals[query])
        self._begun.clear()
        self._checkpoint.begin(self._next)
        self.is_done = False

    def _of_oldest(self, blocks: Iterable[ResultBlock]) -> Iterator[tuple[ResultBlock, bool]]:
        span = self._begun[0]
        for block in blocks:
            ends_span = block.numbers.stop == span.first + len(span) and (
                not block.iteration or block.iteration.is_last
            )
            if ends_span:
                self._begun.popleft()
            yield block, ends_span

    def _resume(self, span: Span) -> int:
        """Pass over what was handed out before the search resumed. Return how many of the batch need no results."""
        done = self._checkpoint.done
        if self._resumed_count:
            self._checkpoint.begin(span.first, len(span.new), span.places)
        self._resumed_count = 0
        span.handed_out = min(max(done - span.first, 0), len(span))
        originals = span.searched(range(len(span.new)))
        unwanted = list(itertools.takewhile(lambda original: original.last < done, originals))
        self._originals.settle(unwanted)
        return len(unwanted)

    def _span(self) -> Span | None:
        """Each batch costs a pass over the database, so one that is not full waits for the next block."""
        cutter = SpanCutter(self._originals, self._next, self._limits(), self._explained_id)
        while records := self._next_block():
            if (count := cutter.take(records)) < len(records.titles):
                self._waiting.appendleft(records.part(count, len(records.titles)))
                break
        span = cutter.span(self._tasks)
        self._next += len(span or ())
        self._originals.upcoming = self._next if records else None
        return span

    def _limits(self) -> Limits:
        letters, queries = (sys.maxsize, self._resumed_count) if self._resumed_count else self._sizes.next()
        return Limits(letters, queries, longest_whole(self._tasks.usual), self._sizes.duplicates)

    def _next_block(self) -> Records | None:
        return self._waiting.popleft() if self._waiting else next((b for b in self._blocks if b.titles), None)
