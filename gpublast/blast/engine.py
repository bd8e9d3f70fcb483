"""The loop of a search: batches are scored slice by slice, merged, aligned in rounds and ranked.

Work units are pure, and their results are taken in a fixed order. So the output does not depend on the back end,
the threads, or how the database and the queries were cut.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from gpublast.blast.checkpoint import Bookmark
from gpublast.blast.explain import Explainer
from gpublast.blast.memory import BatchSizes, Budget
from gpublast.blast.plan import Plan
from gpublast.blast.programs.short_queries import Tasks, in_query_order
from gpublast.blast.query_batcher import Feed
from gpublast.blast.results import Round
from gpublast.blast.search_statistics import Tally
from gpublast.blast.sharing import Sharing
from gpublast.blast.stages.hit_list import Merged, Shortlist
from gpublast.blast.stages.index_join import Candidates
from gpublast.blast.stages.preliminary import Pass, Scored
from gpublast.blast.stages.query_setup import Batch, Piece
from gpublast.blast.stages.ranking import Ranking
from gpublast.blast.stages.seeding.seeders import Seeder
from gpublast.blast.stages.traceback import Aligned
from gpublast.blast.stages.traceback_units import rounds_of
from gpublast.blast.subject_ranges import Slice, slices
from gpublast.blast.subjects import Subjects, subjects_of
from gpublast.db.database import Database
from gpublast.db.portable import shared_store
from gpublast.db.store import Store
from gpublast.execution.backend_selection import Choice
from gpublast.execution.limits import allowed_cores, usual_memory
from gpublast.execution.scheduler import Scheduler, open_scheduler
from gpublast.execution.shared import Divisible, Placed, Portion, as_it_is
from gpublast.execution.units import Overfull
from gpublast.kernels.layout import CODON, HIT, Array
from gpublast.options.settings import Settings
from gpublast.options.values import backend_name, memory_limit
from gpublast.seqio.records import Records

# A unit takes about 50 ms: long enough to hide its Python, and short enough to share out and to interrupt.
_UNIT_LETTERS = 1 << 23
_UNITS_FOR_EACH_THREAD = 4
_UNITS_IN_A_PLACE = 8

Follower = Callable[["Run", Iterable[Piece], Scheduler], Iterator[Round]]


@dataclass
class _Places:
    letters: int = 0  # set by the first pass, so that a place is the same part of the database in all


@dataclass(frozen=True)
class Run:
    plan: Plan  # that reports name; each batch has its own
    tasks: Tasks
    subjects: Subjects
    sharing: Sharing
    choice: Choice
    candidates: Candidates
    threads: int
    sizes: BatchSizes
    explainer: Explainer | None = None
    keeps_letters: bool = True  # the aligned ones
    tally: Tally = field(default_factory=Tally)
    bookmark: Bookmark = field(default_factory=Bookmark)
    places: _Places = field(default_factory=_Places)

    @property
    def store(self) -> Store:
        return self.subjects.store

    def rounds(self, blocks: Iterable[Records], follow: Follower | None = None) -> Iterator[Round]:
        """The blocks start with the bookmark's first query. `follow` takes the place of `passes`."""
        feed, settings = Feed(blocks, self.tasks, self.sizes, self.bookmark), self.plan.settings
        uses_devices = settings.devices is not None or backend_name(settings) in ("cuda", "emulated")
        with contextlib.closing(self.choice), open_scheduler(self.threads, settings.scheduler, uses_devices) as pool:
            while True:
                try:
                    for found in (follow or Run.passes)(self, feed.pieces(), pool):
                        yield found
                        self._reach(found, feed)
                    break
                except Overfull as overfull:
                    feed.again(overfull.share)
                    self.bookmark.begin(self.bookmark.first, 0)
            self.tally.counts["workers"] = len(pool.workers_used)
        if self.explainer:
            self.explainer.finish()

    def _reach(self, found: Round, feed: Feed) -> None:
        """A PSI-BLAST batch is done only as a whole."""
        ends_batch = found.queries.stop == len(found.batch.ids)
        if found.iteration:
            ends_batch = found.iteration.is_last and found.numbers.stop == self.bookmark.first + self.bookmark.count
        if ends_batch:
            feed.finish()
        if ends_batch or not found.iteration:
            self.bookmark.reach(found.numbers.stop)

    def passes(self, prepared: Iterable[Piece], scheduler: Scheduler) -> Iterator[Round]:
        merged = Merged(np.empty(0, HIT))
        searches = []  # of one batch, by each task
        for piece, scored in scheduler.map_groups(self._scoring_units(iter(prepared), scheduler)):
            merged = self._merge(piece, scored, merged.hits)
            if piece.is_last:
                searches.append(self._traced(piece.batch, merged, scheduler))
                merged = Merged(np.empty(0, HIT))
            if piece.is_last and piece.ends_batch:
                yield from in_query_order(searches)
                searches = []
                self.sizes.budget.check_peak(piece.batch.ids)

    def _traced(self, batch: Batch, merged: Merged, scheduler: Scheduler) -> Iterator[Round]:
        units = self._aligning_units(batch, merged, scheduler.threads)
        del merged  # so that its hits are freed as soon as the last unit has been made
        for queries, aligned in scheduler.map_groups(units):
            yield self._rank(batch, queries, aligned)

    def _scoring_units(
        self, prepared: Iterator[Piece], scheduler: Scheduler
    ) -> Iterator[tuple[Piece, Iterable[Callable[[], Scored]]]]:
        while True:
            with self.tally.timing("prepare"):
                if (piece := next(prepared, None)) is None:
                    return
                after = self.bookmark.position_in(piece.batch.first, piece.number)
                seeder, is_indexed = self._seeder(piece) if after is not None else (None, False)
            if seeder is None or after is None:
                yield piece, ()
                continue
            scheduler.queue = self.choice.queue
            size = self._slice_letters(seeder, scheduler.threads)
            self.places.letters = self.places.letters or self._place_letters(size, scheduler.threads)
            budget, is_alone = self.sizes.budget, len(piece.batch.ids) == 1
            facts = Pass(budget.for_units, budget.for_a_result(self.threads), is_alone, bool(self.explainer))
            scoring = self.sharing.scoring(piece.batch.plan, piece.contexts, seeder, facts, is_indexed)
            yield piece, self._placed(scoring, self._slices(piece, size, is_indexed, after))

    def _placed(self, scoring: Divisible, parts: Iterable[Slice]) -> Iterator[Placed]:
        for part in parts:
            yield Placed(int(part.spans[0, 0]) // self.places.letters, Portion(scoring, part, part.letters))

    def _place_letters(self, size: int, threads: int) -> int:
        """A cluster's client hands out a few hundred tasks a second, so more threads need longer tasks."""
        letters = min(
            size * max(_UNITS_IN_A_PLACE, threads // 8), self.subjects.letters // (threads * _UNITS_FOR_EACH_THREAD)
        )
        return max(letters, 1) * (CODON if self.subjects.frames > 1 else 1)

    def _seeder(self, piece: Piece) -> tuple[Seeder, bool]:
        """It, and whether the index narrows its pass."""
        seeder = piece.batch.plan.seeding.seeder(piece.contexts)
        is_indexed = self.candidates.chosen_for(piece, seeder)
        if not is_indexed:
            self.choice.expect(seeder.seconds_for_each_letter() * self.subjects.letters / self.threads)
        return seeder, is_indexed

    def _slice_letters(self, seeder: Seeder, threads: int) -> int:
        """A slice is a core's unit. A card takes as many at once as suit it."""
        even_share = self.subjects.letters / (threads * _UNITS_FOR_EACH_THREAD)
        return int(min(seeder.slice_letters(), _UNIT_LETTERS, even_share)) + 1

    def _slices(self, piece: Piece, size: int, is_indexed: bool, after: int) -> Iterable[Slice]:
        self.tally.counts.update(passes=1, indexed=int(is_indexed))
        if not is_indexed:
            self.tally.counts["join"] += self.store.chosen_sequences
            return slices(self.subjects, size, None, after)
        with self.tally.timing("join"):
            parts = list(slices(self.subjects, size, self.candidates.ranges(piece), after))
        long = {int(part.numbers[0]) for part in parts if part.is_piece}
        self.tally.counts["join"] += len(long) + sum(len(part.numbers) for part in parts if not part.is_piece)
        return parts

    def _merge(self, piece: Piece, scored: Iterator[Scored], earlier: Array) -> Merged:
        """The hits of this pass, which for a piece include those of the pieces before it."""
        mark, batch, pile = self.bookmark, piece.batch, None
        if not piece.number:
            mark.begin(batch.first, len(batch.ids))
            mark.batch_positions = 0
        if not (piece.start or (batch.plan.iterates and piece.number)):
            mark.batch_positions += int(batch.lengths.sum() + batch.is_searched.sum())
        if self.explainer:
            self.explainer.start(piece)
        if mark.position_in(batch.first, piece.number) is None:
            hits = mark.finished.get(piece.number, earlier)
        else:
            shortlist = self._shortlist(piece, scored)
            with self.tally.timing("merge"):
                hits, pile = shortlist.finish(earlier), shortlist.pile
            if piece.start:
                del mark.finished[piece.number - 1]
            if not pile:
                mark.finished[piece.number], mark.unfinished = hits, None
        merged = Merged(hits, pile)
        if piece.is_last:
            mark.share = 1
            count = sum(map(len, merged.blocks(batch.plan, self.sizes.hits))) if pile else len(hits)
            self.sizes.held(len(batch.ids), count)
            self.tally.counts.update(merge=count, prepare=int(batch.is_searched.sum()))
            if self.explainer:
                self.explainer.show("merge", batch, hits)
        return merged

    def _shortlist(self, piece: Piece, scored: Iterator[Scored]) -> Shortlist:
        """The bookmark cannot hold a pile. So PSI-BLAST, which resumes from all its rounds' hits, has none."""
        mark, shortlist = self.bookmark, Shortlist(piece, piece.batch.plan, self.sizes.hits)
        may_spill = len(piece.batch.ids) == 1 and not (self.plan.iterates or self.explainer)
        if mark.unfinished:
            shortlist.restore(mark.unfinished[2]())
        for unit in scored:
            self.tally.add(unit.tally)
            if self.explainer:
                self.explainer.show("ungapped", piece.batch, unit.seeds, piece)
                self.explainer.show("gapped", piece.batch, unit.hits, piece)
            with self.tally.timing("merge"):
                if may_spill and shortlist.kept + len(unit.hits) > self.sizes.hits:
                    shortlist.spill()
                shortlist.add(unit)
            share = unit.end / (self.store.first_positions[-1] * self.subjects.frames)
            if shortlist.kept > self.sizes.hits and len(piece.batch.ids) > 1:
                raise Overfull(share)
            mark.unfinished = None if shortlist.pile else (piece.number, unit.end, shortlist.save)
            mark.share = 1 - piece.share * (piece.following + 1 - share)
            mark.on_step()
        return shortlist

    def _aligning_units(
        self, batch: Batch, merged: Merged, threads: int
    ) -> Iterator[tuple[range, Iterator[Callable[[], Aligned]]]]:
        align = self.sharing.aligner(batch.plan, batch.queries, self.keeps_letters, self.sizes.budget.for_units)
        done, units = max(self.bookmark.done - batch.first, 0), threads * _UNITS_FOR_EACH_THREAD
        for queries, parts in rounds_of(batch.plan, batch, merged, done, units, self.sizes.hits):
            yield queries, (functools.partial(align, hits) for hits in parts)

    def _rank(self, batch: Batch, queries: range, aligned: Iterable[Aligned]) -> Round:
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


def make_run(plan: Plan, tasks: Tasks, database: Database, store: Store) -> Run:
    """With a cluster, this process only hands out units, so it needs no device."""
    settings, subjects = plan.settings, subjects_of(store, plan.subject_code)
    budget = Budget(memory_limit(settings) or usual_memory())
    threads = budget.threads(settings.threads or allowed_cores(), settings.threads is not None)
    choice = Choice(Settings(backend="cpu") if settings.scheduler else settings, threads)
    sharing = Sharing(plan, shared_store(database) if settings.scheduler else as_it_is(store), subjects)
    candidates = Candidates(plan, store, database.name, threads)
    return Run(plan, tasks, subjects, sharing, choice, candidates, threads, BatchSizes(plan, store, budget))
