"""The traceback, which is the second kind of work unit. It turns HSPs of the hit list into final alignments."""

from dataclasses import dataclass

import numpy as np

from gpublast.arrays import batches
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score, joined, order_by_score, places_in_runs, starts_run
from gpublast.blast.hsp_store import HspStore, only
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.stages.extension.extenders import Fits
from gpublast.blast.stages.hsp_filters import has_own_filter, has_query_filter, passes_own_filters
from gpublast.blast.stages.scored_counts import add_scored_counts, last_fits
from gpublast.blast.subjects import Subjects, merged
from gpublast.kernels.cpu.hsp.alignments import add_counts, fill_alignments, moved
from gpublast.kernels.cpu.util.order import distinct
from gpublast.kernels.cpu.util.spell import count_columns, spell, turn_round
from gpublast.kernels.layout import HSP, Array, Sequences
from gpublast.seqio.alphabets import DNA

_FOR_AN_HSP = 500  # bytes, while it is aligned
_FOR_A_SPELLED_COLUMN = 4
_SPELLED_AT_ONCE = 1 << 21  # columns; a unit that has more keeps its letters on disk
_COUNTS = ("identities", "positives", "gaps", "gap_opens")
SCORED_COUNTS = ("scored_identities", "scored_positives")  # see scored_counts.py
ALIGNMENT = np.dtype(
    [
        *HSP.descr,
        ("bit_score", "f8"),
        *((name, "i4") for name in ("subject_length", "linked", "scaled_score", *_COUNTS, *SCORED_COUNTS)),
        ("padding", "i4"),  # kernels view the records as rows of doubles
    ]
)


@dataclass(frozen=True, eq=False, repr=False)
class TracebackResult:
    alignments: Array  # their script ranges are now columns of `rows`
    rows: list[HspStore]  # the query's and the subject's aligned letters; DNA runs along the query as it was given
    tally: SearchStatistics


@dataclass(frozen=True, eq=False, repr=False)
class _Windows:
    """The parts of subjects that HSPs can reach. HSPs in different windows cannot meet, so each is a subject.

    The frames of a strand have their windows in the same places, and those are neighbours, in ascending order of frame.
    """

    spans: Array
    numbers: Array
    offsets: Array  # where each starts in its subject
    lengths: Array  # of the whole sequences


def trace_back(
    plan: Plan, database: Subjects, contexts: Contexts, keeps_letters: bool, budget: Budget, listed: Array
) -> TracebackResult:
    """Align these HSPs of the hit list again, with their paths kept, and give them their final E-values."""
    tally = SearchStatistics()
    letters = int((listed["q_end"] - listed["q_start"]).sum())
    size = _FOR_AN_HSP * len(listed) + int(plan.extender.bytes_for_a_column * letters)
    size += keeps_letters * _FOR_A_SPELLED_COLUMN * min(letters, _SPELLED_AT_ONCE)
    budget.require(size, f"aligning {len(listed):,} HSPs with one subject")
    with budget.claim(size), tally.timing("traceback"):
        hsps, windows = _in_windows(plan, database, contexts, listed)
        subjects = database.read(windows.spans)
        scored = database.as_scored(subjects, windows.spans)
        hsps, gap_list, fits = _aligned(plan, contexts, hsps, scored, windows, keeps_letters)
        alignments, places, tally.counts["traceback"] = _significant(plan, contexts, hsps, windows)
        hsps = hsps.take(places)
        rows = count_and_spell(plan, contexts, hsps, gap_list, subjects, alignments, keeps_letters)
        if plan.program.aligned_alphabet is DNA and scored is not subjects:
            as_scored = count_columns(hsps, gap_list, contexts.letters, scored, plan.matrix.similar)[1]
            alignments["scored_identities"] = as_scored[:, 0]
        elif plan.program.aligned_alphabet is not DNA and keeps_letters:
            matrices = last_fits(plan, fits, windows.numbers, windows.offsets, alignments)
            add_scored_counts(plan, contexts, hsps, gap_list, scored, matrices, alignments)
    if has_own_filter(plan):
        alignments = only(alignments, passes_own_filters(plan, alignments))
    return TracebackResult(alignments, rows, tally)


def count_and_spell(
    plan: Plan,
    contexts: Contexts,
    hsps: Array,
    gap_list: Array,
    subjects: Sequences,
    alignments: Array,
    keeps_letters: bool,
) -> list[HspStore]:
    """Give each HSP's alignment its counts and its range of the columns. Return the query's row and the subject's."""
    columns, counts = count_columns(hsps, gap_list, contexts.letters, subjects, plan.matrix.similar)
    starts = np.append(0, columns.cumsum())
    add_counts(starts, counts, alignments)
    rows = [HspStore(np.uint8, _SPELLED_AT_ONCE) for _ in ("query", "subject")]
    for span in batches(starts, _SPELLED_AT_ONCE) if keeps_letters else ():
        spelled = spell(hsps[span], gap_list, contexts.letters, subjects)
        if plan.program.aligned_alphabet is DNA and (minus := plan.strands_of(hsps["context"][span]) < 0).any():
            firsts = starts[span] - starts[span.start]
            turn_round(spelled, firsts[minus], (firsts + columns[span])[minus])
        for row, letters_of_row in zip(rows, spelled, strict=True):
            row.add(letters_of_row)
    return rows


