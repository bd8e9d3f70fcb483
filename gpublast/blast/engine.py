"""The loop of a search. `Engine.search` calls the stages in order.

Work units are pure, and their results are taken in a fixed order. So the output does not depend on the back end,
the threads, or how the database and the queries were cut.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from gpublast.blast.checkpoint import Checkpoint
from gpublast.blast.duplicates.handing_out import Duplicates
from gpublast.blast.duplicates.originals import ReadAhead
from gpublast.blast.explain import Explainer
from gpublast.blast.hsp_store import HspStore
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.programs.short_queries import Tasks
from gpublast.blast.progress import Progress
from gpublast.blast.query_batcher import BatchSizes, QueryBatcher
from gpublast.blast.results import ResultBlock
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.sharing import Sharing, subjects_maker
from gpublast.blast.stages.hit_list import PreliminaryHitList
from gpublast.blast.stages.index_join import Candidates
from gpublast.blast.stages.preliminary_units import PreliminaryUnits
from gpublast.blast.stages.query_setup import Batch, QueryChunk
from gpublast.blast.stages.ranking import Ranking, in_query_order
from gpublast.blast.stages.traceback_units import traceback_units
from gpublast.blast.watcher import StatisticsWatcher, Watcher, Watchers
from gpublast.db.database import Database
from gpublast.db.mapped import allow_resident
from gpublast.db.portable import shared_store
from gpublast.db.store import Store
from gpublast.execution.backend_selection import BackendSelection
from gpublast.execution.limits import allowed_cores, usual_memory
from gpublast.execution.opening import open_scheduler
from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import as_it_is
from gpublast.execution.units import BatchTooLarge
from gpublast.options.runtime import RuntimeOptions
from gpublast.seqio.records import Records

Loop = Callable[["Engine", Iterable[QueryChunk], Scheduler], Iterator[ResultBlock]]


@dataclass(frozen=True, eq=False, repr=False)
class Engine:
    plan: Plan  # the one that a report's heading describes; each batch has its own
    tasks: Tasks
    store: Store
    budget: Budget
    threads: int
    sharing: Sharing
    backend_selection: BackendSelection
    preliminary_units: PreliminaryUnits
    tally: SearchStatistics
    keeps_letters: bool = True  # whether results have the aligned letters
    explainer: Explainer | None = None
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    progress: Progress = field(default_factory=Progress)

    def search(self, chunks: Iterable[QueryChunk], scheduler: Scheduler) -> Iterator[ResultBlock]:
        """Take batches through the stages. `query_chunks` prepares each as it is needed, mostly as a single chunk."""
        explained = self.explainer.sequences if self.explainer else None
        chunks = scheduler.local.helping(chunks)
        passes = self.preliminary_units.for_each(chunks, self.checkpoint.position_in, explained, scheduler)
        hsps = None
        results_of_each_task = []
        for (chunk, floors), preliminary_results in scheduler.map_groups(passes, _has_another_task):
            # On the workers, `PreliminarySearch` scans each subject range, and extends without gaps and then with them.
            hit_list = PreliminaryHitList(chunk, floors, self.budget)
            self._watchers.pass_started(hit_list)
            for result in preliminary_results:
                with scheduler.local.help():
                    hit_list.add(result)
                self._watchers.range_searched(hit_list, result)
            with scheduler.local.help():
                hsps = hit_list.finish(of_earlier_chunks=hsps)
            self._watchers.pass_ended(hit_list, hsps)
            if chunk.is_last:
                results_of_each_task.append(self._trace_and_rank(chunk.batch, hsps, scheduler))  # runs when read
                hsps = None
            if chunk.is_last and chunk.ends_batch:
                yield from in_query_order(results_of_each_task)
                results_of_each_task = []

    def _trace_and_rank(self, batch: Batch, hsps: HspStore, scheduler: Scheduler) -> Iterator[ResultBlock]:
        trace_back = self.sharing.tracer(batch.plan, batch.queries, self.keeps_letters, self.budget)
        units = traceback_units(batch, hsps, batch.skipped, scheduler.threads, self.budget, trace_back)
        for queries, traceback_results in scheduler.map_groups(units):
            ranking = Ranking(batch, queries, self.store, self.budget, self.tally)
            for result in traceback_results:
                self._watchers.traced(batch, result)
                ranking.add(result)
            yield ranking.finish()

    def result_blocks(
        self, records: Iterable[Records], read_ahead: ReadAhead | None, loop: Loop = search
    ) -> Iterator[ResultBlock]:
        """Batch the records, which start with the checkpoint's first query, and run the loop on the workers.

        Identical queries are searched once. PSI-BLAST has a loop of its own, which calls `search` for each iteration.
        """
        runtime = self.plan.runtime
        duplicates = Duplicates(self.plan, self.store, self.budget, self.tally, read_ahead)
        explained = self.explainer.query_id if self.explainer else None
        workers = open_scheduler(self.threads, runtime.scheduler, runtime.demands_devices)
        with contextlib.closing(self.backend_selection), workers as scheduler:
            self.budget.worker_limit = scheduler.worker_memory
            batcher = QueryBatcher(records, self.tasks, self._batch_sizes, self.checkpoint, duplicates, explained)
            while not batcher.is_done:
                try:
                    for block, ends_batch in batcher.with_duplicates(loop(self, batcher.query_chunks(), scheduler)):
                        yield block
                        self._watchers.handed_out(block, ends_batch)
                except BatchTooLarge as too_large:
                    batcher.cut_again(too_large.share)
            self.tally.counts["workers"] = len(scheduler.workers_used)
        self._watchers.search_ended()

    @functools.cached_property
    def _batch_sizes(self) -> BatchSizes:
        return BatchSizes(self.plan, self.store, self.budget)

    @functools.cached_property
    def _watchers(self) -> Watcher:
        watchers = StatisticsWatcher(self.tally), self._batch_sizes, self.explainer, self.progress, self.checkpoint
        return Watchers(filter(None, watchers))


def _has_another_task(key: tuple[QueryChunk, object]) -> bool:
    """Whether the next pass is for the same batch, as one for its short queries is."""
    return key[0].is_last and not key[0].ends_batch


def make_engine(plan: Plan, tasks: Tasks, database: Database, store: Store) -> Engine:
    """With a cluster, this process only hands out units, so it needs no device."""
    runtime = plan.runtime
    subjects = subjects_maker(plan)(store)
    budget = Budget(runtime.max_memory or usual_memory(), held=store.filter_bytes)
    threads = budget.threads(runtime.threads or allowed_cores(), runtime.threads is not None)
    allow_resident(budget.for_mapped_pages(threads))
    backend_selection = BackendSelection(RuntimeOptions(backend="cpu") if runtime.scheduler else runtime, threads)
    sharing = Sharing(plan, shared_store(database, store.has_gaps) if runtime.scheduler else as_it_is(store), subjects)
    candidates = Candidates(plan, store, database.name, threads, budget)
    tally = SearchStatistics()
    units = PreliminaryUnits(subjects, candidates, sharing, backend_selection, budget, threads, tally)
    return Engine(plan, tasks, store, budget, threads, sharing, backend_selection, units, tally)
