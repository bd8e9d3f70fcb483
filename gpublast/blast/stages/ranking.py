"""Rank the alignments of whole queries, and make the block of results that the writers read."""

import functools
import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from gpublast.arrays import batches
from gpublast.blast.hsp import SMALLEST_EVALUE
from gpublast.blast.hsp_store import HspStore, allocate, release
from gpublast.blast.memory import Budget
from gpublast.blast.results import NOTES, TABLE, ResultBlock
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.stages.hit_saving import reported
from gpublast.blast.stages.query_setup import Batch
from gpublast.blast.stages.traceback import ALIGNMENT, TracebackResult
from gpublast.db.store import Store
from gpublast.kernels.cpu.hsp.alignments import Lengths, Side, fill_table
from gpublast.kernels.layout import Array
from gpublast.seqio.translation import FRAMES

_COPIED_COLUMNS = 1 << 21
_MOST_HELD_COLUMNS = 1 << 25  # more go to disk whatever the memory limit; only one query can bring so many


class Ranking:
    """It takes the alignments of some neighbouring queries, unit by unit."""

    def __init__(self, batch: Batch, queries: range, store: Store, budget: Budget, tally: SearchStatistics) -> None:
        self._batch = batch
        self._queries = queries
        self._store = store
        self._budget = budget
        self._tally = tally
        self._alignments = HspStore(ALIGNMENT, budget.for_a_store)
        capacity = min(budget.for_a_store // 2, _MOST_HELD_COLUMNS)
        self._letters = [HspStore(np.uint8, capacity) for _ in ("query", "subject")]

    def add(self, result: TracebackResult) -> None:
        with self._tally.timing("rank"):
            for name in ("script_start", "script_end"):
                result.alignments[name] += len(self._letters[0])
            self._alignments.add(result.alignments)
            for letters, row in zip(self._letters, result.rows, strict=True):
                letters.extend(row.blocks())

    def finish(self) -> ResultBlock:
        batch = self._batch
        with self._tally.timing("rank"):
            ranked = reported(batch.plan, batch.queries, self._alignments, self._budget)
            block = block_of(batch, self._queries, self._store, self._alignments, ranked, self._letters)
        self._tally.counts["rank"] += len(block.table)
        return block


def block_of(
    batch: Batch, queries: range, store: Store, held: HspStore, ranked: Iterable[Array], letters: list[HspStore]
) -> ResultBlock:
    """Make a block of some of the alignments that are held. If those have gone to disk, so do the block's arrays."""
    is_on_disk = held.is_on_disk or letters[0].is_on_disk
    kinds = np.int64, TABLE, np.int64, NOTES
    owners, table, columns, notes = (allocate(len(held), kind, is_on_disk) for kind in kinds)
    rows = allocate(2 * len(letters[0]), np.uint8, is_on_disk).reshape(2, -1)
    fill = _table_filler(batch)
    count = 0
    width = 0
    for alignments, starts in _laid_out(ranked):
        span = slice(count, count + len(alignments))
        fill(alignments, owners[span], table[span], notes[span])
        columns[span] = starts[:-1]
        ranges = np.array([alignments["script_start"], alignments["script_end"]], np.int64)
        for row, its in zip(rows, letters, strict=True):
            if its:
                its.read_into(ranges[0], ranges[1], row[starts[0] : starts[-1]])
        count = span.stop
        width = int(starts[-1])
        release()
    arrays = owners[:count], table[:count], rows[:, :width], columns[:count], notes[:count]
    return ResultBlock(batch.plan, store, batch, queries, *arrays)


def _laid_out(blocks: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
    """Yield runs of alignments, with the column at which each starts if all lie end to end, and at which they end."""
    column = 0
    for block in blocks:
        starts = np.append(0, (block["script_end"] - block["script_start"]).cumsum()) + column
        for span in batches(starts, _COPIED_COLUMNS):
            yield block[span], starts[span.start : span.stop + 1]
        column = int(starts[-1])


def in_query_order(results_of_each_task: list[Iterator[ResultBlock]]) -> Iterator[ResultBlock]:
    """Join the results of a batch whose queries were shared out between tasks."""
    if len(results_of_each_task) == 1:
        return results_of_each_task[0]
    return heapq.merge(*map(_own_runs, results_of_each_task), key=lambda block: block.queries.start)


def _own_runs(blocks: Iterable[ResultBlock]) -> Iterator[ResultBlock]:
    """Yield the results of each run of neighbouring queries that were searched by these blocks' task."""
    for block in blocks:
        is_searched = block.batch.is_searched[block.queries.start : block.queries.stop]
        edges = np.flatnonzero(np.diff(is_searched, prepend=False, append=False)).tolist()
        for first, stop in itertools.islice(itertools.pairwise(edges), 0, None, 2):
            yield block.part(block.queries[first:stop], slice(block.bounds[first], block.bounds[stop]))


def _table_filler(batch: Batch) -> Callable[[Array, Array, Array, Array], None]:
    """Return what writes the owners, the table and the notes of some of this batch's alignments."""
    plan = batch.plan
    queries = Side(np.array(plan.strands, np.int64), plan.program.query_codon, int(plan.query.offset))
    frames = np.array(FRAMES[: plan.whole.subjects], np.int64)
    subjects = Side(frames, plan.program.subject_codon, int(plan.options.subjects.offset))
    lengths = Lengths(
        np.ascontiguousarray(batch.lengths, np.int64),
        np.ascontiguousarray(batch.whole_lengths or batch.lengths, np.int64),
        np.asarray(() if plan.subject_lengths is None else plan.subject_lengths, np.int64),
    )
    return functools.partial(fill_table, queries, subjects, lengths, SMALLEST_EVALUE)
