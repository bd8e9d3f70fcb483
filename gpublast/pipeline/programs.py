"""A program turns settings into a plan, once. The stages follow the plan and never ask which program made it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from gpublast.errors import InputError, SettingError
from gpublast.kernels.layout import MAX_XDROP, Gaps
from gpublast.pipeline.extenders import CompositionExtender, Extender, GappedExtender
from gpublast.scoring.matrices import Matrix, load_matrix
from gpublast.scoring.statistics import (
    LN2,
    DatabaseSize,
    GappedStatistics,
    Statistics,
    UngappedStatistics,
    usual_lambda,
)
from gpublast.scoring.words import Words, make_words
from gpublast.sequences.alphabets import DNA, PROTEIN, Alphabet, Sample
from gpublast.settings import DEFAULT_TARGETS, Settings, composition_mode, seg_parameters

_log = logging.getLogger("gpublast")
_RESTRICTED_SHARE = 0.68
_RESTRICTED_UP_TO_EVALUE = 10


@dataclass(frozen=True)
class Plan:
    """A search with every default filled in."""

    program: "Program"
    settings: Settings
    matrix: Matrix
    words: Words
    threshold: float
    window: int
    seg: tuple[int, float, float] | None
    statistics: Statistics
    extender: Extender

    @property
    def targets(self) -> int:
        return self.settings.max_targets or DEFAULT_TARGETS


@dataclass(frozen=True)
class Program:
    name: str
    query_alphabet: Alphabet
    subject_alphabet: Alphabet
    piece: int  # BLAST+ scores a query of about twice this length or more in pieces...
    overlap: int  # ...that overlap by so many letters
    plan: Callable[["Program", Settings, DatabaseSize], Plan]


def _plan_protein(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    if not settings.xdrop_ungap:
        raise SettingError("`xdrop_ungap` must be above 0")
    matrix = load_matrix(settings.matrix)
    threshold = matrix.threshold if settings.threshold is None else settings.threshold
    window = matrix.window if settings.window_size is None else settings.window_size
    words = make_words(matrix, int(settings.word_size), threshold)
    statistics: Statistics
    if settings.ungapped:
        statistics, extender = UngappedStatistics(matrix, database), Extender()
    else:
        statistics = GappedStatistics(matrix, database, _gap_costs(settings, matrix))
        extender = _gapped_extender(settings, statistics)
    return Plan(
        program, settings, matrix, words, threshold, int(window), seg_parameters(settings), statistics, extender
    )


def _gap_costs(settings: Settings, matrix: Matrix) -> tuple[int, int]:
    costs = (
        matrix.gap_open if settings.gap_open is None else int(settings.gap_open),
        matrix.gap_extend if settings.gap_extend is None else int(settings.gap_extend),
    )
    if costs not in matrix.gapped:
        known = ", ".join(f"{opening}/{extension}" for opening, extension in sorted(matrix.gapped))
        raise SettingError(
            f"{matrix.name} has no statistics for `gap_open` {costs[0]} with `gap_extend` {costs[1]}; it has {known}"
        )
    return costs


def _gapped_extender(settings: Settings, statistics: GappedStatistics) -> Extender:
    lam, mode = statistics.fit.lam, composition_mode(settings)

    def gaps(setting: str, scale: int, at_least: int = 0) -> Gaps:
        opening, extension = (cost * scale for cost in statistics.gap_costs)
        xdrop = int(getattr(settings, setting) * LN2 / (lam / scale))
        if xdrop > MAX_XDROP:
            raise SettingError(f"`{setting}` must be at most {int(MAX_XDROP * lam / scale / LN2)} with these settings")
        return Gaps(opening, extension, max(xdrop, at_least, opening + extension))

    preliminary = gaps("xdrop_gap", 1)
    doubt = _RESTRICTED_SHARE if settings.evalue <= _RESTRICTED_UP_TO_EVALUE else 0.0
    final = gaps("xdrop_gap_final", CompositionExtender.scale if mode else 1, preliminary.xdrop)
    if not mode:
        return GappedExtender(preliminary, final, doubt)
    return CompositionExtender(preliminary, final, doubt, mode, statistics.matrix, usual_lambda(statistics.matrix), lam)


PROGRAMS = {program.name: program for program in [Program("blastp", PROTEIN, PROTEIN, 10_000, 100, _plan_protein)]}

# What BLAST+ calls the search of a query alphabet against a database alphabet.
_USUAL = {(PROTEIN, PROTEIN): "blastp", (DNA, PROTEIN): "blastx", (PROTEIN, DNA): "tblastn", (DNA, DNA): "blastn"}


def named_program(settings: Settings) -> Program | None:
    if settings.program is not None and settings.program not in PROGRAMS:
        raise SettingError(f"`program` must be {' or '.join(PROGRAMS)} in this version, not {settings.program!r}")
    return PROGRAMS[settings.program] if settings.program else None


def choose_program(named: Program | None, queries: Sample, source: str, database: Alphabet) -> Program:
    """The named program, or else the usual one for these queries and this database."""
    seen = queries.alphabet if queries.letters else database
    usual = _USUAL[seen, database]
    if named is None and usual not in PROGRAMS:
        hint = "; if they are proteins, set `program` blastp" if database is PROTEIN else ""
        raise SettingError(
            f"{source}: {seen} queries against a {database} database need {usual}, which this version lacks{hint}"
        )
    program = named or PROGRAMS[usual]
    if not queries.fits(program.query_alphabet):
        raise InputError(f"{source}: this looks like {seen}, which {program.name} cannot search: use {usual}")
    if queries.letters and seen is not program.query_alphabet:
        _log.warning("%s: this looks like %s, for %s; searching it as %s", source, seen, usual, program.query_alphabet)
    return program
