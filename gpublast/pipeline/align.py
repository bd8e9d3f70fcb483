"""The second kind of work unit: shortlisted hits to final alignments, spelled out and counted."""

from dataclasses import dataclass

import numpy as np

from gpublast.database.store import Store
from gpublast.kernels.cpu.order import distinct, order_by
from gpublast.kernels.cpu.spell import spell, turn_round
from gpublast.kernels.layout import HIT, Array
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.hits import by_score, only, places_in_runs, sort_hits, starts_run
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.tally import Tally

_COUNTS = ("identities", "positives", "gaps", "gap_opens")
ALIGNMENT = np.dtype([*HIT.descr, ("bit_score", "f8"), ("subject_length", "i4"), *((name, "i4") for name in _COUNTS)])


@dataclass(frozen=True)
class Aligned:
    alignments: Array  # their script ranges are now columns of `rows`
    rows: Array  # the query's and the subject's aligned letters, along the query as it was given
    tally: Tally


@dataclass(frozen=True)
class _Windows:
    """The parts of subjects that hits can reach. Hits in different windows cannot meet, so each is a subject."""

    spans: Array
    numbers: Array
    offsets: Array  # where each starts in its subject
    lengths: Array  # of the whole subjects


def align_hits(plan: Plan, store: Store, contexts: Contexts, shortlisted: Array) -> Aligned:
    tally = Tally()
    with tally.timing("traceback"):
        hits, windows = _in_windows(plan, store, contexts, shortlisted)
        subjects = store.read(windows.spans)
        hits, script = plan.extender.align(hits, contexts, subjects, windows.lengths)
        scores, karlin = hits["score"] / plan.extender.scale, contexts.karlin.take(hits["context"])
        hits["evalue"] = plan.statistics.evalues(karlin, scores, windows.lengths[hits["subject"]])
        hits["score"] = scores + 0.5
        hits = only(hits, hits["evalue"] <= plan.settings.evalue)
        tally.counts["traceback"] = len(hits)

        alignments, local = _best_in_pairs(plan, hits, windows)
        rows, counts = spell(local, script, contexts.letters, subjects, plan.matrix.similar)
        alignments["subject_length"] = windows.lengths[local["subject"]]
        alignments["bit_score"] = plan.statistics.bit_scores(contexts.karlin.take(local["context"]), local["score"])
        columns = local["script_end"] - local["script_start"]
        starts, ends = alignments["script_start"], alignments["script_end"] = (
            columns.cumsum() - columns,
            columns.cumsum(),
        )
        for name, column in zip(_COUNTS, counts.T, strict=True):
            alignments[name] = column
        if (minus := plan.is_minus(local["context"])).any():
            turn_round(rows, starts[minus], ends[minus])
    return Aligned(alignments, rows, tally)


def _in_windows(plan: Plan, store: Store, contexts: Contexts, hits: Array) -> tuple[Array, _Windows]:
    examples, which = distinct(hits["subject"])
    numbers = hits["subject"][examples]
    (firsts, stops), query_lengths = store.spans(numbers).T, contexts.karlin["length"][hits["context"]]
    first, stop = firsts[which], stops[which]
    stray, corner = plan.extender.stray(query_lengths, stop - first - 1), first + hits["s_seed"] - hits["q_seed"]
    starts, ends = np.maximum(corner - stray, first), np.minimum(corner + query_lengths + stray + 1, stop)
    order = order_by(starts)
    starts, ends = starts[order], np.maximum.accumulate(ends[order])
    is_new = np.append(True, starts[1:] >= ends[:-1])
    spans, owners = np.column_stack([starts[is_new], ends[np.append(is_new[1:], True)]]), which[order][is_new]
    windows = _Windows(spans, numbers[owners], spans[:, 0] - firsts[owners], (stops - firsts - 1)[owners])
    hits = hits.copy()
    hits["subject"][order] = is_new.cumsum() - 1
    offsets = windows.offsets[hits["subject"]]
    for field in ("s_start", "s_end", "s_seed"):
        hits[field] -= offsets
    return (sort_hits(hits) if len(spans) > len(numbers) else hits), windows


def _best_in_pairs(plan: Plan, hits: Array, windows: _Windows) -> tuple[Array, Array]:
    """The hits that may be reported, best first in each pair: as alignments to whole subjects, and as they are."""
    whole, offsets = hits.copy(), windows.offsets[hits["subject"]]
    whole["subject"], whole["q_seed"] = windows.numbers[hits["subject"]], np.arange(len(hits))
    whole["s_start"] += offsets
    whole["s_end"] += offsets
    if (windows.numbers[1:] == windows.numbers[:-1]).any():
        whole = by_score(whole)
    if plan.settings.max_hsps:
        whole = whole.compress(places_in_runs(starts_run(whole, "context", "subject")) < plan.settings.max_hsps)
    alignments = np.empty(len(whole), ALIGNMENT)
    alignments[list(HIT.names or ())] = whole
    return alignments, hits.take(whole["q_seed"])
