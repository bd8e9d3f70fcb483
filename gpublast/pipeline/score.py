"""The first kind of work unit: one batch against one slice of the database, from seeds to preliminary hits."""

import functools
from dataclasses import dataclass

import numpy as np

from gpublast.kernels.layout import Array
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.hits import by_score, only, sort_hits
from gpublast.pipeline.limits import covers_enough, shortlisted
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.seeders import Crowded, Seeder
from gpublast.pipeline.sieves import best_for_each_subject, has_sieve
from gpublast.pipeline.slices import Slice
from gpublast.pipeline.subjects import Subjects
from gpublast.pipeline.tally import Tally, units_on


@dataclass(frozen=True)
class Pass:
    number: int
    room: float  # as in `Unit`
    keeps_seeds: bool


@dataclass(frozen=True)
class Scored:
    end: int  # the slice's last position
    piece: Slice | None  # the slice, if it is one
    seeds: Array  # kept only on request
    hits: Array  # those of a subject's piece have no E-values yet
    tally: Tally


def score_slice(plan: Plan, database: Subjects, contexts: Contexts, seeder: Seeder, facts: Pass, part: Slice) -> Scored:
    tally, parts = Tally(), 0
    try:
        with part.unit(facts.number, facts.room) as unit:
            with tally.timing("scan"):
                subjects, places = seeder.scan(database, part)
            with tally.timing("ungapped"):
                seeds = by_score(seeder.extend(subjects, places))
    except Crowded as crowd:
        parts = crowd.parts  # its arrays are freed only once this block is left
    if parts:
        score = functools.partial(score_slice, plan, database, contexts, seeder, facts)
        return _combined(plan, part, tally, *map(score, part.split(parts)))
    tally.counts[units_on(unit.device)] += 1
    with tally.timing("gapped"):
        letters = database.read(part.spans) if plan.extender.scores_true_letters else seeder.letters(subjects, seeds)
        hits, extensions = plan.extender.score(seeds, contexts, letters)
        if not part.is_piece:
            hits = significant(plan, contexts, hits, part.lengths[hits["subject"]])
        cells = int(contexts.karlin["length"].sum()) * (int(subjects.starts[-1]) - len(part.numbers))
        tally.counts.update(cells=cells, scan=len(places), ungapped=len(seeds), extensions=extensions, gapped=len(hits))
        hits = hits if part.is_piece else _thinned(plan, hits)
    seeds = _placed(seeds[: len(seeds) * facts.keeps_seeds].copy(), part)
    return Scored(part.end, part if part.is_piece else None, seeds, _placed(hits, part), tally)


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
