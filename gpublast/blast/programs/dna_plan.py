"""The plan of a nucleotide search."""

import functools
from collections.abc import Callable

import numpy as np

from gpublast.blast.plan import Masking, Plan, bits_trigger, chosen_strands, raw_xdrop
from gpublast.blast.programs.program import Program, Task
from gpublast.blast.stages.evalues import Evaluator
from gpublast.blast.stages.extension.dna_extenders import DnaExtender, GappedDnaExtender
from gpublast.blast.stages.extension.extenders import Extender
from gpublast.blast.stages.seeding.word_seeder import WordSeeding
from gpublast.errors import SettingError
from gpublast.kernels.cpu.masking.dust import mask_dust
from gpublast.kernels.cpu.seed_dna.word_table import Word
from gpublast.kernels.layout import DNA_LETTERS, Array, DnaRules, Gaps
from gpublast.options.groups import ExtensionOptions, Options, ScoringOptions
from gpublast.stats.bases import BaseScores, base_scores
from gpublast.stats.statistics import DatabaseSize, KarlinStatistics

# By the letters that must match and by length: NCBI's template for coding DNA, and its optimal one.
TEMPLATES: dict[tuple[int, int], tuple[str, ...]] = {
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


def plan_dna(program: Program, task: Task, options: Options, database: DatabaseSize) -> Plan:
    query = options.query
    extension = options.extension
    scores = base_scores(options.scoring.reward, options.scoring.penalty)
    is_greedy = not extension.no_greedy
    rules = DnaRules(
        scores.reward, scores.penalty, is_greedy, task.diagonal_separation, options.hit_saving.perc_identity
    )
    strands = chosen_strands(query, (1, -1))
    extender: Extender
    trigger: Callable[[Array], Array]
    if options.scoring.ungapped:
        if options.is_given("gap_trigger"):
            raise SettingError("`gap_trigger` does not apply to an `ungapped` DNA search")
        statistics = KarlinStatistics(scores, database)
        extender = DnaExtender(rules)
        trigger = functools.partial(_chance_score, database)
        shown_costs = None
    else:
        costs = _gap_costs(options.scoring, is_greedy)
        statistics = KarlinStatistics(scores, database, scores.gapped_fit(costs), scores.is_even)
        extender = _gapped_extender(extension, scores, rules, costs)
        trigger = bits_trigger(extension.gap_trigger)
        shown_costs = costs[0], costs[1] or scores.reward / 2 - scores.penalty
    find_masks = functools.partial(mask_dust, *query.dust) if query.dust else None
    return Plan(
        program=program,
        task=task.name,
        options=options,
        strands=strands,
        masking=Masking(find_masks, _soft_rows if query.soft_masking else _rows, query.soft_masking),
        seeding=WordSeeding(_word(options, scores), len(strands), options.seeding.off_diagonal_range),
        xdrop_ungap=extension.xdrop_ungap,
        trigger=trigger,
        evaluator=Evaluator(statistics),
        extender=extender,
        gap_costs=shown_costs,
        query_chunk_size=task.query_chunk_size if shown_costs else None,
    )


def _word(options: Options, scores: BaseScores) -> Word:
    seeding = options.seeding
    size = seeding.word_size
    length = seeding.template_length
    if size < _SHORTEST_WORD:
        raise SettingError(f"`word_size` must be at least {_SHORTEST_WORD} for DNA, not {size}")
    if options.is_given("template_type") != options.is_given("template_length"):
        raise SettingError("`template_type` and `template_length` must be given together")
    if seeding.off_diagonal_range and not seeding.window_size:
        raise SettingError("`off_diagonal_range` is for pairs of word hits, so it needs a `window_size` above 0")
    if length and (size, length) not in TEMPLATES:
        raise SettingError("a discontiguous word needs `word_size` 11 or 12, and `template_length` 16, 18 or 21")
    templates = TEMPLATES[size, length][_TEMPLATE_TYPES[seeding.template_type]] if length else ()
    return Word(size, templates, seeding.window_size or 0, scores.reward, scores.penalty)


def _soft_rows(letters: Array, masked: Array) -> Array:
    return letters


def _rows(letters: Array, masked: Array) -> Array:
    rows = np.where(masked, np.uint8(DNA_LETTERS.index("N")), letters)
    rows.flags.writeable = False
    return rows


def _chance_score(database: DatabaseSize, karlin: Array) -> Array:
    """Return the score that both strands rarely reach by chance against a subject of the mean length."""
    mean = float(database.mean_length)
    cells = np.minimum(mean, 2 * karlin["length"]) * mean
    return np.asarray(np.ceil(np.log(karlin["k"] * cells / _UNGAPPED_SEED_EVALUE) / karlin["lam"]).clip(1))


def _gap_costs(scoring: ScoringOptions, is_greedy: bool) -> tuple[int, int]:
    costs = scoring.gap_open or 0, scoring.gap_extend or 0
    if costs == (0, 0) and not is_greedy:
        raise SettingError("`gap_open` 0 with `gap_extend` 0 needs megablast's greedy extension: give other gap costs")
    if max(costs) > _DEAREST_GAP:
        raise SettingError(f"`gap_open` and `gap_extend` must be at most {_DEAREST_GAP}; `ungapped` allows no gaps")
    return costs


def _gapped_extender(
    extension: ExtensionOptions, scores: BaseScores, rules: DnaRules, costs: tuple[int, int]
) -> Extender:
    fit = scores.gapped_fit(costs)
    lam = fit.lam if fit else scores.usual_lambda()
    least = 0 if rules.is_greedy else sum(costs)
    preliminary = raw_xdrop("xdrop_gap", extension.xdrop_gap, lam)
    final = raw_xdrop("xdrop_gap_final", extension.xdrop_gap_final, lam)
    return GappedDnaExtender(rules, Gaps(*costs, max(preliminary, least)), Gaps(*costs, max(preliminary, final, least)))
