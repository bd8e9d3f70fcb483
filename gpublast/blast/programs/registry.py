"""The programs, and choosing one. Each turns settings into a plan, once."""

import dataclasses

from gpublast.blast.plan import Plan, Program
from gpublast.errors import InputError, SettingError
from gpublast.options.settings import TASKS, Settings
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet, Sample
from gpublast.stats.statistics import DatabaseSize


def _plan_protein(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    from gpublast.blast.programs.blastp import (
        plan_protein,  # declaring a program's kernels takes time, so only one does
    )

    return plan_protein(program, settings, database)


def _plan_iterated(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    from gpublast.blast.programs.psiblast import plan_iterated

    return plan_iterated(program, settings, database)


def _plan_dna(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    from gpublast.blast.programs.blastn import plan_dna

    return plan_dna(program, settings, database)


PROGRAMS = {
    program.name: program
    for program in [
        Program("blastp", PROTEIN, PROTEIN, _plan_protein),
        Program("blastn", DNA, DNA, _plan_dna, aligned_alphabet=DNA),
        Program("blastx", DNA, PROTEIN, _plan_protein),
        Program("tblastn", PROTEIN, DNA, _plan_protein),
        Program("tblastx", DNA, DNA, _plan_protein),
        Program("psiblast", PROTEIN, PROTEIN, _plan_iterated),
    ]
}

# What BLAST+ calls the search of a query alphabet against a database alphabet.
_USUAL = {(PROTEIN, PROTEIN): "blastp", (DNA, PROTEIN): "blastx", (PROTEIN, DNA): "tblastn", (DNA, DNA): "blastn"}


def named_program(settings: Settings) -> Program | None:
    if settings.program is not None and settings.program not in PROGRAMS:
        hint = "".join(f"; it is a `task` of {name}" for name, tasks in TASKS.items() if settings.program in tasks)
        raise SettingError(f"`program` must be one of {', '.join(PROGRAMS)}, not {settings.program!r}{hint}")
    if settings.program is None:
        return None
    _refuse_foreign(settings, settings.program)  # before any input is read
    return PROGRAMS[settings.program]


def choose_program(named: Program | None, queries: Sample, source: str, database: Alphabet) -> Program:
    """The named program, or else the usual one for these queries and this database."""
    seen = queries.alphabet_beside(database) if queries.letters else database
    usual = _USUAL[seen, database]
    program = named or PROGRAMS[usual]
    if not queries.fits(program.query_alphabet):
        raise InputError(f"{source}: this looks like {seen}, which {program.name} cannot search: use {usual}")
    return program


def usual_program(queries: Alphabet, database: Alphabet) -> str:
    return _USUAL[queries, database]


def make_plan(program: Program, settings: Settings, database: DatabaseSize) -> Plan:
    _refuse_foreign(settings, program.name)
    return program.plan(program, settings, database)


def _refuse_foreign(settings: Settings, program: str) -> None:
    for field in dataclasses.fields(settings):
        if program not in field.metadata["only"] and getattr(settings, field.name) != field.default:
            takers = ", ".join(field.metadata["only"])
            raise SettingError(f"`{field.name}` is for {takers}, and this search is {program}")
    if settings.task not in (None, *(tasks := TASKS.get(program, (program,)))):
        raise SettingError(f"`task` must be one of {', '.join(tasks)} for {program}, not {settings.task!r}")
