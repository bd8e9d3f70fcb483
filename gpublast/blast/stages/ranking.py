"""Rank the alignments of whole queries, and make the block of results that the writers read."""

import heapq
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.arrays import batches
from gpublast.blast.hsp import SMALLEST_EVALUE
from gpublast.blast.hsp_store import HspStore, allocate, release
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.results import NOTES, TABLE, ResultBlock
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.stages.hit_saving import reported
from gpublast.blast.stages.query_setup import Batch
from gpublast.blast.stages.traceback import ALIGNMENT, TracebackResult
from gpublast.db.store import Store
from gpublast.kernels.layout import CODON, Array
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
        """If the alignments have gone to disk, so do the block's arrays."""
        batch = self._batch
        plan = batch.plan
        is_on_disk = self._alignments.is_on_disk or self._letters[0].is_on_disk
        with self._tally.timing("rank"):
            kinds = np.int64, TABLE, np.int64, NOTES
            owners, table, columns, notes = (allocate(len(self._alignments), kind, is_on_disk) for kind in kinds)
            rows = allocate(2 * len(self._letters[0]), np.uint8, is_on_disk).reshape(2, -1)
            count = 0
            width = 0
            for alignments, starts in _laid_out(reported(plan, batch.queries, self._alignments, self._budget)):
                span = slice(count, count + len(alignments))
                owners[span] = alignments["context"] // len(plan.strands)
                table[span] = _table(alignments, owners[span], batch, plan)
                columns[span] = starts[:-1]
                notes[span] = alignments[list(NOTES.names or ())]
                for row, letters in zip(rows, self._letters, strict=True):
                    if letters:
                        row[starts[0] : starts[-1]] = letters.read(alignments["script_start"], alignments["script_end"])
                count = span.stop
                width = int(starts[-1])
                release()
        self._tally.counts["rank"] += count
        arrays = owners[:count], table[:count], rows[:, :width], columns[:count], notes[:count]
        return ResultBlock(plan, self._store, batch, self._queries, *arrays)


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


def _table(a: Array, owners: Array, batch: Batch, plan: Plan) -> Array:
    program = plan.program
    strands = plan.strands_of(a["context"])
    sequences, places = np.divmod(a["subject"], plan.whole.subjects)
    query = _positions(a["q_start"], a["q_end"], batch.lengths[owners], strands, program.query_codon)
    subject = _positions(a["s_start"], a["s_end"], a["subject_length"], np.take(FRAMES, places), program.subject_codon)
    if not program.translates_queries:  # an HSP of the query's minus strand is reported as one of the subject's
        query, subject = (np.where(strands < 0, ends[::-1], ends) for ends in (query, subject))
    query = query + plan.query.offset
    subject = subject + plan.options.subjects.offset
    lengths = a["subject_length"] if plan.subject_lengths is None else plan.subject_lengths[sequences]
    query_lengths = np.take(batch.whole_lengths or batch.lengths, owners)
    derived = {
        "subject_length": lengths,
        "subject_number": sequences,
        "evalue": np.where(a["evalue"] < SMALLEST_EVALUE, 0, a["evalue"]),
        "length": a["script_end"] - a["script_start"],
        **dict(zip(("query_start", "query_end", "subject_start", "subject_end"), (*query, *subject), strict=True)),
        "query_frame": _frames(query, query_lengths) if program.translates_queries else 0,
        "subject_frame": _frames(subject, lengths) if program.translates_subjects else 0,
    }
    table = np.empty(len(a), TABLE)
    for name in TABLE.names or ():
        table[name] = derived[name] if name in derived else a[name]
    return table


def _positions(starts: Array, ends: Array, lengths: Array, frames: Array, codon: int) -> Array:
    """Return the first and last letters of these ranges of strands or frames, counting from 1 along the sequences."""
    along: Array = np.stack([starts * codon, ends * codon - 1]) + abs(frames)
    return np.where(frames > 0, along, lengths + 1 - along)


def _frames(ends: Array, lengths: Array) -> Array:
    firsts, lasts = ends
    frames: Array = np.where(firsts < lasts, (firsts - 1) % CODON + 1, -((lengths - firsts) % CODON + 1))
    return frames
