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
from gpublast.options.values import given, uses_sum_statistics
from gpublast.seqio.translation import genetic_code
from gpublast.stats.statistics import DatabaseSize

_STANDARD_CODE = 1
_USUAL_INTRON = 122
_GAPPED_DECAY, _UNGAPPED_DECAY = 0.1, 0.5
_DNA_CHUNK_SIZE, _PROTEIN_CHUNK_SIZE = 10_002, 20_000


def in_codons(database: DatabaseSize) -> DatabaseSize:
    return dataclasses.replace(database, letters=max(database.letters // CODON, 1), shortest=database.shortest // CODON)


def with_frames(plan: Plan) -> Plan:
    program, settings, evaluator, trigger = plan.program, plan.settings, _evaluator(plan), plan.trigger
    query_code, subject_code = (
        genetic_code(int(given(getattr(settings, name), _STANDARD_CODE)), name) if is_translated else None
        for name, is_translated in [
            ("query_gencode", program.translates_queries),
            ("db_gencode", program.translates_subjects),
        ]
    )
    if not plan.gap_costs and program.translates_queries != program.translates_subjects:
        budget = 1 - _UNGAPPED_DECAY if evaluator.links else 1.0
        trigger = functools.partial(_least_notable, trigger, plan.statistics.database.mean_length, budget)
    return dataclasses.replace(
        plan,
        trigger=trigger,
        evaluator=evaluator,
        extender=plan.extender if plan.gap_costs else UngappedFrameExtender(program.frame_group),
        query_chunk_size=plan.query_chunk_size
        and (_DNA_CHUNK_SIZE if program.translates_queries else _PROTEIN_CHUNK_SIZE),
        query_code=query_code,
        subject_code=subject_code,
    )


def _evaluator(plan: Plan) -> Evaluator:
    from gpublast.blast.stages.link_hsps import ChainLinker, ExonLinker

    settings, frame_group, statistics = plan.settings, plan.program.frame_group, plan.statistics
    if settings.max_intron_length and not uses_sum_statistics(settings):
        raise SettingError("`max_intron_length` is for linking hits, which `sum_stats` false turns off")
    intron = (int(settings.max_intron_length or (_USUAL_INTRON if plan.gap_costs else 0)) - CODON + 1) // CODON
    if not uses_sum_statistics(settings) or (plan.gap_costs and intron <= 0):
        return Evaluator(statistics, frame_group.subjects)
    decay = _GAPPED_DECAY if plan.gap_costs else _UNGAPPED_DECAY
    if intron > 0:
        return ExonLinker(statistics, frame_group.subjects, frame_group=frame_group, decay=decay, intron=intron)
    return ChainLinker(statistics, frame_group.subjects, frame_group=frame_group, decay=decay, strands=plan.strands)


def _least_notable(trigger: Callable[[Array], Array], mean_length: int, evalue: float, karlin: Array) -> Array:
    """An ungapped HSP below the trigger still counts if it has this E-value against a subject of the mean length."""
    cells = np.minimum(karlin["length"], mean_length) * float(mean_length)
    notable = np.ceil(np.log(karlin["k"] * cells / evalue) / karlin["lam"])
    return np.asarray(np.minimum(trigger(karlin), notable.clip(1)))
