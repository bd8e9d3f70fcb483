"""The programs, and choosing one. Each turns settings into a plan, once."""

import dataclasses
import logging

from gpublast.errors import InputError, SettingError
from gpublast.pipeline.plan import Plan, Program
from gpublast.scoring.statistics import DatabaseSize
from gpublast.sequences.alphabets import DNA, PROTEIN, Alphabet, Sample
from gpublast.settings import DNA_TASKS, Settings

_log = logging.getLogger("gpublast")


def _plan_protein(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    from gpublast.pipeline.protein import plan_protein  # declaring a program's kernels takes time, so only one does

    return plan_protein(program, settings, database)


def _plan_dna(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    from gpublast.pipeline.dna import plan_dna

    return plan_dna(program, settings, database)


PROGRAMS = {
    program.name: program
    for program in [Program("blastp", PROTEIN, PROTEIN, _plan_protein), Program("blastn", DNA, DNA, _plan_dna)]
}

# What BLAST+ calls the search of a query alphabet against a database alphabet.
_USUAL = {(PROTEIN, PROTEIN): "blastp", (DNA, PROTEIN): "blastx", (PROTEIN, DNA): "tblastn", (DNA, DNA): "blastn"}


def named_program(settings: Settings) -> Program | None:
    if settings.program is not None and settings.program not in PROGRAMS:
        hint = f"; {settings.program} is a `task` of blastn" if settings.program in DNA_TASKS else ""
        raise SettingError(f"`program` must be {' or '.join(PROGRAMS)} in this version, not {settings.program!r}{hint}")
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


def make_plan(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    for field in dataclasses.fields(settings):
        if program.name not in field.metadata["only"] and getattr(settings, field.name) != field.default:
            takers = ", ".join(field.metadata["only"])
            raise SettingError(f"`{field.name}` is for {takers}, and this search is {program.name}")
    return program.plan(program, settings, database)
