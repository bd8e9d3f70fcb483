"""The loop of a search: batches are scored slice by slice, merged, aligned in rounds and ranked.

Work units are pure, and their results are taken in a fixed order. So the output does not depend on the back end,
the threads, or how the database and the queries were cut.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.layout import Array
from gpublast.pipeline.align import Aligned, align_hits
from gpublast.pipeline.explain import Explainer
from gpublast.pipeline.hits import starts_run
from gpublast.pipeline.merge import Shortlist
from gpublast.pipeline.prepare import Batch, Contexts, batches
from gpublast.pipeline.programs import Plan
from gpublast.pipeline.rank import rank
from gpublast.pipeline.results import QueryResult
from gpublast.pipeline.score import Scored, score_slice
from gpublast.pipeline.tally import Tally
from gpublast.runtime.backends import Backend
from gpublast.runtime.scheduler import Scheduler
from gpublast.sequences.records import Records

# A unit takes about 50 ms: long enough to hide its Python, and short enough to share out and to interrupt.
_UNIT_CELLS = 1 << 34
_UNIT_SEEDS = 1 << 15
_UNIT_LETTERS = 1 << 23
_UNIT_COLUMNS = 1 << 18
_ROUND_COLUMNS = 1 << 22  # aligned letters that are held at once, unless one query has more
_UNITS_FOR_EACH_THREAD = 4


@dataclass(frozen=True)
class Run:
    plan: Plan
    store: Store
    backend: Backend
    threads: int
    tally: Tally
    explainer: Explainer | None

    def results(self, blocks: Iterable[Records]) -> Iterator[QueryResult]:
        with Scheduler(self.threads) as scheduler:
            for batch, scored in scheduler.map_groups(self._scoring_units(blocks)):
                shortlisted = self._merge(batch, scored)
                for queries, aligned in scheduler.map_groups(self._aligning_units(batch, shortlisted)):
                    yield from self._rank(batch, queries, list(aligned))
        if self.explainer:
            self.explainer.finish()

    def _scoring_units(self, blocks: Iterable[Records]) -> Iterator[tuple[Batch, Iterator[Callable[[], Scored]]]]:
        prepared = batches(blocks, self.plan)
        while True:
            with self.tally.timing("prepare"):
                if (batch := next(prepared, None)) is None:
                    return
                seeder = self.backend.seeder(batch.pieces.profile, batch.pieces.seeding)
            self.tally.counts["prepare"] += len(batch.ids)
            score = functools.partial(score_slice, self.plan, self.store, batch.pieces, seeder, bool(self.explainer))
            yield (
                batch,
                map(functools.partial, itertools.repeat(score), self.store.slices(self._slice_size(batch.pieces))),
            )

    def _slice_size(self, contexts: Contexts) -> int:
        valid = contexts.karlin["lam"] > 0
        karlin, cutoffs = contexts.karlin[valid], contexts.seeding.cutoffs[valid].clip(0)
        seeds_for_each_letter = float((karlin["length"] * karlin["k"] * np.exp(-karlin["lam"] * cutoffs)).sum())
        share = self.store.manifest.letters / (self.threads * _UNITS_FOR_EACH_THREAD)
        limits = _UNIT_CELLS / len(contexts.profile.rows), _UNIT_SEEDS / (seeds_for_each_letter + 1e-12), _UNIT_LETTERS
        return int(min(share, *limits)) + 1

    def _merge(self, batch: Batch, scored: Iterator[Scored]) -> Array:
        if self.explainer:
            self.explainer.start(batch)
        shortlist = Shortlist(batch, self.plan)
        for unit in scored:
            self.tally.add(unit.tally)
            if self.explainer and unit.seeds is not None:
                self.explainer.show("ungapped", batch, unit.seeds, in_pieces=True)
                self.explainer.show("gapped", batch, unit.hits, in_pieces=True)
            with self.tally.timing("merge"):
                shortlist.add(unit.hits)
        with self.tally.timing("merge"):
            hits = shortlist.finish()
        self.tally.counts["merge"] += len(hits)
        if self.explainer:
            self.explainer.show("merge", batch, hits)
        return hits

    def _aligning_units(self, batch: Batch, hits: Array) -> Iterator[tuple[range, list[Callable[[], Aligned]]]]:
        """Rounds of whole queries, each cut into units of whole pairs."""
        before = np.append(0, np.cumsum(hits["q_end"] - hits["q_start"] + 1))  # columns before each hit
        query_starts = hits["context"].searchsorted(np.arange(len(batch.ids) + 1))
        pair_starts = np.flatnonzero(np.append(starts_run(hits, "context", "subject"), True))
        size = min(_UNIT_COLUMNS, int(before[-1]) // (self.threads * _UNITS_FOR_EACH_THREAD) + 1)
        align = functools.partial(align_hits, self.plan, self.store, batch.queries)
        for queries in _runs(before[query_starts], _ROUND_COLUMNS):
            first, last = pair_starts.searchsorted(query_starts[[queries.start, queries.stop]])
            starts = pair_starts[first : last + 1]
            yield (
                queries,
                [functools.partial(align, hits[starts[r.start] : starts[r.stop]]) for r in _runs(before[starts], size)],
            )

    def _rank(self, batch: Batch, queries: range, aligned: list[Aligned]) -> list[QueryResult]:
        for unit in aligned:
            self.tally.add(unit.tally)
            if self.explainer:
                self.explainer.show("traceback", batch, unit.alignments)
        with self.tally.timing("rank"):
            results = rank(self.plan, self.store, batch, queries, aligned)
        self.tally.counts["rank"] += sum(map(len, results))
        return results


def _runs(before: Array, size: int) -> Iterator[range]:
    """Cut items into runs of about this cost, given the cost before each item and then the total."""
    first = 0
    while first < len(before) - 1:
        stop = min(int(before.searchsorted(before[first] + size)), len(before) - 1)
        yield range(first, stop)
        first = stop
