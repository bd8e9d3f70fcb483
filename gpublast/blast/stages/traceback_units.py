"""Cut listed HSPs into rounds of whole queries, and those into the units that are aligned.

A unit has whole pairs, or all that translation made of one. A DNA pair is also cut, wherever the HSPs on either side
cannot reach the same part of the subject.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.blast.hsp import FrameGroup, by_frame_groups, joined, sort_hsps
from gpublast.blast.hsp_store import in_order
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hit_limits import has_local_hsps
from gpublast.blast.stages.hit_list import HitList
from gpublast.blast.stages.query_setup import Batch
from gpublast.kernels.layout import HSP, Array

_UNIT_COLUMNS = 1 << 18
_ROUND_COLUMNS = 1 << 22  # aligned letters that are held at once, unless one query has more
_COLUMNS_IN_A_ROW = 64  # what the rest of an HSP costs to hold and to write
_FAR = np.iinfo(np.int32).max


def result_blocks_of(
    plan: Plan, batch: Batch, merged: HitList, done: int, units: int, most: int
) -> Iterator[tuple[range, Iterable[Array]]]:
    """The queries of each round, after so many, and the HSPs of its units. All rounds have at least so many units."""
    frame_group = FrameGroup() if plan.program.frame_group == FrameGroup() else plan.whole
    if merged.pile:
        blocks = in_order(merged.blocks(plan, most), lambda hsps: (_groups(hsps, frame_group), hsps["s_start"]), most)
        yield range(1), _streamed(plan, batch, blocks, frame_group)
        return
    hsps = by_frame_groups(merged.hsps, frame_group)
    before = _costs(hsps)
    size = min(_UNIT_COLUMNS, int(before[-1]) // units + 1)
    query_starts = (hsps["context"] // len(plan.strands)).searchsorted(np.arange(len(batch.ids) + 1))
    cuts = _edges(_groups(hsps, frame_group))
    if has_local_hsps(plan) and np.diff(before[cuts]).max(initial=0) > size:
        hsps = sort_hsps(hsps, "s_start")
        before, cuts = _costs(hsps), _cuts(plan, batch, hsps, frame_group)
    for queries in _runs(before[query_starts], _ROUND_COLUMNS, done):
        first, last = cuts.searchsorted(query_starts[[queries.start, queries.stop]])
        yield queries, _units(hsps, before, cuts[first : last + 1], size)


def _streamed(plan: Plan, batch: Batch, blocks: Iterable[Array], frame_group: FrameGroup) -> Iterator[Array]:
    """What follows the last cut waits for more, and is looked at again once it has doubled."""
    waiting = [np.empty(0, HSP)]
    for block in blocks:
        waiting.append(block)
        if sum(map(len, waiting)) > 2 * len(waiting[0]):
            hsps, waiting = np.concatenate(waiting), []
            cuts = _cuts(plan, batch, hsps, frame_group)[:-1]
            yield from _units(hsps, _costs(hsps), cuts, _UNIT_COLUMNS)
            waiting = [hsps[cuts[-1] :]]
    hsps, waiting = np.concatenate(waiting), []
    yield from _units(hsps, _costs(hsps), _cuts(plan, batch, hsps, frame_group), _UNIT_COLUMNS)


def _cuts(plan: Plan, batch: Batch, hsps: Array, frame_group: FrameGroup) -> Array:
    """Where a unit may start or end among HSPs that are in order of frame group and of start, whatever HSPs follow
    them.
    """
    cuts = _edges(_groups(hsps, frame_group))
    if not (has_local_hsps(plan) and len(hsps)):
        return cuts
    lengths, pairs = batch.queries.karlin["length"][hsps["context"]], np.arange(len(cuts) - 1).repeat(np.diff(cuts))
    starts, ends = plan.extender.reach(hsps, lengths, np.zeros_like(lengths))  # a short subject allows the most gaps
    earliest = starts - (hsps["s_seed"] - hsps["q_seed"]) + hsps["s_start"] - lengths  # if its seed ended the query
    reached = np.maximum.accumulate(joined(pairs, np.minimum(ends, _FAR)))
    is_apart = joined(pairs, earliest.clip(0))[1:] > reached[:-1]
    return np.flatnonzero(np.concatenate([[True], is_apart, [True]]))


def _groups(hsps: Array, frame_group: FrameGroup) -> Array:
    return joined(hsps["context"] // frame_group.contexts, hsps["subject"] // frame_group.subjects)


def _edges(keys: Array) -> Array:
    return np.flatnonzero(np.diff(keys, prepend=-1, append=-2)) if len(keys) else np.zeros(1, int)


def _costs(hsps: Array) -> Array:
    """Before each HSP, and then of all."""
    return np.append(0, np.cumsum(hsps["q_end"] - hsps["q_start"] + _COLUMNS_IN_A_ROW))


def _units(hsps: Array, before: Array, cuts: Array, size: int) -> Iterator[Array]:
    return (hsps[cuts[run.start] : cuts[run.stop]] for run in _runs(before[cuts], size))


def _runs(before: Array, size: int, first: int = 0) -> Iterator[range]:
    """Cut items into runs of about this cost, given the cost before each item and then the total."""
    while first < len(before) - 1:
        stop = min(int(before.searchsorted(before[first] + size)), len(before) - 1)
        yield range(first, stop)
        first = stop
