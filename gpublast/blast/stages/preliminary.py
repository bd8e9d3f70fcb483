"""The first kind of work unit: one batch against one subject range of the database, from seeds to preliminary HSPs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpublast.arrays import batches, joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score, only, sort_hsps
from gpublast.blast.hsp_store import parked
from gpublast.blast.memory import claim
from gpublast.blast.plan import Plan
from gpublast.blast.search_statistics import SearchStatistics, units_on
from gpublast.blast.stages.hit_limits import covers_enough, cut_to_hit_list, has_local_hsps
from gpublast.blast.stages.hsp_filters import best_for_each_subject, by_score_keys, has_hsp_filter
from gpublast.blast.stages.seeding.seeders import Seeder, UnitTooLarge
from gpublast.blast.subject_ranges import SubjectRange, joined_where_whole, side_by_side
from gpublast.blast.subjects import Subjects
from gpublast.execution.backends import Rows, on_host
from gpublast.execution.units import BatchTooLarge, Unit, current_device
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import HSP, Array

_FOR_A_PLACE = 320  # bytes: a word hit, the seed and the HSP that it may become, and their copies in sorting
_NO_HITS = np.empty(0, HSP)
_LOTS = 8  # that would fill the room, most of which is for the HSPs of the earlier ones


@dataclass(frozen=True)
class Pass:
    room: int  # for all the units that run, in bytes
    queued: int  # for the HSPs of one that waits its turn to be merged
    is_alone: bool  # the batch is one query, so it cannot be cut
    keeps_seeds: bool


@dataclass(frozen=True)
class PreliminaryResult:
    end: int  # the subject range's last position
    subject_chunk: SubjectRange | None  # the subject range, if it is one
    seeds: Array  # kept only on request
    hsps: Array  # those of a subject's piece have no E-values yet
    tally: SearchStatistics


class PreliminarySearch:
    """Of one pass.

    A core gives it one subject range at a time, and a card several neighbours, which it scans as one.
    """

    def __init__(self, plan: Plan, database: Subjects, contexts: Contexts, seeder: Seeder, facts: Pass) -> None:
        self._plan, self._database, self._contexts, self._seeder, self._facts = plan, database, contexts, seeder, facts
        self._scorer = plan.extender.scorer(contexts)

    def __call__(self, parts: list[SubjectRange]) -> list[PreliminaryResult]:
        """A result for each piece, and for each run of the other subject ranges."""
        results = self._in_parts(joined_where_whole(parts))
        return [replace(scored, hsps=parked(scored.hsps, self._facts.queued // len(results))) for scored in results]

    def _in_parts(self, parts: list[SubjectRange]) -> list[PreliminaryResult]:
        tally = SearchStatistics()
        try:
            return self._scored(parts, tally)
        except UnitTooLarge as crowd:
            count = crowd.parts  # its arrays are freed only once this block is left
        if len(parts) == 1:
            shares = (scored for part in parts[0].split(count) for scored in self._in_parts([part]))
            return [_combined(self._plan, parts[0], tally, *shares)]
        results = self._in_parts(parts[: len(parts) // 2]) + self._in_parts(parts[len(parts) // 2 :])
        results[0].tally.add(tally)
        return results

    def _scored(self, parts: list[SubjectRange], tally: SearchStatistics) -> list[PreliminaryResult]:
        """The first result has the tally of all."""
        whole, facts, most = side_by_side(parts), self._facts, self._facts.room // _FOR_A_PLACE + 1
        unit = Unit(whole.letters, len(parts) > 1 or whole.can_split, math.inf if facts.is_alone else most)
        with unit:
            with tally.timing("scan"):
                subjects, word_hits = self._seeder.scan(self._database, whole)
            if len(word_hits) > most and unit.can_split:
                raise UnitTooLarge(2 * len(word_hits) // most)
            if len(word_hits) > unit.room:
                raise BatchTooLarge(most / len(word_hits) / 2)
            with claim(_FOR_A_PLACE * len(word_hits), facts.room):
                if len(word_hits) > most and _takes_lots(self._plan) and not facts.keeps_seeds:
                    results = [
                        self._result(whole, _NO_HITS, self._in_lots(whole, subjects, word_hits, most, tally), tally)
                    ]
                else:
                    results = self._results(parts, *self._hsps(whole, subjects, word_hits, tally), tally)
        cells = int(self._contexts.karlin["length"].sum()) * (unit.letters - len(whole.numbers))
        tally.counts.update({units_on(current_device()): 1}, cells=cells, scan=len(word_hits))
        return [replace(results[0], tally=tally), *results[1:]]

    def _hsps(self, part: SubjectRange, subjects: Any, word_hits: Rows, tally: SearchStatistics) -> tuple[Array, Array]:
        """The ungapped HSPs, if they are to be kept, and the preliminary ones."""
        with tally.timing("ungapped"):
            seeds = self._seeder.extend(subjects, word_hits)
            kept = by_score(on_host(seeds)).copy() if self._facts.keeps_seeds else _NO_HITS
        with tally.timing("gapped"):
            is_true = self._plan.extender.scores_true_letters
            letters = self._database.read(part.spans) if is_true else self._seeder.letters(subjects, seeds)
            hsps, extensions = self._scorer(seeds, letters)
        tally.counts.update(ungapped=len(seeds), extensions=extensions)
        return kept, hsps

    def _in_lots(
        self, part: SubjectRange, subjects: Any, word_hits: Array, most: int, tally: SearchStatistics
    ) -> Array:
        """For a lone query with too many word hits in one sequence. What is not filled of the array takes no memory."""
        hsps, count = np.empty(len(word_hits), HSP), 0
        for lot in _apart(self._plan, self._contexts, word_hits, most // _LOTS):
            found = self._significant(part, self._hsps(part, subjects, lot, tally)[1], tally)
            hsps[count : count + len(found)], count = found, count + len(found)
        return hsps[:count]

    def _results(
        self, parts: list[SubjectRange], seeds: Array, hsps: Array, tally: SearchStatistics
    ) -> list[PreliminaryResult]:
        shares = zip(parts, _shared_out(seeds, parts), _shared_out(hsps, parts), strict=True)
        return [self._result(part, seeds, self._significant(part, hsps, tally), tally) for part, seeds, hsps in shares]

    def _significant(self, part: SubjectRange, hsps: Array, tally: SearchStatistics) -> Array:
        if part.is_subject_chunk:
            return hsps
        with tally.timing("gapped"):
            return significant(self._plan, self._contexts, hsps, part.lengths[hsps["subject"]])

    def _result(self, part: SubjectRange, seeds: Array, hsps: Array, tally: SearchStatistics) -> PreliminaryResult:
        tally.counts["gapped"] += len(hsps)
        with tally.timing("gapped"):
            hsps = _thinned(self._plan, hsps) if part.can_split else hsps
        return PreliminaryResult(
            part.end,
            part if part.is_subject_chunk else None,
            _placed(seeds, part),
            _placed(hsps, part),
            SearchStatistics(),
        )


def _shared_out(hsps: Array, parts: list[SubjectRange]) -> list[Array]:
    """The HSPs of each of the subject ranges that were scanned as one, with the subjects counted within it."""
    if len(parts) == 1:
        return [hsps]
    firsts = np.cumsum([0, *(len(part.numbers) for part in parts)])
    owners = firsts.searchsorted(hsps["subject"], "right") - 1
    order = order_by(owners)
    hsps = hsps.take(order)
    hsps["subject"] -= firsts[owners[order]]
    return [share.copy() for share in np.split(hsps, owners[order].searchsorted(np.arange(1, len(parts))))]


def _takes_lots(plan: Plan) -> bool:
    return has_local_hsps(plan) and not plan.settings.subject_besthit


def _apart(plan: Plan, contexts: Contexts, word_hits: Array, most: int) -> Iterator[Array]:
    """Lots of about so many word hits, which lie too far apart in the subject for their extensions to meet."""
    length = contexts.karlin["length"].max(keepdims=True).astype(np.int64)
    start, end = plan.extender.reach(np.zeros(1, HSP), length, 0 * length)
    positions = word_hits.astype(np.uint32)  # a word hit's lower half
    ordered = np.sort(positions)
    cuts = np.flatnonzero(np.concatenate([[True], np.diff(ordered) > end - start + length, [True]]))
    for first, last in [ordered[[cuts[lot.start], cuts[lot.stop] - 1]] for lot in batches(cuts, most)]:
        yield word_hits[(positions >= first) & (positions <= last)]


def significant(plan: Plan, contexts: Contexts, hsps: Array, subject_lengths: Array) -> Array:
    """All the HSPs of some whole sequences, cut to those that may go on."""
    if plan.settings.subject_besthit:
        order = order_by(*by_score_keys(hsps))
        kept = np.empty(len(hsps), bool)
        kept[order] = best_for_each_subject(plan, contexts, hsps.take(order), 1)
        hsps, subject_lengths = hsps.compress(kept), subject_lengths[kept]
    hsps["evalue"] = plan.evaluator.preliminary(contexts, hsps, subject_lengths)
    kept = hsps["evalue"] <= plan.evalue * plan.extender.evalue_stretch
    if plan.settings.qcov_hsp_perc and not (plan.extender.has_gaps or plan.evaluator.links):
        kept &= covers_enough(plan, contexts, hsps)
    return only(hsps, kept)


def _thinned(plan: Plan, hsps: Array) -> Array:
    return hsps if has_hsp_filter(plan) else cut_to_hit_list(plan, hsps)


def _placed(hsps: Array, part: SubjectRange) -> Array:
    """Count in the database and its whole subjects, in place."""
    hsps["subject"] = part.numbers[hsps["subject"]]
    for field in ("s_start", "s_end", "s_seed") if part.offset else ():
        hsps[field] += part.offset
    return hsps


def _combined(plan: Plan, part: SubjectRange, tally: SearchStatistics, *parts: PreliminaryResult) -> PreliminaryResult:
    for each in parts:
        tally.add(each.tally)
    hsps = _thinned(plan, sort_hsps(joined_records([each.hsps for each in parts])))
    return PreliminaryResult(part.end, None, np.concatenate([each.seeds for each in parts]), hsps, tally)
