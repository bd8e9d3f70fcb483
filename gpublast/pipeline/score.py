"""The first kind of work unit: one batch against one slice of the database, from seeds to preliminary hits."""

import functools
from dataclasses import dataclass

import numpy as np

from gpublast.kernels.layout import Array
from gpublast.pipeline.contexts import Contexts
from gpublast.pipeline.hits import best_subjects, by_score, only, sort_hits
from gpublast.pipeline.plan import Plan
from gpublast.pipeline.seeders import Crowded, Seeder
from gpublast.pipeline.slices import Slice
from gpublast.pipeline.subjects import Subjects
from gpublast.pipeline.tally import Tally, units_on


@dataclass(frozen=True)
class Scored:
    part: Slice
    seeds: Array  # kept only on request
    hits: Array  # those of a subject's piece have no E-values yet
    tally: Tally


def score_slice(
    plan: Plan, database: Subjects, contexts: Contexts, seeder: Seeder, keep_seeds: bool, pass_number: int, part: Slice
) -> Scored:
    tally, parts = Tally(), 0
    try:
        with part.unit(pass_number) as unit:
            with tally.timing("scan"):
                subjects, places = seeder.scan(database, part)
            with tally.timing("ungapped"):
                seeds = by_score(seeder.extend(subjects, places))
    except Crowded as crowd:
        parts = crowd.parts  # its arrays are freed only once this block is left
    if parts:
        score = functools.partial(score_slice, plan, database, contexts, seeder, keep_seeds, pass_number)
        return _combined(plan, part, tally, *map(score, part.split(parts)))
    tally.counts[units_on(unit.device)] += 1
    with tally.timing("gapped"):
        letters = database.read(part.spans) if plan.extender.scores_true_letters else seeder.letters(subjects, seeds)
        hits, extensions = plan.extender.score(seeds, contexts, letters)
        if not part.is_piece:
            hits = significant(plan, contexts, hits, part.lengths[hits["subject"]])
        cells = int(contexts.karlin["length"].sum()) * (int(subjects.starts[-1]) - len(part.numbers))
        tally.counts.update(cells=cells, scan=len(places), ungapped=len(seeds), extensions=extensions, gapped=len(hits))
        hits = hits if part.is_piece else shortlisted(plan, hits)
    return Scored(part, _placed(seeds[: len(seeds) * keep_seeds].copy(), part), _placed(hits, part), tally)


def significant(plan: Plan, contexts: Contexts, hits: Array, subject_lengths: Array) -> Array:
    hits["evalue"] = plan.evaluator.preliminary(contexts, hits, subject_lengths)
    return only(hits, hits["evalue"] <= plan.settings.evalue * plan.extender.slack)


def shortlisted(plan: Plan, hits: Array) -> Array:
    return best_subjects(hits, plan.extender.shortlist(plan.targets), plan.whole)


def _placed(hits: Array, part: Slice) -> Array:
    """Count in the database and its whole subjects, in place."""
    hits["subject"] = part.numbers[hits["subject"]]
    for field in ("s_start", "s_end", "s_seed") if part.offset else ():
        hits[field] += part.offset
    return hits


def _combined(plan: Plan, part: Slice, tally: Tally, *parts: Scored) -> Scored:
    for each in parts:
        tally.add(each.tally)
    hits = shortlisted(plan, sort_hits(np.concatenate([each.hits for each in parts])))
    return Scored(part, np.concatenate([each.seeds for each in parts]), hits, tally)
