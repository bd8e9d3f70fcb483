"""Cut a hit list's HSPs into blocks of whole queries, and those into the work units of the traceback.

A unit has whole frame groups. A DNA pair is also cut, wherever the HSPs on either side cannot reach the same part of
the subject.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from gpublast.arrays import joined_records
from gpublast.blast.hsp import FrameGroup, joined
from gpublast.blast.hsp_store import HspStore
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.stages.preliminary_units import unit_size
from gpublast.blast.stages.query_setup import Batch
from gpublast.blast.stages.traceback import TracebackResult
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import DNA

_UNIT_COLUMNS = 1 << 18
_MANY_UNITS = 4  # for each thread; past this, larger units lose less to the GIL than they do by ending unevenly
_MAPPED_FOR_A_COLUMN = 256  # bytes, since reading a protein maps the pages around it too
_BLOCK_COLUMNS = 1 << 22  # aligned letters in a block of results, unless one query has more
_COLUMNS_IN_A_ROW = 64  # what the rest of an HSP costs to hold and to write
_FAR = np.iinfo(np.int32).max


def traceback_units(
    batch: Batch,
    hsps: HspStore,
    first_query: int,
    threads: int,
    budget: Budget,
    trace_back: Callable[[Array], TracebackResult],
) -> Iterator[tuple[range, Iterable[Callable[[], TracebackResult]]]]:
    """Yield the queries of each block of results, from `first_query` on, with that block's units."""
    contexts = len(batch.plan.strands)
    if first_query:
        hsps = hsps.where(lambda block: block["context"] // contexts >= first_query)
    costs = np.zeros(len(batch.ids), np.int64)
    for block in hsps.blocks():
        costs += np.bincount(block["context"] // contexts, _costs(block), len(costs)).astype(np.int64)
    before = _running(costs)
    query_blocks = list(_runs(before, _BLOCK_COLUMNS, first_query))
    stops = np.array([queries.stop for queries in query_blocks])
    affordable = min(int(before[-1]) // _MANY_UNITS, budget.for_units // _MAPPED_FOR_A_COLUMN) // threads
    size = unit_size(_unit_columns(batch.plan, affordable), int(before[-1]), threads)
    units = _units(batch, hsps, stops * contexts, size)
    grouped = itertools.groupby(units, lambda unit: stops.searchsorted(unit["context"][0] // contexts, "right"))
    for queries in query_blocks:
        its_units = next(grouped)[1] if before[queries.stop] > before[queries.start] else ()
        yield queries, (functools.partial(trace_back, unit) for unit in its_units)


def _unit_columns(plan: Plan, affordable: int) -> int:
    """A column of DNA is quicker to trace than one of protein, and with `max_hsps` most need not be traced.

    A unit of translated subjects may read far more letters than it aligns, so only one of proteins grows with the work.
    """
    if plan.program.subject_alphabet is not DNA:
        return min(max(affordable, _UNIT_COLUMNS), 4 * _UNIT_COLUMNS)
    if plan.program.aligned_alphabet is not DNA:
        return _UNIT_COLUMNS
    return _UNIT_COLUMNS * (16 if plan.hit_saving.max_hsps else 4)


def _units(batch: Batch, hsps: HspStore, stop_contexts: Array, size: int) -> Iterator[Array]:
    """Yield the HSPs of units that cost about `size`. No unit has HSPs on both sides of one of these contexts."""
    group = _traced_together(batch.plan)
    for block, cuts in _ending_at_cuts(batch, hsps, size):
        before = _running(_costs(block))[cuts]
        edges = (block["context"][cuts[:-1]] // group.contexts).searchsorted(stop_contexts // group.contexts)
        for first, stop in itertools.pairwise(sorted({0, *edges.tolist()})):
            for run in _runs(before[: stop + 1], size, first):
                yield block[cuts[run.start] : cuts[run.stop]]


def _ending_at_cuts(batch: Batch, hsps: HspStore, size: int) -> Iterator[tuple[Array, Array]]:
    """Yield sorted blocks, each with the places at which a unit may start or end.

    What follows a block's last cut waits for the next block, and is looked at again once it has doubled.
    """
    group = _traced_together(batch.plan)
    waiting: list[Array] = []
    unread = len(hsps)
    for block in hsps.sorted_by(lambda block: (group.keys_of(block), block["s_start"])):
        waiting.append(block)
        unread -= len(block)
        if not unread or sum(map(len, waiting)) >= 2 * len(waiting[0]):
            block = joined_records(waiting) if len(waiting) > 1 else block
            cuts = _cuts(batch, block, size)
            cuts = cuts[:-1] if unread else cuts
            waiting = [block[cuts[-1] :]]
            yield block[: cuts[-1]], cuts


def _traced_together(plan: Plan) -> FrameGroup:
    """With gaps, the E-values of a translated subject depend on the HSPs of all its frames.

    So do those of a translated query in a profile. Seq-aligns count positives by the matrix that was fitted last to
    any frame.
    """
    if plan.program.searches_profiles or plan.extender.scale > 1:
        return plan.whole
    group = plan.program.frame_group
    return group._replace(subjects=plan.whole.subjects) if plan.extender.has_gaps else group


def _cuts(batch: Batch, hsps: Array, size: int) -> Array:
    """Return where a unit may start or end, whatever HSPs follow these. They are in order of group and of start."""
    plan = batch.plan
    cuts = np.flatnonzero(np.diff(_traced_together(plan).keys_of(hsps), prepend=-1, append=-2))
    if plan.program.aligned_alphabet is not DNA or np.diff(_running(_costs(hsps))[cuts]).max() <= size:
        return cuts
    lengths = batch.queries.karlin["length"][hsps["context"]]
    pairs = np.arange(len(cuts) - 1).repeat(np.diff(cuts))
    starts, ends = plan.extender.reach(hsps, lengths, np.zeros_like(lengths))  # a short subject allows the most gaps
    earliest = starts - (hsps["s_seed"] - hsps["q_seed"]) + hsps["s_start"] - lengths  # if its seed ended the query
    reached = np.maximum.accumulate(joined(pairs, np.minimum(ends, _FAR)))
    is_apart = joined(pairs, earliest.clip(0))[1:] > reached[:-1]
    return np.flatnonzero(np.concatenate([[True], is_apart, [True]]))


def _costs(hsps: Array) -> Array:
    costs: Array = hsps["q_end"] - hsps["q_start"] + _COLUMNS_IN_A_ROW
    return costs


def _running(costs: Array) -> Array:
    """Return the cost before each item, and then the total."""
    return np.append(0, costs.cumsum())


def _runs(before: Array, size: int, first: int = 0) -> Iterator[range]:
    """Cut items into runs that cost about `size`, given the cost before each item and then the total."""
    while first < len(before) - 1:
        stop = min(int(before.searchsorted(before[first] + size)), len(before) - 1)
        yield range(first, stop)
        first = stop
