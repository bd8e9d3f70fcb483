"""Cut shortlisted hits into rounds of whole queries, and those into the units that are aligned.

A unit has whole pairs, or all that translation made of one. A DNA pair is also cut, wherever the hits on either side
cannot reach the same part of the subject.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.blast.hsp import Kin, by_families, joined, sort_hits
from gpublast.blast.hsp_store import in_order
from gpublast.blast.plan import Plan
from gpublast.blast.stages.hit_limits import has_local_hits
from gpublast.blast.stages.hit_list import Merged
from gpublast.blast.stages.query_setup import Batch
from gpublast.kernels.layout import HIT, Array

_UNIT_COLUMNS = 1 << 18
_ROUND_COLUMNS = 1 << 22  # aligned letters that are held at once, unless one query has more
_COLUMNS_IN_A_ROW = 64  # what the rest of a hit costs to hold and to write
_FAR = np.iinfo(np.int32).max


def rounds_of(
    plan: Plan, batch: Batch, merged: Merged, done: int, units: int, most: int
) -> Iterator[tuple[range, Iterable[Array]]]:
    """The queries of each round, after so many, and the hits of its units. All rounds have at least so many units."""
    kin = Kin() if plan.program.kin == Kin() else plan.whole
    if merged.pile:
        blocks = in_order(merged.blocks(plan, most), lambda hits: (_families(hits, kin), hits["s_start"]), most)
        yield range(1), _streamed(plan, batch, blocks, kin)
        return
    hits = by_families(merged.hits, kin)
    before = _costs(hits)
    size = min(_UNIT_COLUMNS, int(before[-1]) // units + 1)
    query_starts = (hits["context"] // len(plan.strands)).searchsorted(np.arange(len(batch.ids) + 1))
    cuts = _edges(_families(hits, kin))
    if has_local_hits(plan) and np.diff(before[cuts]).max(initial=0) > size:
        hits = sort_hits(hits, "s_start")
        before, cuts = _costs(hits), _cuts(plan, batch, hits, kin)
    for queries in _runs(before[query_starts], _ROUND_COLUMNS, done):
        first, last = cuts.searchsorted(query_starts[[queries.start, queries.stop]])
        yield queries, _units(hits, before, cuts[first : last + 1], size)


def _streamed(plan: Plan, batch: Batch, blocks: Iterable[Array], kin: Kin) -> Iterator[Array]:
    """What follows the last cut waits for more, and is looked at again once it has doubled."""
    waiting = [np.empty(0, HIT)]
    for block in blocks:
        waiting.append(block)
        if sum(map(len, waiting)) > 2 * len(waiting[0]):
            hits, waiting = np.concatenate(waiting), []
            cuts = _cuts(plan, batch, hits, kin)[:-1]
            yield from _units(hits, _costs(hits), cuts, _UNIT_COLUMNS)
            waiting = [hits[cuts[-1] :]]
    hits, waiting = np.concatenate(waiting), []
    yield from _units(hits, _costs(hits), _cuts(plan, batch, hits, kin), _UNIT_COLUMNS)


def _cuts(plan: Plan, batch: Batch, hits: Array, kin: Kin) -> Array:
    """Where a unit may start or end among hits that are in order of family and of start, whatever hits follow them."""
    cuts = _edges(_families(hits, kin))
    if not (has_local_hits(plan) and len(hits)):
        return cuts
    lengths, pairs = batch.queries.karlin["length"][hits["context"]], np.arange(len(cuts) - 1).repeat(np.diff(cuts))
    starts, ends = plan.extender.reach(hits, lengths, np.zeros_like(lengths))  # a short subject allows the most gaps
    earliest = starts - (hits["s_seed"] - hits["q_seed"]) + hits["s_start"] - lengths  # if its seed ended the query
    reached = np.maximum.accumulate(joined(pairs, np.minimum(ends, _FAR)))
    is_apart = joined(pairs, earliest.clip(0))[1:] > reached[:-1]
    return np.flatnonzero(np.concatenate([[True], is_apart, [True]]))


def _families(hits: Array, kin: Kin) -> Array:
    return joined(hits["context"] // kin.contexts, hits["subject"] // kin.subjects)


def _edges(keys: Array) -> Array:
    return np.flatnonzero(np.diff(keys, prepend=-1, append=-2)) if len(keys) else np.zeros(1, int)


def _costs(hits: Array) -> Array:
    """Before each hit, and then of all."""
    return np.append(0, np.cumsum(hits["q_end"] - hits["q_start"] + _COLUMNS_IN_A_ROW))


def _units(hits: Array, before: Array, cuts: Array, size: int) -> Iterator[Array]:
    return (hits[cuts[run.start] : cuts[run.stop]] for run in _runs(before[cuts], size))


def _runs(before: Array, size: int, first: int = 0) -> Iterator[range]:
    """Cut items into runs of about this cost, given the cost before each item and then the total."""
    while first < len(before) - 1:
        stop = min(int(before.searchsorted(before[first] + size)), len(before) - 1)
        yield range(first, stop)
        first = stop
