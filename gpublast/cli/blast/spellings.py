"""Say how each of BLAST+'s commands is spelled: its flags, its defaults, and the function of ours that runs it.

The flags' types and help come from the signatures of our own commands, whose double-dash flags work here too.
"""

import dataclasses
import functools
import inspect
import pkgutil
import types
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.blast.identity import MASKERS
from gpublast.errors import flag_of
from gpublast.options.settings import Settings


class Flag(NamedTuple):
    spelling: str  # BLAST+'s flag, or ours if BLAST+ has none
    kind: type  # of each word that follows the flag
    words: int  # the number of words that follow the flag
    repeats: bool
    help: str
    default: Any
    heading: str | None


class Spelling(NamedTuple):
    name: str
    run: Callable[..., int | None]
    flags: dict[str, Flag]  # by the name of the keyword that `run` takes
    defaults: dict[str, str]  # those in which BLAST+ differs from our own command


@functools.cache
def spelling_of(command: str) -> Spelling:
    """Only this command's modules are imported, because pipelines start many short searches."""
    if command in PROGRAMS:
        from gpublast.cli.blast.searches import blast_search, blastn_search
        from gpublast.cli.commands.search import search

        blasts = _same("db query out outfmt mt_mode html import_search_strategy export_search_strategy")
        blasts |= _blast_names_of_settings()
        defaults = {"program": command, "query": "-", "outfmt": "0", "threads": "1"}
        if command == "blastn":
            blasts |= {"megablast_index": "-use_index", "index_name": "-index_name"}
            return Spelling(command, blastn_search, _flags(blasts, search, blast_search, blastn_search), defaults)
        return Spelling(command, blast_search, _flags(blasts, search, blast_search), defaults)
    if command in MASKERS:
        from gpublast.cli.blast import maskers

        blasts = {"input": "-in"} | _same("out infmt outfmt parse_seqids hard_masking window level linker locut hicut")
        return Spelling(command, getattr(maskers, command), _flags(blasts, getattr(maskers, command)), {})
    if command == "makeblastdb":
        from gpublast.cli.blast.makeblastdb import makeblastdb
        from gpublast.cli.commands.formatdb import formatdb

        blasts = {"inputs": "-in", "type": "-dbtype"}
        blasts |= _same("out title input_type parse_seqids taxid taxid_map logfile hash_index blastdb_version")
        blasts |= _same(
            "randomize max_file_sz mask_data mask_id mask_desc gi_mask gi_mask_name oid_masks metadata_output_prefix"
        )
        defaults = {"inputs": "-", "input_type": "fasta", "threads": "1"}
        return Spelling(command, makeblastdb, _flags(blasts, formatdb, makeblastdb), defaults)
    tool = pkgutil.resolve_name(f"gpublast.cli.blast.{command}:{command}")
    names = inspect.signature(tool).parameters
    blasts = {name: f"-{name}" for name in names if name != "taxonomy"}
    if command == "blast_formatter":  # its settings are spelled as a search's are
        blasts |= _blast_names_of_settings()
    blasts["input"] = "-in"
    return Spelling(command, tool, _flags(blasts, tool), {})


def shown_flags(spelling: Spelling) -> dict[str, Flag]:
    """Leave out the settings that a program does not take. They are still parsed, so that the error can say why."""
    if spelling.name not in PROGRAMS:
        return spelling.flags
    foreign = {field.name for field in dataclasses.fields(Settings)} - PROGRAMS[spelling.name].takes
    return {name: flag for name, flag in spelling.flags.items() if name != "program" and name not in foreign}


def speller(command: str) -> Callable[[str], str]:
    """Return the function that spells a setting's name as this command's flag."""
    flags = spelling_of(command).flags
    return lambda name: flags[name].spelling if name in flags else flag_of(name)


def _blast_names_of_settings() -> dict[str, str]:
    return {field.name: field.metadata["blast"] for field in dataclasses.fields(Settings)}


def _same(names: str) -> dict[str, str]:
    return {name: f"-{name}" for name in names.split()}


def _flags(blasts: dict[str, str], *commands: Callable[..., Any]) -> dict[str, Flag]:
    """Make a flag of each parameter of these commands. `blasts` holds BLAST+'s flags by the parameters' names."""
    parameters = (each for command in commands for each in inspect.signature(command).parameters.values())
    return {
        parameter.name: _flag(blasts.get(parameter.name) or flag_of(parameter.name), parameter)
        for parameter in parameters
        if parameter.kind is not parameter.VAR_KEYWORD
    }


def _flag(spelling: str, parameter: inspect.Parameter) -> Flag:
    kind, option = typing.get_args(parameter.annotation)
    if typing.get_origin(kind) in (types.UnionType, typing.Union):  # with None
        kind = typing.get_args(kind)[0]
    items = typing.get_args(kind) or (kind,)
    return Flag(
        spelling=spelling,
        kind=items[0],
        words=0 if kind is bool else len(items),
        repeats=typing.get_origin(kind) is list,
        help=option.keywords.get("help"),
        default=parameter.default,
        heading=option.keywords.get("rich_help_panel"),
    )
