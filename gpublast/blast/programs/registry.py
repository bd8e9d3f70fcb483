"""The list of the programs, and the settings and tasks that each of them takes."""

import dataclasses
from typing import Any

from gpublast.blast.programs.blastn import BLASTN
from gpublast.blast.programs.blastp import BLASTP
from gpublast.blast.programs.blastx import BLASTX
from gpublast.blast.programs.program import Program, Task
from gpublast.blast.programs.psiblast import PSIBLAST
from gpublast.blast.programs.rpsblast import RPSBLAST
from gpublast.blast.programs.rpstblastn import RPSTBLASTN
from gpublast.blast.programs.tblastn import TBLASTN
from gpublast.blast.programs.tblastx import TBLASTX
from gpublast.errors import SettingError
from gpublast.options.settings import Settings, parsed_values

PROGRAMS = {each.name: each for each in (BLASTP, BLASTN, BLASTX, TBLASTN, TBLASTX, PSIBLAST, RPSBLAST, RPSTBLASTN)}


def usual_program(query_type: str, subject_type: str, has_profiles: bool = False) -> Program:
    """Return the first program that searches queries of this type against a database of that type."""
    wanted = query_type, subject_type, has_profiles
    return next(
        each for each in PROGRAMS.values() if (each.query_type, each.subject_type, each.searches_profiles) == wanted
    )


def named_program(settings: Settings) -> Program | None:
    """Return the program that the settings name, if any, once it is known to take them all."""
    if settings.program is None:
        return None
    if settings.program not in PROGRAMS:
        owners = [name for name, program in PROGRAMS.items() if settings.program in program.task_names]
        hint = f"; it is a `task` of {owners[0]}" if owners else ""
        raise SettingError(f"`program` must be one of {', '.join(PROGRAMS)}, not {settings.program!r}{hint}")
    program = PROGRAMS[settings.program]
    checked_task(program, settings)
    return program


def checked_task(program: Program, settings: Settings) -> Task:
    """Return the task that the settings ask for. Raise SettingError if the program does not take one of them."""
    for name in parsed_values(settings):
        if name not in program.takes:
            raise SettingError(f"`{name}` is for {', '.join(programs_taking(name))}, and this search is {program.name}")
    for task in program.tasks:
        if settings.task in (None, task.name):
            return task
    names = ", ".join(program.task_names)
    raise SettingError(f"`task` must be one of {names} for {program.name}, not {settings.task!r}")


def programs_taking(setting: str) -> list[str]:
    return [name for name, program in PROGRAMS.items() if setting in program.takes]


def help_for(field: dataclasses.Field[Any]) -> str:
    """Return a setting's help. That of `program` and `task` ends with their choices, which only this list knows."""
    sentences = [field.metadata["help"]]
    if field.name == "program":
        sentences.append(f"The programs are {', '.join(PROGRAMS)}.")
    if field.name == "task":
        for name in programs_taking("task"):
            default, *others = PROGRAMS[name].task_names
            sentences.append(f"{name} has {default} (the default), {', '.join(others)}.")
    return " ".join(sentences)