def _aligned(
    plan: Plan, contexts: Contexts, hsps: Array, subjects: Sequences, windows: _Windows, keeps_fits: bool
) -> tuple[Array, Array, Fits | None]:
    """Return the final HSPs, their gap list and any fits. Some of those that `max_hsps` would drop may be missing."""

    def align(chosen: Array) -> tuple[Array, Array]:
        return plan.extender.align(chosen, contexts, subjects, windows.lengths)

    if plan.extender.is_bounded and (most := _most_for_a_pair(plan)):
        from gpublast.blast.stages.pruning.weak_hsps import without_weak_hsps

        hsps = without_weak_hsps(plan.extender, most, hsps, contexts, subjects, windows.numbers, align)
    return (
        plan.extender.align_with_fits(hsps, contexts, subjects, windows.lengths) if keeps_fits else (*align(hsps), None)
    )


def _most_for_a_pair(plan: Plan) -> int | None:
    """Return `max_hsps`, unless a weak HSP may still count.

    Its linked E-value can set its subject's rank, it can cull others, and it can pass a filter that they fail.
    """
    may_count = plan.evaluator.links or has_query_filter(plan) or has_own_filter(plan)
    return None if may_count or plan.extender.ranks_rounded_scores else plan.hit_saving.max_hsps


def _in_windows(plan: Plan, database: Subjects, contexts: Contexts, hsps: Array) -> tuple[Array, _Windows]:
    frames = plan.program.frame_group.subjects
    examples, strands = distinct(keys := hsps["subject"] // frames)
    numbers = (keys[examples, None] * frames + np.arange(frames)).ravel()
    spans, lengths = database.spans(numbers)
    sizes = (spans[:, 1] - spans[:, 0] - 1)[strands * frames]  # a strand's first frame is its longest
    starts, ends = plan.extender.reach(hsps, contexts.karlin["length"][hsps["context"]], sizes)
    if frames == 1 and starts.max() <= 0 and (ends >= sizes).all():  # as with most proteins
        offsets = np.zeros(len(hsps), np.int64)
        return by_score(moved(hsps, strands, offsets)), _Windows(spans, numbers, offsets[: len(spans)], lengths)
    ranges, which = merged(joined(strands, starts.clip(0)), joined(strands, np.minimum(ends, sizes)) + 1)
    owners = ranges[:, 0] >> 32
    ranges &= 0xFFFFFFFF
    if frames > 1:
        owners = (owners[:, None] * frames + np.arange(frames)).ravel()
        owners += _places(numbers[owners], frames) - owners % frames
        ranges = ranges.repeat(frames, axis=0)
        which = which * frames + _places(hsps["subject"], frames)
    spans = spans.take(owners, axis=0)
    windows = _Windows(np.minimum(spans[:, :1] + ranges, spans[:, 1:]), numbers[owners], ranges[:, 0], lengths[owners])
    return by_score(moved(hsps, which, -windows.offsets[which])), windows


def _places(numbers: Array, frames: int) -> Array:
    """Where each subject stands among its strand's windows."""
    strands, places = np.divmod(numbers, frames)
    return np.where(strands % 2, frames - 1 - places, places)


def _significant(plan: Plan, contexts: Contexts, hsps: Array, windows: _Windows) -> tuple[Array, Array, int]:
    """Return the alignments that may be reported, their places in `hsps`, and how many were significant.

    The alignments count in whole subjects, and not in windows.
    """
    own = hsps["subject"].astype(np.int64)
    whole = moved(hsps, windows.numbers[own], windows.offsets[own])
    order = order_by_score(whole)
    whole = whole.take(order)
    scale = float(plan.extender.scale)
    lengths = windows.lengths[own[order]].astype(np.int64, copy=False)
    stated = plan.extender.stated_lengths(whole, lengths)
    evalues, linked = plan.evaluator.final(contexts, whole, whole["score"] / scale, stated)
    kept = evalues <= plan.evalue
    count = int(kept.sum())
    if most := _most_for_a_pair(plan):
        kept &= places_in_runs(starts_run(whole, "context", "subject")) < most
    places = np.flatnonzero(kept)
    alignments = np.empty(len(places), ALIGNMENT)
    fill_alignments(whole, places, evalues, linked.astype(np.int32, copy=False), lengths, scale, alignments)
    if plan.extender.ranks_rounded_scores:
        alignments["scaled_score"] = alignments["score"]
    alignments["bit_score"] = plan.evaluator.bit_scores(contexts, alignments)
    return alignments, order[places], count
