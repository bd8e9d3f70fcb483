"""The loop of a search: batches are scored subject range by subject range, merged, aligned in rounds and ranked.

Work units are pure, and their results are taken in a fixed order. So the output does not depend on the back end,
the threads, or how the database and the queries were cut.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from gpublast.blast.checkpoint import Checkpoint
from gpublast.blast.explain import Explainer
from gpublast.blast.memory import BatchSizes, Budget
from gpublast.blast.plan import Plan
from gpublast.blast.programs.short_queries import Tasks
from gpublast.blast.query_batcher import QueryBatcher
from gpublast.blast.query_order import in_query_order
from gpublast.blast.results import ResultBlock
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.sharing import Sharing
from gpublast.blast.stages.hit_list import HitList, PreliminaryHitList
from gpublast.blast.stages.index_join import Candidates
from gpublast.blast.stages.preliminary import Pass, PreliminaryResult
from gpublast.blast.stages.query_setup import Batch, QueryChunk
from gpublast.blast.stages.ranking import Ranking
from gpublast.blast.stages.seeding.seeders import Seeder
from gpublast.blast.stages.traceback import TracebackResult
from gpublast.blast.stages.traceback_units import result_blocks_of
from gpublast.blast.subject_ranges import SubjectRange, subject_ranges
from gpublast.blast.subjects import Subjects, subjects_of
from gpublast.db.database import Database
from gpublast.db.portable import shared_store
from gpublast.db.store import Store
from gpublast.execution.backend_selection import BackendSelection
from gpublast.execution.limits import allowed_cores, usual_memory
from gpublast.execution.opening import open_scheduler
from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import Divisible, Placed, Portion, as_it_is
from gpublast.execution.units import BatchTooLarge
from gpublast.kernels.layout import CODON, HSP, Array
from gpublast.options.runtime import RuntimeOptions
from gpublast.seqio.records import Records

# A unit takes about 50 ms: long enough to hide its Python, and short enough to share out and to interrupt.
_UNIT_LETTERS = 1 << 23
_UNITS_FOR_EACH_THREAD = 4
_UNITS_IN_A_PLACE = 8

Follower = Callable[["Engine", Iterable[QueryChunk], Scheduler], Iterator[ResultBlock]]


@dataclass
class _Places:
    letters: int = 0  # set by the first pass, so that a place is the same part of the database in all


@dataclass(frozen=True)
class Engine:
    plan: Plan  # that reports name; each batch has its own
    tasks: Tasks
    subjects: Subjects
    sharing: Sharing
    backend_selection: BackendSelection
    candidates: Candidates
    threads: int
    sizes: BatchSizes
    explainer: Explainer | None = None
    keeps_letters: bool = True  # the aligned ones
    tally: SearchStatistics = field(default_factory=SearchStatistics)
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    places: _Places = field(default_factory=_Places)

    @property
    def store(self) -> Store:
        return self.subjects.store

    def rounds(self, blocks: Iterable[Records], follow: Follower | None = None) -> Iterator[ResultBlock]:
        """The blocks start with the checkpoint's first query. `follow` takes the place of `passes`."""
        batcher = QueryBatcher(blocks, self.tasks, self.sizes, self.checkpoint)
        with (
            contextlib.closing(self.backend_selection),
            open_scheduler(self.threads, self.plan.runtime.scheduler, self.plan.runtime.demands_devices) as pool,
        ):
            while True:
                try:
                    for found in (follow or Engine.passes)(self, batcher.query_chunks(), pool):
                        yield found
                        self._reach(found, batcher)
                    break
                except BatchTooLarge as too_large:
                    batcher.again(too_large.share)
                    self.checkpoint.begin(self.checkpoint.first, 0)
            self.tally.counts["workers"] = len(pool.workers_used)
        if self.explainer:
            self.explainer.finish()

    def _reach(self, found: ResultBlock, batcher: QueryBatcher) -> None:
        """A PSI-BLAST batch is done only as a whole."""
        ends_batch = found.queries.stop == len(found.batch.ids)
        if found.iteration:
            ends_batch = found.iteration.is_last and found.numbers.stop == self.checkpoint.first + self.checkpoint.count
        if ends_batch:
            batcher.finish()
        if ends_batch or not found.iteration:
            self.checkpoint.reach(found.numbers.stop)

    def passes(self, prepared: Iterable[QueryChunk], scheduler: Scheduler) -> Iterator[ResultBlock]:
        merged = HitList(np.empty(0, HSP))
        searches = []  # of one batch, by each task
        for chunk, scored in scheduler.map_groups(self._scoring_units(iter(prepared), scheduler)):
            merged = self._merge(chunk, scored, merged.hsps)
            if chunk.is_last:
                searches.append(self._traced(chunk.batch, merged, scheduler))
                merged = HitList(np.empty(0, HSP))
            if chunk.is_last and chunk.ends_batch:
                yield from in_query_order(searches)
                searches = []
                self.sizes.budget.check_peak(chunk.batch.ids)

    def _traced(self, batch: Batch, merged: HitList, scheduler: Scheduler) -> Iterator[ResultBlock]:
        units = self._aligning_units(batch, merged, scheduler.threads)
        del merged  # so that its HSPs are freed as soon as the last unit has been made
        for queries, aligned in scheduler.map_groups(units):
            yield self._rank(batch, queries, aligned)

    def _scoring_units(
        self, prepared: Iterator[QueryChunk], scheduler: Scheduler
    ) -> Iterator[tuple[QueryChunk, Iterable[Callable[[], PreliminaryResult]]]]:
        while True:
            with self.tally.timing("prepare"):
                if (chunk := next(prepared, None)) is None:
                    return
                after = self.checkpoint.position_in(chunk.batch.first, chunk.number)
                seeder, is_indexed = self._seeder(chunk) if after is not None else (None, False)
            if seeder is None or after is None:
                yield chunk, ()
                continue
            scheduler.queue = self.backend_selection.queue
            size = self._slice_letters(seeder, scheduler.threads)
            self.places.letters = self.places.letters or self._place_letters(size, scheduler.threads)
            budget, is_alone = self.sizes.budget, len(chunk.batch.ids) == 1
            facts = Pass(budget.for_units, budget.for_a_result(self.threads), is_alone, bool(self.explainer))
            scoring = self.sharing.scoring(chunk.batch.plan, chunk.contexts, seeder, facts, is_indexed)
            yield chunk, self._placed(scoring, self._subject_ranges(chunk, size, is_indexed, after))

    def _placed(self, scoring: Divisible, parts: Iterable[SubjectRange]) -> Iterator[Placed]:
        for part in parts:
            yield Placed(int(part.spans[0, 0]) // self.places.letters, Portion(scoring, part, part.letters))

    def _place_letters(self, size: int, threads: int) -> int:
        """A cluster's client hands out a few hundred tasks a second, so more threads need longer tasks."""
        letters = min(
            size * max(_UNITS_IN_A_PLACE, threads // 8), self.subjects.letters // (threads * _UNITS_FOR_EACH_THREAD)
        )
        return max(letters, 1) * (CODON if self.subjects.frames > 1 else 1)

    def _seeder(self, chunk: QueryChunk) -> tuple[Seeder, bool]:
        """It, and whether the index narrows its pass."""
        seeder = chunk.batch.plan.seeding.seeder(chunk.contexts)
        is_indexed = self.candidates.chosen_for(chunk, seeder)
        if not is_indexed:
            self.backend_selection.expect(seeder.seconds_for_each_letter() * self.subjects.letters / self.threads)
        return seeder, is_indexed

    def _slice_letters(self, seeder: Seeder, threads: int) -> int:
        """A subject range is a core's unit. A card takes as many at once as suit it."""
        even_share = self.subjects.letters / (threads * _UNITS_FOR_EACH_THREAD)
        return int(min(seeder.slice_letters(), _UNIT_LETTERS, even_share)) + 1

    def _subject_ranges(self, chunk: QueryChunk, size: int, is_indexed: bool, after: int) -> Iterable[SubjectRange]:
        self.tally.counts.update(passes=1, indexed=int(is_indexed))
        if not is_indexed:
            self.tally.counts["join"] += self.store.chosen_sequences
            return subject_ranges(self.subjects, size, None, after)
        with self.tally.timing("join"):
            parts = list(subject_ranges(self.subjects, size, self.candidates.ranges(chunk), after))
        long = {int(part.numbers[0]) for part in parts if part.is_subject_chunk}
        self.tally.counts["join"] += len(long) + sum(len(part.numbers) for part in parts if not part.is_subject_chunk)
        return parts

    def _merge(self, chunk: QueryChunk, scored: Iterator[PreliminaryResult], earlier: Array) -> HitList:
        """The HSPs of this pass, which for a piece include those of the pieces before it."""
        mark, batch, pile = self.checkpoint, chunk.batch, None
        if not chunk.number:
            mark.begin(batch.first, len(batch.ids))
            mark.batch_positions = 0
        if not (chunk.start or (batch.plan.iterates and chunk.number)):
            mark.batch_positions += int(batch.lengths.sum() + batch.is_searched.sum())
        if self.explainer:
            self.explainer.start(chunk)
        if mark.position_in(batch.first, chunk.number) is None:
            hsps = mark.finished.get(chunk.number, earlier)
        else:
            shortlist = self._shortlist(chunk, scored)
            with self.tally.timing("merge"):
                hsps, pile = shortlist.finish(earlier), shortlist.pile
            if chunk.start:
                del mark.finished[chunk.number - 1]
            if not pile:
                mark.finished[chunk.number], mark.unfinished = hsps, None
        merged = HitList(hsps, pile)
        if chunk.is_last:
            mark.share = 1
            count = sum(map(len, merged.blocks(batch.plan, self.sizes.hsps))) if pile else len(hsps)
            self.sizes.held(len(batch.ids), count)
            self.tally.counts.update(merge=count, prepare=int(batch.is_searched.sum()))
            if self.explainer:
                self.explainer.show("merge", batch, hsps)
        return merged

    def _shortlist(self, chunk: QueryChunk, scored: Iterator[PreliminaryResult]) -> PreliminaryHitList:
        """The checkpoint cannot hold a pile. So PSI-BLAST, which resumes from all its rounds' HSPs, has none."""
        mark, shortlist = self.checkpoint, PreliminaryHitList(chunk, chunk.batch.plan, self.sizes.hsps)
        may_spill = len(chunk.batch.ids) == 1 and not (self.plan.iterates or self.explainer)
        if mark.unfinished:
            shortlist.restore(mark.unfinished[2]())
        for unit in scored:
            self.tally.add(unit.tally)
            if self.explainer:
                self.explainer.show("ungapped", chunk.batch, unit.seeds, chunk)
                self.explainer.show("gapped", chunk.batch, unit.hsps, chunk)
            with self.tally.timing("merge"):
                if may_spill and shortlist.kept + len(unit.hsps) > self.sizes.hsps:
                    shortlist.spill()
                shortlist.add(unit)
            share = unit.end / (self.store.first_positions[-1] * self.subjects.frames)
            if shortlist.kept > self.sizes.hsps and len(chunk.batch.ids) > 1:
                raise BatchTooLarge(share)
            mark.unfinished = None if shortlist.pile else (chunk.number, unit.end, shortlist.save)
            mark.share = 1 - chunk.share * (chunk.following + 1 - share)
            mark.on_step()
        return shortlist

    def _aligning_units(
        self, batch: Batch, merged: HitList, threads: int
    ) -> Iterator[tuple[range, Iterator[Callable[[], TracebackResult]]]]:
        align = self.sharing.aligner(batch.plan, batch.queries, self.keeps_letters, self.sizes.budget.for_units)
        done, units = max(self.checkpoint.done - batch.first, 0), threads * _UNITS_FOR_EACH_THREAD
        for queries, parts in result_blocks_of(batch.plan, batch, merged, done, units, self.sizes.hsps):
            yield queries, (functools.partial(align, hsps) for hsps in parts)

    def _rank(self, batch: Batch, queries: range, aligned: Iterable[TracebackResult]) -> ResultBlock:
        ranking = Ranking(batch.plan, self.store, batch, queries, self.sizes.budget)
        for unit in aligned:
            self.tally.add(unit.tally)
            if self.explainer:
                self.explainer.show("traceback", batch, unit.alignments)
            with self.tally.timing("rank"):
                ranking.add(unit)
        with self.tally.timing("rank"):
            found = ranking.finish()
        self.tally.counts["rank"] += len(found.table)
        return found


def make_engine(plan: Plan, tasks: Tasks, database: Database, store: Store) -> Engine:
    """With a cluster, this process only hands out units, so it needs no device."""
    runtime = plan.runtime
    subjects = subjects_of(store, plan.subject_code)
    budget = Budget(runtime.max_memory or usual_memory())
    threads = budget.threads(runtime.threads or allowed_cores(), runtime.threads is not None)
    backend_selection = BackendSelection(RuntimeOptions(backend="cpu") if runtime.scheduler else runtime, threads)
    sharing = Sharing(plan, shared_store(database) if runtime.scheduler else as_it_is(store), subjects)
    candidates = Candidates(plan, store, database.name, threads)
    return Engine(
        plan, tasks, subjects, sharing, backend_selection, candidates, threads, BatchSizes(plan, store, budget)
    )
