"""The plans of searches with PSSMs, for their plain queries. `blast/pssm/probes.py` derives the PSSMs' own."""

import dataclasses
import logging

from gpublast.blast.plan import Plan
from gpublast.blast.programs.program import Program, Task
from gpublast.blast.programs.protein_plan import plan_protein
from gpublast.blast.stages.extension.protein_extenders import GappedExtender
from gpublast.blast.stages.seeding.seeders import NeighbourhoodSeeding
from gpublast.errors import SettingError
from gpublast.options.groups import Options
from gpublast.stats.statistics import DatabaseSize

_LONGEST_WORD = 4  # longer ones see the subject through groups of letters, which a PSSM has no scores for
_log = logging.getLogger("gpublast")


class _IteratedSeeding(NeighbourhoodSeeding):
    batch_size = 16_000, 1000  # a batch's HSPs are held through all its iterations


def plan_iterated(program: Program, task: Task, options: Options, database: DatabaseSize) -> Plan:
    """The plan is blastp's, except that no gapped extension is restricted."""
    plan = _plan_for_pssms(program, task, options, database)
    assert isinstance(plan.extender, GappedExtender)
    extender = dataclasses.replace(plan.extender, restricted_share=0.0)
    return dataclasses.replace(plan, seeding=_IteratedSeeding(**vars(plan.seeding)), extender=extender)


def plan_single(program: Program, task: Task, options: Options, database: DatabaseSize) -> Plan:
    """The plan of one search with a checkpoint's PSSM."""
    if options.scoring.comp_based_stats:
        _log.warning("as in BLAST+, a PSSM is not adjusted for translated subjects, so `comp_based_stats` is 0")
        options = options._replace(scoring=options.scoring._replace(comp_based_stats=0))
    return _plan_for_pssms(program, task, options, database)


def _plan_for_pssms(program: Program, task: Task, options: Options, database: DatabaseSize) -> Plan:
    size = options.seeding.word_size
    if size > _LONGEST_WORD:
        raise SettingError(f"`word_size` must be from 2 to {_LONGEST_WORD} for {program.name}, not {size}")
    return plan_protein(program, task, options, database)
