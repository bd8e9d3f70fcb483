"""The plan of a search in profiles. The database sets its matrix, gap costs and words."""

import dataclasses
import logging

import numpy as np

from gpublast.blast.domains.profile_evalues import FrameStatistics, ProfileEvaluator
from gpublast.blast.domains.profile_extenders import (
    CompositionProfileExtender,
    ProfileExtender,
    RescalingProfileExtender,
)
from gpublast.blast.domains.profile_seeder import ProfileSeeding
from gpublast.blast.hsp import FrameGroup
from gpublast.blast.plan import Plan, raw_xdrop
from gpublast.blast.programs.program import Program, Task
from gpublast.blast.programs.protein_plan import plan_protein
from gpublast.blast.pssm.pssm import Scorer
from gpublast.blast.stages.extension.protein_extenders import CompositionExtender, GappedExtender
from gpublast.db.profiles.layout import profile_file
from gpublast.db.profiles.volume import ProfileVolume, profile_volumes
from gpublast.db.store import Store
from gpublast.errors import BLAST_WARNS_TOO, DatabaseError, SettingError
from gpublast.kernels.layout import MAX_XDROP, Array, Gaps
from gpublast.options.groups import Options
from gpublast.options.values import given
from gpublast.stats.matrices import built_in_names, load_matrix
from gpublast.stats.statistics import LN2, DatabaseSize, GappedStatistics, ProfileStatistics

_WINDOW = 40
_K_MARGIN = 1.2  # BLAST+ multiplies each profile's K by this
_LARGEST_SCALE = 200  # with which a row of gapped extension fits in 16 bits
_MODES_BY_LETTER = {"d": 0, "t": 1, "true": 1}  # of composition-based statistics, where other programs have 2
_log = logging.getLogger("gpublast")


def plan_domains(program: Program, task: Task, options: Options, database: DatabaseSize, store: Store) -> Plan:
    if options.scoring.sum_stats:
        raise SettingError(f"`sum_stats` must be false for {program.name}, which does not link hits")
    volumes = profile_volumes(store)
    database = _size_of_first(volumes, options, database)
    options = _with_scoring_of(volumes, options)
    plan = plan_protein(program, task, _without_idle_smith_waterman(options), database)
    statistics = plan.statistics
    assert isinstance(statistics, GappedStatistics)
    scale = volumes[0].scale
    evaluator = _evaluator(plan, statistics, volumes)
    return dataclasses.replace(
        plan,
        options=options,
        seeding=ProfileSeeding(given(options.seeding.window_size, _WINDOW), scale),
        extender=_extender(plan, statistics, int(scale), evaluator.kappas),
        evaluator=evaluator,
    )


def _without_idle_smith_waterman(options: Options) -> Options:
    if options.scoring.comp_based_stats or not options.extension.use_sw_tback:
        return options
    _log.warning("as in BLAST+, `use_sw_tback` changes nothing in profiles without composition-based statistics")
    return options._replace(extension=options.extension._replace(use_sw_tback=False))


def _evaluator(plan: Plan, statistics: GappedStatistics, volumes: list[ProfileVolume]) -> ProfileEvaluator:
    """Translated queries take the matrix's K, unless the profiles are adjusted for composition."""
    is_adjusted = bool(plan.options.scoring.comp_based_stats)
    is_translated = plan.program.translates_queries
    kappas = _K_MARGIN * np.concatenate([volume.kappas for volume in volumes])
    parts = statistics.matrix, statistics.database, statistics.gap_costs
    return ProfileEvaluator(
        FrameStatistics(*parts) if is_translated else statistics,
        scale=volumes[0].scale,
        strands=plan.strands,
        final_statistics=ProfileStatistics(*parts),
        kappas=np.full_like(kappas, statistics.fit.k) if is_translated and not is_adjusted else kappas,
        is_adjusted=is_adjusted,
    )


def _size_of_first(volumes: list[ProfileVolume], options: Options, size: DatabaseSize) -> DatabaseSize:
    """BLAST+ adds up the volumes only if no size is given. That shows only in the search space that a report prints."""
    first = volumes[0]
    if len(volumes) == 1 or not (options.subjects.dbsize or options.subjects.searchsp):
        return size
    letters = options.subjects.dbsize or int(first.starts[-1]) - first.profiles
    return dataclasses.replace(size, letters=letters, sequences=first.profiles)


