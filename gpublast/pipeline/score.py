"""The first kind of work unit: one batch against one slice of the database, from seeds to preliminary hits."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpublast.arrays import batches
from gpublast.kernels.layout import HIT, Array
from gpublast.pipeline.budget import claim
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.hits import by_score, only, sort_hits
from gpublast.pipeline.limits import covers_enough, shortlisted
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.seeders import Crowded, Seeder
from gpublast.pipeline.sieves import best_for_each_subject, has_sieve
from gpublast.pipeline.slices import Slice
from gpublast.pipeline.subjects import Subjects
from gpublast.pipeline.tally import Tally, units_on
from gpublast.runtime.units import Overfull
from gpublast.sequences.alphabets import DNA

_FOR_A_PLACE = 320  # bytes: a word hit, the seed and the hit that it may become, and their copies in sorting
_LOTS = 8  # that would fill the room, most of which is for the hits of the earlier ones


@dataclass(frozen=True)
class Pass:
    number: int
    room: int  # for all the units that run, in bytes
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
    tally, found, shown = Tally(), [], []
    try:
        with contextlib.ExitStack() as claims:
            for subjects, seeds in _seeded(plan, database, contexts, seeder, facts, part, tally, claims):
                with tally.timing("gapped"):
                    is_true = plan.extender.scores_true_letters
                    letters = database.read(part.spans) if is_true else seeder.letters(subjects, seeds)
                    hits, extensions = plan.extender.score(seeds, contexts, letters)
                tally.counts.update(ungapped=len(seeds), extensions=extensions)
                found.append(hits)
                shown.append(seeds[: len(seeds) * facts.keeps_seeds].copy())
            with tally.timing("gapped"):
                hits, seeds = _gathered(found), _gathered(shown)
                if not part.is_piece:
                    hits = significant(plan, contexts, hits, part.lengths[hits["subject"]])
                tally.counts["gapped"] += len(hits)
                hits = hits if part.is_piece else _thinned(plan, hits)
        return Scored(part.end, part if part.is_piece else None, _placed(seeds, part), _placed(hits, part), tally)
    except Crowded as crowd:
        parts = crowd.parts  # its arrays are freed only once this block is left
    score = functools.partial(score_slice, plan, database, contexts, seeder, facts)
    return _combined(plan, part, tally, *map(score, part.split(parts)))


def _seeded(
    plan: Plan,
    database: Subjects,
    contexts: Contexts,
    seeder: Seeder,
    facts: Pass,
    part: Slice,
    tally: Tally,
    claims: contextlib.ExitStack,
) -> Iterator[tuple[Any, Array]]:
    """The subjects and their seeds, in several lots only if a lone query has too many in one sequence."""

    def extend(places: Array) -> Array:
        with tally.timing("ungapped"):
            return by_score(seeder.extend(subjects, places))

    most = facts.room // _FOR_A_PLACE + 1
    with part.unit(facts.number, math.inf if facts.is_alone else most) as unit:
        with tally.timing("scan"):
            subjects, places = seeder.scan(database, part)
        if len(places) > most and unit.can_split:
            raise Crowded(2 * len(places) // most)
        if len(places) > unit.room:
            raise Overfull(most / len(places) / 2)
        claims.enter_context(claim(_FOR_A_PLACE * len(places), facts.room))
        lots = _apart(plan, contexts, places, most)
        seeds = extend(next(lots))
    cells = int(contexts.karlin["length"].sum()) * (int(subjects.starts[-1]) - len(part.numbers))
    tally.counts.update({units_on(unit.device): 1}, cells=cells, scan=len(places))
    yield subjects, seeds
    for lot in lots:
        with unit:
            seeds = extend(lot)
        yield subjects, seeds


def _apart(plan: Plan, contexts: Contexts, places: Array, most: int) -> Iterator[Array]:
    """Too many DNA word hits come in lots that lie too far apart in the subject for their extensions to meet."""
    if len(places) <= most or plan.program.aligned_alphabet is not DNA:
        yield places
        return
    length = contexts.karlin["length"].max(keepdims=True).astype(np.int64)
    start, end = plan.extender.reach(np.zeros(1, HIT), length, 0 * length)
    positions = places.astype(np.uint32)  # a word hit's lower half
    ordered = np.sort(positions)
    cuts = np.flatnonzero(np.concatenate([[True], np.diff(ordered) > end - start + length, [True]]))
    for first, last in [ordered[[cuts[lot.start], cuts[lot.stop] - 1]] for lot in batches(cuts, most // _LOTS)]:
        yield places[(positions >= first) & (positions <= last)]


def _gathered(lots: list[Array]) -> Array:
    """It empties the list, so that the hits are held once."""
    hits = lots[0] if len(lots) == 1 else np.concatenate(lots)
    lots.clear()
    return hits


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
    hits = _thinned(plan, sort_hits(np.concatenate([each.hits for each in parts])))
    return Scored(part.end, None, np.concatenate([each.seeds for each in parts]), hits, tally)
