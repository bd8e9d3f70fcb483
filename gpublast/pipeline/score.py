"""The first kind of work unit: one batch against one slice of the database, from seeds to preliminary hits."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpublast.arrays import batches, joined_records
from gpublast.kernels.layout import HIT, Array
from gpublast.pipeline.budget import claim
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.hits import by_score, only, sort_hits
from gpublast.pipeline.limits import covers_enough, has_local_hits, shortlisted
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.seeders import Crowded, Seeder
from gpublast.pipeline.sieves import best_for_each_subject, has_sieve
from gpublast.pipeline.slices import Slice
from gpublast.pipeline.spill import parked
from gpublast.pipeline.subjects import Subjects
from gpublast.pipeline.tally import Tally, units_on
from gpublast.runtime.units import Overfull, Unit

_FOR_A_PLACE = 320  # bytes: a word hit, the seed and the hit that it may become, and their copies in sorting
_LOTS = 8  # that would fill the room, most of which is for the hits of the earlier ones


@dataclass(frozen=True)
class Pass:
    number: int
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


def score_slice(plan: Plan, database: Subjects, contexts: Contexts, seeder: Seeder, facts: Pass, part: Slice) -> Scored:
    scored = _in_parts(plan, database, contexts, seeder, facts, part)
    return replace(scored, hits=parked(scored.hits, facts.queued))


def _in_parts(plan: Plan, database: Subjects, contexts: Contexts, seeder: Seeder, facts: Pass, part: Slice) -> Scored:
    job = _Scoring(plan, database, contexts, seeder, facts, part, Tally())
    try:
        return job.scored()
    except Crowded as crowd:
        parts = crowd.parts  # its arrays are freed only once this block is left
    score = functools.partial(_in_parts, plan, database, contexts, seeder, facts)
    return _combined(plan, part, job.tally, *map(score, part.split(parts)))


@dataclass(frozen=True)
class _Scoring:
    plan: Plan
    database: Subjects
    contexts: Contexts
    seeder: Seeder
    facts: Pass
    part: Slice
    tally: Tally

    def scored(self) -> Scored:
        part, facts, tally, most = self.part, self.facts, self.tally, self.facts.room // _FOR_A_PLACE + 1
        with contextlib.ExitStack() as claims:
            with part.unit(facts.number, math.inf if facts.is_alone else most) as unit:
                with tally.timing("scan"):
                    subjects, places = self.seeder.scan(self.database, part)
                if len(places) > most and unit.can_split:
                    raise Crowded(2 * len(places) // most)
                if len(places) > unit.room:
                    raise Overfull(most / len(places) / 2)
                claims.enter_context(claim(_FOR_A_PLACE * len(places), facts.room))
                is_in_lots = len(places) > most and _takes_lots(self.plan) and not facts.keeps_seeds
                seeds = np.empty(0, HIT) if is_in_lots else self._seeds(subjects, places)
            hits = self._in_lots(subjects, places, unit, most) if is_in_lots else self._hits(subjects, seeds)
        cells = int(self.contexts.karlin["length"].sum()) * (int(subjects.starts[-1]) - len(part.numbers))
        tally.counts.update({units_on(unit.device): 1}, cells=cells, scan=len(places), gapped=len(hits))
        with tally.timing("gapped"):
            hits = _thinned(self.plan, hits) if unit.can_split else hits
        seeds = _placed(seeds[: len(seeds) * facts.keeps_seeds].copy(), part)
        return Scored(part.end, part if part.is_piece else None, seeds, _placed(hits, part), tally)

    def _seeds(self, subjects: Any, places: Array) -> Array:
        with self.tally.timing("ungapped"):
            return by_score(self.seeder.extend(subjects, places))

    def _hits(self, subjects: Any, seeds: Array) -> Array:
        plan, part = self.plan, self.part
        with self.tally.timing("gapped"):
            is_true = plan.extender.scores_true_letters
            letters = self.database.read(part.spans) if is_true else self.seeder.letters(subjects, seeds)
            hits, extensions = plan.extender.score(seeds, self.contexts, letters)
            self.tally.counts.update(ungapped=len(seeds), extensions=extensions)
            return hits if part.is_piece else significant(plan, self.contexts, hits, part.lengths[hits["subject"]])

    def _in_lots(self, subjects: Any, places: Array, unit: Unit, most: int) -> Array:
        """For a lone query with too many word hits in one sequence. What is not filled of the array takes no memory."""
        hits, count = np.empty(len(places), HIT), 0
        for lot in _apart(self.plan, self.contexts, places, most // _LOTS):
            with unit:
                seeds = self._seeds(subjects, lot)
            found = self._hits(subjects, seeds)
            hits[count : count + len(found)], count = found, count + len(found)
        return hits[:count]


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
        kept = best_for_each_subject(plan, contexts, hits, 1)
        hits, subject_lengths = hits.compress(kept), subject_lengths[kept]
    hits["evalue"] = plan.evaluator.preliminary(contexts, hits, subject_lengths)
    kept = hits["evalue"] <= plan.settings.evalue * plan.extender.slack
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