def _with_scoring_of(volumes: list[ProfileVolume], options: Options) -> Options:
    first = volumes[0]
    _check_scoring(first)
    for volume in volumes:
        if _scoring(volume) != _scoring(first):
            raise DatabaseError(
                f"{volume.name} has another matrix, gap costs or scale than {first.name}: search them one at a time"
            )
    mode = _MODES_BY_LETTER.get(str(options.settings.comp_based_stats).lower(), options.scoring.comp_based_stats)
    if mode and (lacking := [volume.name for volume in volumes if not volume.has_frequency_ratios]):
        message = "%s: no frequency ratios, so the search runs without composition-based statistics"
        _log.warning(message, lacking[0], extra=BLAST_WARNS_TOO)
        mode = 0
    scoring = options.scoring._replace(
        matrix=first.matrix, gap_open=first.gap_open, gap_extend=first.gap_extend, comp_based_stats=mode
    )
    return options._replace(scoring=scoring)


def _scoring(volume: ProfileVolume) -> tuple[str, int, int, float]:
    return volume.matrix, volume.gap_open, volume.gap_extend, volume.scale


def _check_scoring(volume: ProfileVolume) -> None:
    path = profile_file(volume.name, ".aux")
    try:
        is_known = volume.matrix.upper() in built_in_names()
        is_known = is_known and (volume.gap_open, volume.gap_extend) in load_matrix(volume.matrix).gapped
    except SettingError:
        is_known = False
    if not is_known:
        costs = f"{volume.gap_open}/{volume.gap_extend}"
        raise DatabaseError(f"{path}: no statistics are published for {volume.matrix} with the gap costs {costs}")
    if volume.scale > _LARGEST_SCALE or volume.scale % 1:
        raise DatabaseError(f"{path}: the scale is {volume.scale:g}, and must be a whole number up to {_LARGEST_SCALE}")


def _extender(plan: Plan, statistics: GappedStatistics, scale: int, kappas: Array) -> ProfileExtender:
    """If it adjusts for composition, BLAST+ keeps the scaled X-drop if that is larger, though its units differ."""
    usual = plan.extender
    assert isinstance(usual, GappedExtender)
    bits = plan.options.extension
    lam = statistics.fit.lam
    xdrop = max(raw_xdrop("xdrop_gap_final", bits.xdrop_gap_final, lam), usual.preliminary.xdrop)
    if xdrop * scale > MAX_XDROP:
        name = "xdrop_gap" if xdrop == usual.preliminary.xdrop else "xdrop_gap_final"
        raise SettingError(f"`{name}` must be at most {int(MAX_XDROP // scale * lam / LN2)} for this database")
    preliminary = Gaps(*(cost * scale for cost in usual.preliminary))
    final = preliminary._replace(xdrop=xdrop * scale)
    if isinstance(usual, CompositionExtender):
        final = usual.final._replace(xdrop=max(usual.final.xdrop, final.xdrop))
    frames = FrameGroup(subjects=plan.program.query_codon)
    transposed = dataclasses.replace(
        usual, preliminary=preliminary, final=final, restricted_share=0.0, frame_group=frames
    )
    matrix = statistics.matrix
    if isinstance(usual, CompositionExtender):
        defaults = Scorer(matrix, statistics.gap_costs).defaults()
        if not bits.use_sw_tback:
            return CompositionProfileExtender(transposed, scale, plan.strands, defaults)
        from gpublast.blast.domains.profile_smith_waterman import SmithWatermanProfileExtender  # its kernel takes time
        from gpublast.blast.stages.extension.smith_waterman_extenders import SmithWatermanExtender

        assert isinstance(transposed, SmithWatermanExtender)
        return SmithWatermanProfileExtender(transposed, scale, plan.strands, defaults, kappas)
    if plan.program.translates_queries:
        return ProfileExtender(transposed, scale, plan.strands)
    return RescalingProfileExtender(transposed, scale, plan.strands, matrix.ungapped.lam)
