"""The values that work together, from which the page makes its lists of matrices, scores, gap costs and words."""

from typing import Any

from gpublast.blast.programs.dna_plan import TEMPLATES
from gpublast.blast.programs.program import Program, Task
from gpublast.blast.programs.protein_plan import SEEDING_SETTINGS, WORD_SETTINGS
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.stats.bases import base_scores, published_scores
from gpublast.stats.matrices import load_matrix, published_names
from gpublast.web.accessions import ID

_DNA_WORDS = [*range(4, 17), 20, 24, 28, 32, 48, 64, 128, 256]  # any from 4 up works
_PROTEIN_WORDS = list(range(2, 8))
_PSSM_WORDS = list(range(2, 5))
_EXCLUDED = {  # the settings that cannot go with a flag
    **dict.fromkeys(("fast", "faster"), ("task", "ungapped", *WORD_SETTINGS)),
    "exhaustive": ("task", "ungapped", "db_soft_mask", "db_hard_mask", *SEEDING_SETTINGS),
    "ungapped": ("gap_open", "gap_extend", "gap_trigger", "xdrop_gap", "xdrop_gap_final", "no_greedy"),
}


def described() -> dict[str, Any]:
    """A scoring is a matrix's name, or a reward and a penalty with a comma between them."""
    matrices = {name: sorted(load_matrix(name).gapped) for name in published_names()}
    scores = {f"{reward},{penalty}": _gap_costs(reward, penalty) for reward, penalty in published_scores()}
    tasks = {name: [_task(program, task) for task in program.tasks] for name, program in PROGRAMS.items()}
    return {"tasks": tasks, "matrices": matrices, "scores": scores, "excluded": _EXCLUDED, "id": ID.pattern}


def _gap_costs(reward: int, penalty: int) -> list[tuple[int, int]]:
    """Any costs work from the dear ones up, so those of blastn's tasks are listed where they are so high."""
    scores = base_scores(reward, penalty)
    usual = {(task.defaults["gap_open"], task.defaults["gap_extend"]) for task in PROGRAMS["blastn"].tasks}
    dear = {costs for costs in usual if costs[0] >= scores.dear_gaps[0] and costs[1] >= scores.dear_gaps[1]}
    return sorted({*scores.gapped, scores.dear_gaps, *dear})


def _task(program: Program, task: Task) -> dict[str, Any]:
    own = _dna_task(task) if program.aligned_type == "dna" else _protein_task(program, task)
    return {"name": task.name, "excluded": [], "highest_composition": 3} | own


def _protein_task(program: Program, task: Task) -> dict[str, Any]:
    """As in BLAST+, some programs take settings that they can do nothing with but refuse."""
    facts = {
        "word_sizes": _PSSM_WORDS if program.iterates else _PROTEIN_WORDS,
        "scoring": task.defaults.get("matrix", "BLOSUM62"),
    }
    if program.searches_profiles:
        return facts | {"excluded": ["sum_stats"], "highest_composition": 1}
    if program.iterates:
        return facts | {"excluded": ["sum_stats"]}
    if program.translates_queries and program.translates_subjects:
        return facts | {"excluded": ["max_intron_length"]}
    return facts


def _dna_task(task: Task) -> dict[str, Any]:
    defaults = task.defaults
    is_discontiguous = "template_length" in defaults
    return {
        "word_sizes": sorted({size for size, _ in TEMPLATES}) if is_discontiguous else _DNA_WORDS,
        "template_lengths": sorted({length for _, length in TEMPLATES}) if is_discontiguous else [],
        "scoring": f"{defaults['reward']},{defaults['penalty']}",
        "gap_costs": [defaults["gap_open"], defaults["gap_extend"]],
        "is_greedy": not defaults.get("no_greedy", True),
    }
