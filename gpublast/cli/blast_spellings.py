"""BLAST+'s command lines, translated into ours. Double-dash flags pass through."""

import dataclasses
import os
import re
import shlex
import textwrap
from collections.abc import Callable
from typing import Any

import typer

from gpublast.cli import identity
from gpublast.cli.commands import command_for
from gpublast.errors import SettingError
from gpublast.settings import PROGRAM_NAMES, Settings


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclasses.dataclass(frozen=True)
class _Spelling:
    command: str
    flags: dict[str, str]  # BLAST+'s flag, and our option's name
    defaults: dict[str, str]


def _same(names: str) -> dict[str, str]:
    return {f"-{name}": name for name in names.split()}


_SEARCH_FLAGS = _same("db query out outfmt") | {
    field.metadata["blast"]: field.name for field in dataclasses.fields(Settings) if field.metadata["blast"]
}
_SPELLINGS = {
    **{
        program: _Spelling("search", _SEARCH_FLAGS, {"program": program, "query": "-", "outfmt": "0", "threads": "1"})
        for program in PROGRAM_NAMES
    },
    "makeblastdb": _Spelling(
        "makeblastdb",
        {"-in": "inputs", "-dbtype": "type"}
        | _same("out title input_type parse_seqids taxid taxid_map logfile hash_index blastdb_version max_file_sz"),
        {"inputs": "-", "input_type": "fasta", "threads": "1"},
    ),
    "blastdbcmd": _Spelling(
        "blastdbcmd",
        _same("db dbtype info exact_length entry entry_batch range strand out outfmt target_only line_length ctrl_a"),
        {},
    ),
}


def translate(arguments: list[str]) -> list[str]:
    """Our own command line for these arguments."""
    if not arguments or (spelling := _SPELLINGS.get(arguments[0])) is None:
        return arguments
    options = {option.name: option for option in command_for([spelling.command]).commands[spelling.command].params}
    ours = {_flag(name): name for name in options}
    values: dict[str, list[str]] = {}
    words = arguments[:0:-1]
    while words:
        flag, equals, attached = words.pop().partition("=")
        if flag in ("-h", "-help", "--help", "-version"):
            print(identity.version(arguments[0]) if flag == "-version" else _help(arguments[0], options, flag != "-h"))
            raise typer.Exit
        if (name := spelling.flags.get(flag) or ours.get(flag)) is None:
            raise SettingError(
                f"{arguments[0]} does not support {flag}; 'gpublast {arguments[0]} -help' lists its flags"
            )
        words += [attached] * bool(equals)
        count = 0 if getattr(options[name], "is_flag", False) else max(options[name].nargs, 1)
        is_twice = name in values and not options[name].multiple
        if len(words) < count or is_twice:
            raise SettingError(f"{flag} is given twice" if is_twice else f"{flag} needs a value")
        values[name] = ([*values[name], _flag(name)] if name in values else []) + [words.pop() for _ in range(count)]
    values = {name: [value] for name, value in spelling.defaults.items()} | values
    inputs = _database_inputs(values) if "inputs" in values else []
    return [
        spelling.command,
        *(word for name, given in values.items() for word in (_flag(name), *given)),
        "--",
        *inputs,
    ]


def _database_inputs(values: dict[str, list[str]]) -> list[str]:
    """Take makeblastdb's -in, which may name several files, and fill in what depends on it."""
    (given,), (kind,) = values.pop("inputs"), values.get("type", [""])
    if kind not in ("prot", "nucl", "protein", "dna"):
        raise SettingError("-dbtype must be prot or nucl")
    values["type"] = ["protein" if kind.startswith("prot") else "dna"]
    try:
        inputs = [given] if os.path.exists(given) else shlex.split(given)
    except ValueError:
        inputs = [given]
    is_database = values["input_type"] == ["blastdb"]
    if not is_database and not any(map(os.path.exists, inputs)):  # one missing file, whose name may have spaces
        inputs = [given]
    if len(inputs) == 1 and inputs != ["-"]:
        values.setdefault("out", inputs)
    if not is_database:
        values.setdefault("title", [given])
    return inputs


def speller(arguments: list[str]) -> Callable[[str], str]:
    """How this command line spells each setting."""
    flags = _SPELLINGS[arguments[0]].flags if arguments and arguments[0] in _SPELLINGS else {}
    return lambda name: next((flag for flag, ours in flags.items() if ours == name), _flag(name))


def respell(message: str, arguments: list[str]) -> str:
    """A usage error in the spelling of this command line."""
    if (short := re.match(r"No such option: (-\w)\b", message)) and (
        word := next((word for word in arguments if word.startswith(short[1]) and len(word) > 2), None)
    ):
        return f"No such option: {word}. Our flags have two dashes; 'gpublast blastp' and the like take BLAST+'s."
    return re.sub(r"--([\w-]+)", lambda flag: speller(arguments)(flag[1].replace("-", "_")), message)


def _help(command: str, options: dict[str, Any], has_arguments: bool) -> str:
    spelling, spell = _SPELLINGS[command], speller([command])
    others = {field.name for field in dataclasses.fields(Settings) if command not in field.metadata["only"]}
    hidden = {"program", *others} if spelling.command == "search" else set()
    shown = {name: option for name, option in options.items() if name not in hidden}
    flags = (spell(name) + "\xa0value" * (not getattr(option, "is_flag", False)) for name, option in shown.items())
    usage = " ".join([command, *(f"[{flag}]" for flag in ("-h", "-help", *flags, "-version"))])
    usage = textwrap.fill(usage, 78, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
    lines = ["USAGE", usage.replace("\xa0", " "), "", "DESCRIPTION", f"   {identity.description(command)}", ""]
    if not has_arguments:
        return "\n".join([*lines, "Use '-help' to print detailed descriptions of command line arguments"])
    lines.append("ARGUMENTS")
    for name, option in shown.items():
        text = "prot or nucl." if name == "type" else option.help
        default = spelling.defaults.get(name, None if name == "type" else option.default)
        lines.append(f"  {spell(name):18} {text}" + (f" Default: {default}." if default else ""))
    return "\n".join(lines)
