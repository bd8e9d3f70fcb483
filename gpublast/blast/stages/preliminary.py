"""The first kind of work unit: one batch against one slice of the database, from seeds to preliminary hits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpublast.arrays import batches, joined_records
from gpublast.blast.contexts import Contexts
from gpublast.blast.hsp import by_score, only, sort_hits
from gpublast.blast.hsp_store import parked
from gpublast.blast.memory import claim
from gpublast.blast.plan import Plan
from gpublast.blast.search_statistics import Tally, units_on
from gpublast.blast.stages.hit_limits import covers_enough, has_local_hits, shortlisted
from gpublast.blast.stages.hsp_filters import best_for_each_subject, by_score_keys, has_sieve
from gpublast.blast.stages.seeding.seeders import Crowded, Seeder
from gpublast.blast.subject_ranges import Slice, joined_where_whole, side_by_side
from gpublast.blast.subjects import Subjects
from gpublast.execution.backends import Rows, on_host
from gpublast.execution.units import Overfull, Unit, current_device
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import HIT, Array

_FOR_A_PLACE = 320  # bytes: a word hit, the seed and the hit that it may become, and their copies in sorting
_NO_HITS = np.empty(0, HIT)
_LOTS = 8  # that would fill the room, most of which is for the hits of the earlier ones


@dataclass(frozen=True)
class Pass:
    room: int  # for all the units that run, in bytes
    queued: int  # for the hits of one that waits its turn to be merged
    is_alone: bool  # the batch is one query, so it cannot be cut
    keeps_seeds: bool


@dataclass(frozen=True)
class Scored:
    end: int  # the slice's last position
    piece: Slice | None  # the slice, if it is one
    seeds: Array  # kept only on request
    hits: Array  # those of a subject's piece have no E-values yet
    tally: Tally


class SliceScorer:
    """Of one pass. A core gives it one slice at a time, and a card several neighbours, which it scans as one."""

    def __init__(self, plan: Plan, database: Subjects, contexts: Contexts, seeder: Seeder, facts: Pass) -> None:
        self._plan, self._database, self._contexts, self._seeder, self._facts = plan, database, contexts, seeder, facts
        self._scorer = plan.extender.scorer(contexts)

    def __call__(self, parts: list[Slice]) -> list[Scored]:
        """A result for each piece, and for each run of the other slices."""
        results = self._in_parts(joined_where_whole(parts))
        return [replace(scored, hits=parked(scored.hits, self._facts.queued // len(results))) for scored in results]

    def _in_parts(self, parts: list[Slice]) -> list[Scored]:
        tally = Tally()
        try:
            return self._scored(parts, tally)
        except Crowded as crowd:
            count = crowd.parts  # its arrays are freed only once this block is left
        if len(parts) == 1:
            shares = (scored for part in parts[0].split(count) for scored in self._in_parts([part]))
            return [_combined(self._plan, parts[0], tally, *shares)]
        results = self._in_parts(parts[: len(parts) // 2]) + self._in_parts(parts[len(parts) // 2 :])
        results[0].tally.add(tally)
        return results

    def _scored(self, parts: list[Slice], tally: Tally) -> list[Scored]:
        """The first result has the tally of all."""
        whole, facts, most = side_by_side(parts), self._facts, self._facts.room // _FOR_A_PLACE + 1
        unit = Unit(whole.letters, len(parts) > 1 or whole.can_split, math.inf if facts.is_alone else most)
        with unit:
            with tally.timing("scan"):
                subjects, places = self._seeder.scan(self._database, whole)
            if len(places) > most and unit.can_split:
                raise Crowded(2 * len(places) // most)
            if len(places) > unit.room:
                raise Overfull(most / len(places) / 2)
            with claim(_FOR_A_PLACE * len(places), facts.room):
                if len(places) > most and _takes_lots(self._plan) and not facts.keeps_seeds:
                    results = [
                        self._result(whole, _NO_HITS, self._in_lots(whole, subjects, places, most, tally), tally)
                    ]
                else:
                    results = self._results(parts, *self._hits(whole, subjects, places, tally), tally)
        cells = int(self._contexts.karlin["length"].sum()) * (unit.letters - len(whole.numbers))
        tally.counts.update({units_on(current_device()): 1}, cells=cells, scan=len(places))
        return [replace(results[0], tally=tally), *results[1:]]

    def _hits(self, part: Slice, subjects: Any, places: Rows, tally: Tally) -> tuple[Array, Array]:
        """The ungapped hits, if they are to be kept, and the preliminary ones."""
        with tally.timing("ungapped"):
            seeds = self._seeder.extend(subjects, places)
            kept = by_score(on_host(seeds)).copy() if self._facts.keeps_seeds else _NO_HITS
        with tally.timing("gapped"):
            is_true = self._plan.extender.scores_true_letters
            letters = self._database.read(part.spans) if is_true else self._seeder.letters(subjects, seeds)
            hits, extensions = self._scorer(seeds, letters)
        tally.counts.update(ungapped=len(seeds), extensions=extensions)
        return kept, hits

    def _in_lots(self, part: Slice, subjects: Any, places: Array, most: int, tally: Tally) -> Array:
        """For a lone query with too many word hits in one sequence. What is not filled of the array takes no memory."""
        hits, count = np.empty(len(places), HIT), 0
        for lot in _apart(self._plan, self._contexts, places, most // _LOTS):
            found = self._significant(part, self._hits(part, subjects, lot, tally)[1], tally)
            hits[count : count + len(found)], count = found, count + len(found)
        return hits[:count]

    def _results(self, parts: list[Slice], seeds: Array, hits: Array, tally: Tally) -> list[Scored]:
        shares = zip(parts, _shared_out(seeds, parts), _shared_out(hits, parts), strict=True)
        return [self._result(part, seeds, self._significant(part, hits, tally), tally) for part, seeds, hits in shares]

    def _significant(self, part: Slice, hits: Array, tally: Tally) -> Array:
        if part.is_piece:
            return hits
        with tally.timing("gapped"):
            return significant(self._plan, self._contexts, hits, part.lengths[hits["subject"]])

    def _result(self, part: Slice, seeds: Array, hits: Array, tally: Tally) -> Scored:
        tally.counts["gapped"] += len(hits)
        with tally.timing("gapped"):
            hits = _thinned(self._plan, hits) if part.can_split else hits
        return Scored(part.end, part if part.is_piece else None, _placed(seeds, part), _placed(hits, part), Tally())


def _shared_out(hits: Array, parts: list[Slice]) -> list[Array]:
    """The hits of each of the slices that were scanned as one, with the subjects counted within it."""
    if len(parts) == 1:
        return [hits]
    firsts = np.cumsum([0, *(len(part.numbers) for part in parts)])
    owners = firsts.searchsorted(hits["subject"], "right") - 1
    order = order_by(owners)
    hits = hits.take(order)
    hits["subject"] -= firsts[owners[order]]
    return [share.copy() for share in np.split(hits, owners[order].searchsorted(np.arange(1, len(parts))))]


def _takes_lots(plan: Plan) -> bool:
    return has_local_hits(plan) and not plan.settings.subject_besthit


def _apart(plan: Plan, contexts: Contexts, places: Array, most: int) -> Iterator[Array]:
    """Lots of about so many word hits, which lie too far apart in the subject for their extensions to meet."""
    length = contexts.karlin["length"].max(keepdims=True).astype(np.int64)
    start, end = plan.extender.reach(np.zeros(1, HIT), length, 0 * length)
    positions = places.astype(np.uint32)  # a word hit's lower half
    ordered = np.sort(positions)
    cuts = np.flatnonzero(np.concatenate([[True], np.diff(ordered) > end - start + length, [True]]))
    for first, last in [ordered[[cuts[lot.start], cuts[lot.stop] - 1]] for lot in batches(cuts, most)]:
        yield places[(positions >= first) & (positions <= last)]


def significant(plan: Plan, contexts: Contexts, hits: Array, subject_lengths: Array) -> Array:
    """All the hits of some whole sequences, cut to those that may go on."""
    if plan.settings.subject_besthit:
        order = order_by(*by_score_keys(hits))
        kept = np.empty(len(hits), bool)
        kept[order] = best_for_each_subject(plan, contexts, hits.take(order), 1)
        hits, subject_lengths = hits.compress(kept), subject_lengths[kept]
    hits["evalue"] = plan.evaluator.preliminary(contexts, hits, subject_lengths)
    kept = hits["evalue"] <= plan.evalue * plan.extender.slack
    if plan.settings.qcov_hsp_perc and not (plan.extender.has_gaps or plan.evaluator.links):
        kept &= covers_enough(plan, contexts, hits)
    return only(hits, kept)


def _thinned(plan: Plan, hits: Array) -> Array:
    return hits if has_sieve(plan) else shortlisted(plan, hits)


def _placed(hits: Array, part: Slice) -> Array:
    """Count in the database and its whole subjects, in place."""
    hits["subject"] = part.numbers[hits["subject"]]
    for field in ("s_start", "s_end", "s_seed") if part.offset else ():
        hits[field] += part.offset
    return hits


def _combined(plan: Plan, part: Slice, tally: Tally, *parts: Scored) -> Scored:
    for each in parts:
        tally.add(each.tally)
    hits = _thinned(plan, sort_hits(joined_records([each.hits for each in parts])))
    return Scored(part.end, None, np.concatenate([each.seeds for each in parts]), hits, tally)
