"""The plan of a nucleotide search."""

import functools
from typing import NamedTuple

import numpy as np

from gpublast.blast.plan import Masking, Plan, Program, bits_trigger, chosen_strands, raw_xdrop
from gpublast.blast.stages.evalues import Evaluator
from gpublast.blast.stages.extension.dna_extenders import DnaExtender, GappedDnaExtender
from gpublast.blast.stages.extension.extenders import Extender
from gpublast.blast.stages.seeding.word_seeder import WordSeeding
from gpublast.errors import SettingError
from gpublast.kernels.cpu.masking.dust import mask_dust
from gpublast.kernels.cpu.seed_dna.word_table import Word
from gpublast.kernels.layout import DNA_LETTERS, Array, DnaRules, Gaps
from gpublast.options.settings import Settings
from gpublast.options.values import dust_parameters, given, is_soft_masking
from gpublast.stats.bases import BaseScores, base_scores
from gpublast.stats.statistics import DatabaseSize, KarlinStatistics


class _Task(NamedTuple):
    word_size: int
    reward: int
    penalty: int
    gap_costs: tuple[int, int]
    separation: int
    query_chunk_size: int
    is_greedy: bool = False
    template_length: int | None = None
    window: int = 0


_TASKS = {
    "megablast": _Task(28, 1, -2, (0, 0), 6, 5_000_000, is_greedy=True),
    "dc-megablast": _Task(11, 2, -3, (5, 2), 6, 5_000_000, template_length=18, window=40),
    "blastn": _Task(11, 2, -3, (5, 2), 50, 1_000_000),
    "blastn-short": _Task(7, 1, -3, (5, 2), 50, 1_000_000),
}
# By the letters that must match and by length: NCBI's template for coding DNA, and its optimal one.
_TEMPLATES: dict[tuple[int, int], tuple[str, ...]] = {
    (11, 16): ("1101101101101101", "1110010110110111"),
    (11, 18): ("101101100101101101", "111010010110010111"),
    (11, 21): ("100101100101100101101", "111010010100010010111"),
    (12, 16): ("1111101101101101", "1110110110110111"),
    (12, 18): ("101101101101101101", "111010110010110111"),
    (12, 21): ("100101101101100101101", "111010010110010010111"),
}
_TEMPLATE_TYPES = {"coding": slice(0, 1), "optimal": slice(1, 2), "coding_and_optimal": slice(0, 2)}
_SHORTEST_WORD = 4
_DEAREST_GAP = 900  # a vector of gap costs must fit 16 bits
_UNGAPPED_SEED_EVALUE = 0.05


def plan_dna(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    task = _TASKS[name := given(settings.task, "megablast")]
    scores = base_scores(int(given(settings.reward, task.reward)), int(given(settings.penalty, task.penalty)))
    is_greedy, identity = task.is_greedy and not settings.no_greedy, float(given(settings.perc_identity, 0))
    rules = DnaRules(scores.reward, scores.penalty, is_greedy, task.separation, identity)
    strands, dust, is_soft = chosen_strands(settings, (1, -1)), dust_parameters(settings), is_soft_masking(settings)
    extender: Extender
    if settings.ungapped:
        if settings.gap_trigger is not None:
            raise SettingError("`gap_trigger` does not apply to an `ungapped` DNA search")
        statistics, extender, shown = KarlinStatistics(scores, database), DnaExtender(rules), None
    else:
        costs = _gap_costs(settings, task, is_greedy)
        statistics = KarlinStatistics(scores, database, scores.gapped_fit(costs), scores.is_even)
        extender = _gapped_extender(settings, task, scores, rules, costs)
        shown = costs[0], costs[1] or scores.reward / 2 - scores.penalty
    return Plan(
        program=program,
        task=name,
        settings=settings,
        strands=strands,
        masking=Masking(dust and functools.partial(mask_dust, *dust), _soft_rows if is_soft else _rows, is_soft),
        seeding=WordSeeding(_word(settings, task, scores), len(strands)),
        xdrop_ungap=given(settings.xdrop_ungap, 0.0 if task.is_greedy else 20.0),
        trigger=bits_trigger(given(settings.gap_trigger, 27.0))
        if shown
        else functools.partial(_chance_score, database),
        evaluator=Evaluator(statistics),
        extender=extender,
        gap_costs=shown,
        query_chunk_size=task.query_chunk_size if shown else None,
    )


def _word(settings: Settings, task: _Task, scores: BaseScores) -> Word:
    size, length = int(given(settings.word_size, task.word_size)), settings.template_length or task.template_length
    if size < _SHORTEST_WORD:
        raise SettingError(f"`word_size` must be at least {_SHORTEST_WORD} for DNA, not {size}")
    if (settings.template_type is None) != (settings.template_length is None):
        raise SettingError("`template_type` and `template_length` must be given together")
    if (kinds := _TEMPLATE_TYPES.get(given(settings.template_type, "coding"))) is None:
        raise SettingError(
            f"`template_type` must be one of {', '.join(_TEMPLATE_TYPES)}, not {settings.template_type!r}"
        )
    if length and (size, length) not in _TEMPLATES:
        raise SettingError("a discontiguous word needs `word_size` 11 or 12, and `template_length` 16, 18 or 21")
    templates = _TEMPLATES[size, length][kinds] if length else ()
    return Word(size, templates, int(given(settings.window_size, task.window)), scores.reward, scores.penalty)


def _soft_rows(letters: Array, masked: Array) -> Array:
    return letters


def _rows(letters: Array, masked: Array) -> Array:
    rows = np.where(masked, np.uint8(DNA_LETTERS.index("N")), letters)
    rows.flags.writeable = False
    return rows


def _chance_score(database: DatabaseSize, karlin: Array) -> Array:
    """The score that both strands rarely reach by chance against a subject of the mean length."""
    mean = float(database.mean_length)
    cells = np.minimum(mean, 2 * karlin["length"]) * mean
    return np.asarray(np.ceil(np.log(karlin["k"] * cells / _UNGAPPED_SEED_EVALUE) / karlin["lam"]).clip(1))


def _gap_costs(settings: Settings, task: _Task, is_greedy: bool) -> tuple[int, int]:
    costs = int(given(settings.gap_open, task.gap_costs[0])), int(given(settings.gap_extend, task.gap_costs[1]))
    if costs == (0, 0) and not is_greedy:
        raise SettingError("`gap_open` 0 with `gap_extend` 0 needs megablast's greedy extension: give other gap costs")
    if max(costs) > _DEAREST_GAP:
        raise SettingError(f"`gap_open` and `gap_extend` must be at most {_DEAREST_GAP}; `ungapped` allows no gaps")
    return costs


def _gapped_extender(
    settings: Settings, task: _Task, scores: BaseScores, rules: DnaRules, costs: tuple[int, int]
) -> Extender:
    fit = scores.gapped_fit(costs)
    lam, least = fit.lam if fit else scores.usual_lambda(), 0 if rules.is_greedy else sum(costs)
    preliminary = raw_xdrop("xdrop_gap", given(settings.xdrop_gap, 25.0 if task.is_greedy else 30.0), lam)
    final = raw_xdrop("xdrop_gap_final", given(settings.xdrop_gap_final, 100.0), lam)
    return GappedDnaExtender(rules, Gaps(*costs, max(preliminary, least)), Gaps(*costs, max(preliminary, final, least)))
