"""The plan of a search that aligns proteins, whether they are given or translated."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.blast.hsp import FrameGroup
from gpublast.blast.plan import Masking, Plan, bits_trigger, chosen_strands, raw_xdrop
from gpublast.blast.programs import translated_plan
from gpublast.blast.programs.program import Program, Task
from gpublast.blast.stages.evalues import Evaluator
from gpublast.blast.stages.extension.extenders import Extender
from gpublast.blast.stages.extension.protein_extenders import CompositionExtender, GappedExtender
from gpublast.blast.stages.seeding.seeders import NeighbourhoodSeeding, Seeding
from gpublast.errors import SettingError
from gpublast.kernels.cpu.masking.seg import make_seg, mask_sequences
from gpublast.kernels.layout import MASKED, Array, Gaps, O, Sequences, X
from gpublast.options.groups import Options
from gpublast.options.values import given
from gpublast.seqio.translation import FRAMES
from gpublast.stats.matrices import Matrix, load_matrix
from gpublast.stats.statistics import DatabaseSize, GappedStatistics, KarlinStatistics, usual_lambda
from gpublast.stats.words import make_words

_RESTRICTED_SHARE = 0.68
_RESTRICTED_UP_TO_EVALUE = 10
_LONGEST_WORD = 7
_FEW_SPARE = 4, 25  # subjects in the hit list, as `Adjusting.spare` has them
_FEWEST_SPARE = 16, 4
WORD_SETTINGS = ("word_size", "threshold", "window_size", "gap_trigger")
SEEDING_SETTINGS = (*WORD_SETTINGS, "xdrop_ungap", "soft_masking", "xdrop_gap", "xdrop_gap_final")
_LONG_WORD_THRESHOLDS = {5: 19.3, 6: 21.0, 7: 20.25}  # the defaults for a word size that the user gives


class _Method(NamedTuple):
    """The parts of a plan that say how alignments are found."""

    seeding: Seeding
    xdrop_ungap: float
    trigger: Callable[[Array], Array]
    extender: Extender
    query_chunk_size: int | None


def plan_protein(program: Program, task: Task, options: Options, database: DatabaseSize) -> Plan:
    query = options.query
    scoring = options.scoring
    if program.translates_subjects:
        database = translated_plan.in_codons(database)
    matrix = load_matrix(scoring.matrix)
    costs = None if scoring.ungapped else matrix.gap_costs(scoring.gap_open, scoring.gap_extend)
    gapped = GappedStatistics(matrix, database, costs) if costs else None
    if options.seeding.exhaustive:
        method = _exhaustive(task, options, gapped)
    else:
        method = _seeded(program, task, options, matrix, gapped)
    if options.seeding.fast or options.seeding.faster:
        method = method._replace(seeding=_spaced_seeding(program, task, options, gapped))
    find_masks = functools.partial(_find_by_seg, query.seg) if query.seg else None
    plan = Plan(
        program=program,
        task=task.name,
        options=options,
        strands=chosen_strands(query, FRAMES) if program.translates_queries else (1,),
        masking=Masking(find_masks, _soft_rows if query.soft_masking else _rows, query.soft_masking),
        evaluator=Evaluator(gapped or KarlinStatistics(matrix, database)),
        gap_costs=costs,
        **method._asdict(),
    )
    if program.translates_queries or program.translates_subjects:
        plan = translated_plan.with_frames(plan)
    elif scoring.sum_stats:
        plan = _with_chains(plan)
    if plan.evaluator.links and isinstance(plan.extender, CompositionExtender):
        plan = dataclasses.replace(plan, extender=dataclasses.replace(plan.extender, linked_contexts=len(plan.strands)))
    return _with_smith_waterman(plan) if options.extension.use_sw_tback else plan


def _with_chains(plan: Plan) -> Plan:
    from gpublast.blast.stages.link_hsps import GappedChainLinker

    decay = translated_plan.GAPPED_DECAY
    linker = GappedChainLinker(plan.statistics, frame_group=plan.program.frame_group, decay=decay, strands=plan.strands)
    return dataclasses.replace(plan, evaluator=linker)


def _with_smith_waterman(plan: Plan) -> Plan:
    from gpublast.blast.stages.extension import smith_waterman_extenders as extenders  # its kernel takes time

    usual = plan.extender
    if not isinstance(usual, CompositionExtender) or not isinstance(plan.statistics, GappedStatistics):
        kind_of_search = "exhaustive" if plan.gap_costs else "ungapped"
        raise SettingError(f"`use_sw_tback` does not apply to an `{kind_of_search}` search")
    kind = extenders.SmithWatermanExtender if usual.mode else extenders.UnadjustedSmithWatermanExtender
    extender = kind(**vars(usual), evalue=plan.evalue, gapped_k=plan.statistics.fit.k)
    return dataclasses.replace(plan, extender=extender)


def _seeded(program: Program, task: Task, options: Options, matrix: Matrix, gapped: GappedStatistics | None) -> _Method:
    size = options.seeding.word_size
    if size > _LONGEST_WORD:
        raise SettingError(f"`word_size` must be from 2 to {_LONGEST_WORD} for protein, not {size}")
    if options.extension.xdrop_ungap == 0:
        raise SettingError("`xdrop_ungap` must be above 0")
    if options.scoring.comp_based_stats and options.scoring.ungapped:
        raise SettingError("`ungapped` cannot use composition-based statistics: add `comp_based_stats` 0")
    threshold = given(options.seeding.threshold, matrix.threshold + task.threshold_increase)
    if options.is_given("word_size") and not options.is_given("threshold"):
        threshold = _LONG_WORD_THRESHOLDS.get(size, threshold)
    window = given(options.seeding.window_size, matrix.window)
    return _Method(
        seeding=NeighbourhoodSeeding(make_words(matrix, size, threshold), threshold, window),
        xdrop_ungap=options.extension.xdrop_ungap,
        trigger=bits_trigger(options.extension.gap_trigger),
        extender=_gapped_extender(task, options, gapped, program.frame_group) if gapped else Extender(),
        query_chunk_size=task.query_chunk_size if gapped else None,
    )


def _spaced_seeding(program: Program, task: Task, options: Options, gapped: GappedStatistics | None) -> Seeding:
    from gpublast.blast.stages.seeding.spaced_seeder import FAST, FASTER, SpacedSeeding  # its kernels take time

    mode = "faster" if options.seeding.faster else "fast"
    unused = [name for name in WORD_SETTINGS if options.is_given(name)]
    if task != program.tasks[0]:
        raise SettingError(f"`task` {task.name} does not apply to a `{mode}` search, which has seeds of its own")
    if unused or gapped is None:
        name = unused[0] if unused else "ungapped"
        raise SettingError(f"`{name}` does not apply to a `{mode}` search, which has seeds and filters of its own")
    return SpacedSeeding(gapped, options.hit_saving.evalue, FASTER if options.seeding.faster else FAST)


def _exhaustive(task: Task, options: Options, gapped: GappedStatistics | None) -> _Method:
    from gpublast.blast.stages.seeding import exhaustive  # declaring its kernels takes time, and few searches need them

    if task.chains:  # that task changes only the seeds, whereas the one for short queries also has a matrix
        raise SettingError(f"`task` {task.name} does not apply to an `exhaustive` search, which has no seeds")
    unused = [name for name in SEEDING_SETTINGS if options.is_given(name)]
    if unused or gapped is None:
        name = unused[0] if unused else "ungapped"
        raise SettingError(f"`{name}` does not apply to an `exhaustive` search, which has no seeds to extend")
    gaps = Gaps(*gapped.gap_costs, 0)
    matrix = gapped.matrix
    mode = options.scoring.comp_based_stats
    extender = exhaustive.OptimalExtender(gaps)
    if mode:
        extender = exhaustive.OptimalCompositionExtender(gaps, mode, matrix, usual_lambda(matrix), gapped.fit.lam)
    return _Method(
        seeding=exhaustive.EveryPair(gaps),
        xdrop_ungap=0.0,
        trigger=functools.partial(exhaustive.least_scores, gapped, options.hit_saving.evalue * extender.evalue_stretch),
        extender=extender,
        query_chunk_size=None,
    )


def _find_by_seg(seg: tuple[int, float, float], queries: Sequences, masked: Array) -> None:
    mask_sequences(make_seg(*seg, int(np.diff(queries.starts).max())), *queries, masked.view(np.uint8), 1)


def _soft_rows(letters: Array, masked: Array) -> Array:
    return np.where(letters == O, X, letters).astype(np.int32)


def _rows(letters: Array, masked: Array) -> Array:
    return np.where(masked, np.int32(MASKED), _soft_rows(letters, masked))


def _gapped_extender(task: Task, options: Options, statistics: GappedStatistics, frame_group: FrameGroup) -> Extender:
    lam = statistics.fit.lam
    mode = options.scoring.comp_based_stats

    def gaps(name: str, bits: float, scale: int, at_least: int = 0) -> Gaps:
        opening, extension = (cost * scale for cost in statistics.gap_costs)
        return Gaps(opening, extension, max(raw_xdrop(name, bits, lam / scale), at_least, opening + extension))

    preliminary = gaps("xdrop_gap", options.extension.xdrop_gap, 1)
    final_scale = CompositionExtender.scale if mode else 1
    final = gaps("xdrop_gap_final", options.extension.xdrop_gap_final, final_scale, preliminary.xdrop)
    is_restricted = options.hit_saving.evalue <= _RESTRICTED_UP_TO_EVALUE and frame_group == FrameGroup()
    restricted_share = _RESTRICTED_SHARE if is_restricted else 0.0
    chains = task.chains and options.scoring.matrix == "BLOSUM62"  # BLAST+ too does not chain for "blosum62"
    if not mode and not options.extension.use_sw_tback:
        return GappedExtender(preliminary, final, restricted_share, frame_group, chains=chains)
    return CompositionExtender(
        preliminary,
        final,
        restricted_share,
        frame_group,
        mode,
        statistics.matrix,
        usual_lambda(statistics.matrix),
        lam,
        chains=chains,
        is_lenient=not options.subjects.searchsp,
        spare=_FEWEST_SPARE if options.seeding.faster else _FEW_SPARE if options.seeding.fast else None,
    )
