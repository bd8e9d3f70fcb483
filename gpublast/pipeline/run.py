"""The loop of a search: batches are scored slice by slice, merged, aligned in rounds and ranked.

Work units are pure, and their results are taken in a fixed order. So the output does not depend on the back end,
the threads, or how the database and the queries were cut.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.layout import HIT, Array
from gpublast.pipeline.align import Aligned, align_hits
from gpublast.pipeline.candidates import Candidates
from gpublast.pipeline.explain import Explainer
from gpublast.pipeline.hits import Kin, by_families, joined
from gpublast.pipeline.merge import Shortlist
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.prepare import Batch, Piece, pieces
from gpublast.pipeline.rank import rank
from gpublast.pipeline.results import Round
from gpublast.pipeline.score import Scored, score_slice
from gpublast.pipeline.seeders import Seeder
from gpublast.pipeline.slices import Slice, slices
from gpublast.pipeline.subjects import Subjects, TranslatedSubjects
from gpublast.pipeline.tally import Tally
from gpublast.runtime.choice import Choice
from gpublast.runtime.scheduler import Scheduler
from gpublast.sequences.records import Records

# A unit takes about 50 ms: long enough to hide its Python, and short enough to share out and to interrupt.
_UNIT_LETTERS = 1 << 23
_UNIT_COLUMNS = 1 << 18
_ROUND_COLUMNS = 1 << 22  # aligned letters that are held at once, unless one query has more
_UNITS_FOR_EACH_THREAD = 4
_UNITS_FOR_EACH_STREAM = 2


@dataclass
class _LastPass:
    number: int = -1
    slice_letters: int = 0


@dataclass(frozen=True)
class Run:
    plan: Plan
    store: Store
    choice: Choice
    candidates: Candidates
    threads: int
    tally: Tally
    explainer: Explainer | None
    last: _LastPass = field(default_factory=_LastPass)  # copies of a run with other plans share it

    @functools.cached_property
    def subjects(self) -> Subjects:
        code = self.plan.subject_code
        return Subjects(self.store) if code is None else TranslatedSubjects(self.store, code)

    def rounds(self, blocks: Iterable[Records]) -> Iterator[Round]:
        with self.scheduler() as scheduler:
            yield from self.passes(pieces(blocks, self.plan), scheduler)

    @contextlib.contextmanager
    def scheduler(self) -> Iterator[Scheduler]:
        """It lasts as long as the search."""
        with contextlib.closing(self.choice), Scheduler(self.threads) as scheduler:
            yield scheduler
        if self.explainer:
            self.explainer.finish()

    def passes(self, prepared: Iterable[Piece], scheduler: Scheduler) -> Iterator[Round]:
        hits = np.empty(0, HIT)
        for piece, scored in scheduler.map_groups(self._scoring_units(iter(prepared), scheduler)):
            hits = self._merge(piece, scored, hits)
            if piece.is_last:
                units, hits = self._aligning_units(piece.batch, hits), np.empty(0, HIT)
                for queries, aligned in scheduler.map_groups(units):
                    yield self._rank(piece.batch, queries, list(aligned))

    def _scoring_units(
        self, prepared: Iterator[Piece], scheduler: Scheduler
    ) -> Iterator[tuple[Piece, Iterator[Callable[[], Scored]]]]:
        for number in itertools.count(self.last.number + 1):
            with self.tally.timing("prepare"):
                if (piece := next(prepared, None)) is None:
                    return
                seeder, is_indexed = self._seeder(piece)
            self.tally.counts.update(prepare=len(piece.batch.ids) * piece.is_last, passes=1, indexed=int(is_indexed))
            if devices := self.choice.backend.devices:
                scheduler.feed(devices.streams)
            size, keep_seeds = self._slice_letters(seeder, self.last.slice_letters), bool(self.explainer)
            self.last.number, self.last.slice_letters = number, size
            score = functools.partial(score_slice, self.plan, self.subjects, piece.contexts, seeder, keep_seeds, number)
            yield piece, map(functools.partial, itertools.repeat(score), self._slices(piece, size, is_indexed))

    def _seeder(self, piece: Piece) -> tuple[Seeder, bool]:
        """It, and whether the index narrows its pass."""
        seeder = self.plan.seeding.seeder(piece.contexts, self.choice.backend)
        is_indexed = self.candidates.chosen_for(piece.contexts, seeder)
        seconds = seeder.seconds_for_each_letter() * self.subjects.letters / self.threads
        if not is_indexed and self.choice.moves_for(seconds):
            seeder = self.plan.seeding.seeder(piece.contexts, self.choice.backend)
        return seeder, is_indexed

    def _slice_letters(self, seeder: Seeder, before: int) -> int:
        """Devices keep slices from pass to pass, so for them the size changes only if it is far out."""
        backend, letters = self.choice.backend, self.subjects.letters
        size = min(seeder.slice_letters(), _UNIT_LETTERS) * backend.unit_scale
        if not backend.devices or not backend.devices.working:
            return int(min(size, letters / (self.threads * _UNITS_FOR_EACH_THREAD))) + 1
        size = min(size, letters / max(self.threads, backend.devices.streams * _UNITS_FOR_EACH_STREAM))
        return before if before / 2 <= size <= before * 4 else int(size) + 1

    def _slices(self, piece: Piece, size: int, is_indexed: bool) -> Iterable[Slice]:
        if not is_indexed:
            self.tally.counts["join"] += self.store.chosen_sequences
            return slices(self.subjects, size, None)
        with self.tally.timing("join"):
            parts = list(slices(self.subjects, size, self.candidates.ranges(piece.contexts)))
        long = {int(part.numbers[0]) for part in parts if part.is_piece}
        self.tally.counts["join"] += len(long) + sum(len(part.numbers) for part in parts if not part.is_piece)
        return parts

    def _merge(self, piece: Piece, scored: Iterator[Scored], earlier: Array) -> Array:
        if self.explainer:
            self.explainer.start(piece)
        shortlist = Shortlist(piece, self.plan)
        for unit in scored:
            self.tally.add(unit.tally)
            if self.explainer:
                self.explainer.show("ungapped", piece.batch, unit.seeds, piece)
                self.explainer.show("gapped", piece.batch, unit.hits, piece)
            with self.tally.timing("merge"):
                shortlist.add(unit)
        with self.tally.timing("merge"):
            hits = shortlist.finish(earlier)
        if piece.is_last:
            self.tally.counts["merge"] += len(hits)
            if self.explainer:
                self.explainer.show("merge", piece.batch, hits)
        return hits

    def _aligning_units(self, batch: Batch, hits: Array) -> Iterator[tuple[range, list[Callable[[], Aligned]]]]:
        """Rounds of whole queries, each cut into units of whole pairs, or of all that translation made of one."""
        kin = Kin() if self.plan.program.kin == Kin() else self.plan.whole
        hits = by_families(hits, kin)
        pairs = joined(hits["context"] // kin.contexts, hits["subject"] // kin.subjects)
        before = np.append(0, np.cumsum(hits["q_end"] - hits["q_start"] + 1))  # columns before each hit
        query_starts = (hits["context"] // len(self.plan.strands)).searchsorted(np.arange(len(batch.ids) + 1))
        pair_starts = np.flatnonzero(np.diff(pairs, prepend=-1, append=-2))
        size = min(_UNIT_COLUMNS, int(before[-1]) // (self.threads * _UNITS_FOR_EACH_THREAD) + 1)
        align = functools.partial(align_hits, self.plan, self.subjects, batch.queries)
        for queries in _runs(before[query_starts], _ROUND_COLUMNS):
            first, last = pair_starts.searchsorted(query_starts[[queries.start, queries.stop]])
            starts = pair_starts[first : last + 1]
            yield (
                queries,
                [functools.partial(align, hits[starts[r.start] : starts[r.stop]]) for r in _runs(before[starts], size)],
            )

    def _rank(self, batch: Batch, queries: range, aligned: list[Aligned]) -> Round:
        for unit in aligned:
            self.tally.add(unit.tally)
            if self.explainer:
                self.explainer.show("traceback", batch, unit.alignments)
        with self.tally.timing("rank"):
            found = rank(self.plan, self.store, batch, queries, aligned)
        self.tally.counts["rank"] += len(found.table)
        return found


def _runs(before: Array, size: int) -> Iterator[range]:
    """Cut items into runs of about this cost, given the cost before each item and then the total."""
    first = 0
    while first < len(before) - 1:
        stop = min(int(before.searchsorted(before[first] + size)), len(before) - 1)
        yield range(first, stop)
        first = stop
