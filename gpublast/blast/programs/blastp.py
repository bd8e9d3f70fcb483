"""The plan of a search that aligns proteins, whether they are given or translated."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpublast.blast.hsp import FrameGroup
from gpublast.blast.plan import Masking, Plan, Program, bits_trigger, chosen_strands, raw_xdrop
from gpublast.blast.programs import translated
from gpublast.blast.stages.evalues import Evaluator
from gpublast.blast.stages.extension.extenders import Extender
from gpublast.blast.stages.extension.protein_extenders import CompositionExtender, GappedExtender
from gpublast.blast.stages.seeding.seeders import NeighbourhoodSeeding, Seeding
from gpublast.errors import SettingError
from gpublast.kernels.cpu.masking.seg import make_seg, mask_sequences
from gpublast.kernels.layout import MASKED, Array, Gaps, O, Sequences, X
from gpublast.options.settings import Settings
from gpublast.options.values import composition_mode, evalue_limit, given, is_soft_masking, seg_parameters
from gpublast.seqio.translation import FRAMES
from gpublast.stats.matrices import Matrix, load_matrix
from gpublast.stats.statistics import DatabaseSize, GappedStatistics, KarlinStatistics, usual_lambda
from gpublast.stats.words import make_words

_RESTRICTED_SHARE = 0.68
_RESTRICTED_UP_TO_EVALUE = 10
_LONGEST_WORD = 7
_QUERY_CHUNK_SIZE = 10_000
_WORD_SETTINGS = ("word_size", "threshold", "window_size", "gap_trigger")
_SEEDING_SETTINGS = (*_WORD_SETTINGS, "xdrop_ungap", "soft_masking", "xdrop_gap", "xdrop_gap_final")


class _Task(NamedTuple):
    matrix: str = "BLOSUM62"
    word_size: int = 3
    threshold: float | None = None


_TASKS = {"short": _Task("PAM30", 2), "fast": _Task(word_size=5, threshold=20)}  # by the end of the name
_LONG_WORD_THRESHOLDS = {5: 19.3, 6: 21.0, 7: 20.25}  # that come with a word size that is given


class _Method(NamedTuple):
    """The parts of a plan that say how alignments are found."""

    seeding: Seeding
    xdrop_ungap: float
    trigger: Callable[[Array], Array]
    extender: Extender
    query_chunk_size: int | None


def plan_protein(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    name = given(settings.task, program.name)
    task, is_translated = _TASKS.get(name.partition("-")[2], _Task()), program.frame_group != FrameGroup()
    if program.translates_subjects:
        database = translated.in_codons(database)
    matrix, seg = load_matrix(given(settings.matrix, task.matrix)), seg_parameters(settings, is_translated)
    is_soft = is_soft_masking(settings, default=False)
    is_gapped = not (settings.ungapped or (program.translates_queries and program.translates_subjects))
    costs = matrix.gap_costs(settings.gap_open, settings.gap_extend) if is_gapped else None
    gapped = costs and GappedStatistics(matrix, database, costs)
    statistics = gapped or KarlinStatistics(matrix, database)
    strands = chosen_strands(settings, FRAMES) if program.translates_queries else (1,)
    method = _exhaustive(settings, gapped) if settings.exhaustive else _seeded(program, task, settings, matrix, gapped)
    if settings.fast:
        method = _fast(method, task, settings, gapped)
    plan = Plan(
        program=program,
        task=name,
        settings=settings,
        strands=strands,
        masking=Masking(seg and functools.partial(_find_by_seg, seg), _soft_rows if is_soft else _rows, is_soft),
        evaluator=Evaluator(statistics),
        gap_costs=costs,
        **method._asdict(),
    )
    return translated.with_frames(plan) if is_translated else plan


def _seeded(
    program: Program, task: _Task, settings: Settings, matrix: Matrix, gapped: GappedStatistics | None
) -> _Method:
    if (size := given(settings.word_size, task.word_size)) > _LONGEST_WORD:
        raise SettingError(f"`word_size` must be from 2 to {_LONGEST_WORD} for protein, not {size}")
    if settings.xdrop_ungap == 0:
        raise SettingError("`xdrop_ungap` must be above 0")
    if composition_mode(settings) and settings.ungapped:
        raise SettingError("`ungapped` cannot use composition-based statistics: add `comp_based_stats` 0")
    usual = matrix.threshold + (2 if program.translates_subjects else program.translates_queries)
    usual_threshold = _LONG_WORD_THRESHOLDS.get(settings.word_size or 0, task.threshold or usual)
    threshold = given(settings.threshold, usual_threshold)
    window = given(settings.window_size, matrix.window)
    words = make_words(matrix, int(size), threshold)
    return _Method(
        seeding=NeighbourhoodSeeding(words, threshold, int(window)),
        xdrop_ungap=given(settings.xdrop_ungap, 7.0),
        trigger=bits_trigger(given(settings.gap_trigger, 22.0)),
        extender=_gapped_extender(settings, gapped, program.frame_group) if gapped else Extender(),
        query_chunk_size=_QUERY_CHUNK_SIZE if gapped else None,
    )


def _fast(exact: _Method, task: _Task, settings: Settings, gapped: GappedStatistics | None) -> _Method:
    from gpublast.blast.stages.seeding.spaced_seeder import SpacedSeeding  # declaring its kernels takes time

    unused = [name for name in _WORD_SETTINGS if getattr(settings, name) is not None]
    if task != _Task():
        raise SettingError(f"`task` {settings.task} does not apply to a `fast` search, which has seeds of its own")
    if unused or gapped is None:
        name = unused[0] if unused else "ungapped"
        raise SettingError(f"`{name}` does not apply to a `fast` search, which has seeds and filters of its own")
    return exact._replace(seeding=SpacedSeeding(gapped, evalue_limit(settings)))


def _exhaustive(settings: Settings, gapped: GappedStatistics | None) -> _Method:
    from gpublast.blast.stages.seeding import exhaustive  # declaring its kernels takes time, and few searches need them

    unused = [name for name in _SEEDING_SETTINGS if getattr(settings, name) is not None]
    if unused or gapped is None:
        name = unused[0] if unused else "ungapped"
        raise SettingError(f"`{name}` does not apply to an `exhaustive` search, which has no seeds to extend")
    gaps, matrix, mode = Gaps(*gapped.gap_costs, 0), gapped.matrix, composition_mode(settings)
    extender = exhaustive.OptimalExtender(gaps)
    if mode:
        extender = exhaustive.OptimalCompositionExtender(gaps, mode, matrix, usual_lambda(matrix), gapped.fit.lam)
    return _Method(
        seeding=exhaustive.EveryPair(gaps),
        xdrop_ungap=0.0,
        trigger=functools.partial(exhaustive.least_scores, gapped, evalue_limit(settings) * extender.evalue_stretch),
        extender=extender,
        query_chunk_size=None,
    )


def _find_by_seg(seg: tuple[int, float, float], queries: Sequences, masked: Array) -> None:
    mask_sequences(make_seg(*seg, int(np.diff(queries.starts).max())), *queries, masked.view(np.uint8), 1)


def _soft_rows(letters: Array, masked: Array) -> Array:
    return np.where(letters == O, X, letters).astype(np.int32)


def _rows(letters: Array, masked: Array) -> Array:
    return np.where(masked, np.int32(MASKED), _soft_rows(letters, masked))


def _gapped_extender(settings: Settings, statistics: GappedStatistics, frame_group: FrameGroup) -> Extender:
    lam, mode = statistics.fit.lam, composition_mode(settings)

    def gaps(name: str, bits: float, scale: int, at_least: int = 0) -> Gaps:
        opening, extension = (cost * scale for cost in statistics.gap_costs)
        xdrop = raw_xdrop(name, given(getattr(settings, name), bits), lam / scale)
        return Gaps(opening, extension, max(xdrop, at_least, opening + extension))

    preliminary = gaps("xdrop_gap", 15.0, 1)
    restricted_share = (
        _RESTRICTED_SHARE if evalue_limit(settings) <= _RESTRICTED_UP_TO_EVALUE and frame_group == FrameGroup() else 0.0
    )
    final = gaps("xdrop_gap_final", 25.0, CompositionExtender.scale if mode else 1, preliminary.xdrop)
    chains = settings.task == "blastp-fast" and given(settings.matrix, "BLOSUM62") == "BLOSUM62"
    if not mode:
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
        is_lenient=not settings.searchsp,
        is_thrifty=settings.fast,
    )
