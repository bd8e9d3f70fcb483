"""What translation changes in the plan of a protein search."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from gpublast.blast.plan import Plan
from gpublast.blast.stages.evalues import Evaluator
from gpublast.blast.stages.extension.protein_extenders import UngappedFrameExtender
from gpublast.errors import SettingError
from gpublast.kernels.layout import CODON, Array
from gpublast.seqio.translation import genetic_code
from gpublast.stats.statistics import DatabaseSize

_USUAL_INTRON = 122
GAPPED_DECAY = 0.1
_UNGAPPED_DECAY = 0.5


def in_codons(database: DatabaseSize) -> DatabaseSize:
    return dataclasses.replace(database, letters=max(database.letters // CODON, 1), shortest=database.shortest // CODON)


def with_frames(plan: Plan) -> Plan:
    """Add the genetic codes to a protein plan, and link its HSPs unless sum statistics are off.

    BLAST+ links the gapped HSPs of every translated search as if they were exons, even for short reads.
    """
    program = plan.program
    evaluator = _evaluator(plan)
    trigger = plan.trigger
    query_code = genetic_code(plan.query.query_gencode, "query_gencode") if program.translates_queries else None
    subject_code = genetic_code(plan.options.subjects.db_gencode, "db_gencode") if program.translates_subjects else None
    if not plan.gap_costs and program.translates_queries != program.translates_subjects:
        budget = 1 - _UNGAPPED_DECAY if evaluator.links else 1.0
        trigger = functools.partial(_least_notable, trigger, plan.statistics.database.mean_length, budget)
    return dataclasses.replace(
        plan,
        trigger=trigger,
        evaluator=evaluator,
        extender=plan.extender if plan.gap_costs else UngappedFrameExtender(program.frame_group),
        query_code=query_code,
        subject_code=subject_code,
    )


def _evaluator(plan: Plan) -> Evaluator:
    from gpublast.blast.stages.link_hsps import ChainLinker, ExonLinker

    scoring = plan.options.scoring
    frame_group = plan.program.frame_group
    statistics = plan.statistics
    if scoring.max_intron_length and not scoring.sum_stats:
        raise SettingError("`max_intron_length` is for linking hits, which `sum_stats` false turns off")
    if scoring.max_intron_length and min(frame_group) > 1:
        raise SettingError(f"as in BLAST+, `max_intron_length` must be 0 for {plan.program.name}")
    intron = ((scoring.max_intron_length or (_USUAL_INTRON if plan.gap_costs else 0)) - CODON + 1) // CODON
    if not scoring.sum_stats or (plan.gap_costs and intron <= 0):
        return Evaluator(statistics, frame_group.subjects)
    decay = GAPPED_DECAY if plan.gap_costs else _UNGAPPED_DECAY
    if intron > 0:
        return ExonLinker(statistics, frame_group.subjects, frame_group=frame_group, decay=decay, intron=intron)
    return ChainLinker(statistics, frame_group.subjects, frame_group=frame_group, decay=decay, strands=plan.strands)


def _least_notable(trigger: Callable[[Array], Array], mean_length: int, evalue: float, karlin: Array) -> Array:
    """An ungapped HSP below the trigger still counts if it has this E-value against a subject of the mean length."""
    cells = np.minimum(karlin["length"], mean_length) * float(mean_length)
    notable = np.ceil(np.log(karlin["k"] * cells / evalue) / karlin["lam"])
    return np.asarray(np.minimum(trigger(karlin), notable.clip(1)))
