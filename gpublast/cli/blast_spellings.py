"""BLAST+'s command lines, translated into ours. Double-dash flags pass through."""

import dataclasses
import os
import re
import shlex
from collections.abc import Callable
from typing import Any

import typer

import gpublast
from gpublast.cli.commands import app
from gpublast.errors import SettingError
from gpublast.settings import PROGRAM_NAMES, Settings


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclasses.dataclass(frozen=True)
class _Spelling:
    command: str
    flags: dict[str, str]  # BLAST+'s flag, and our option's name
    defaults: dict[str, str]


_SEARCH_FLAGS = {f"-{name}": name for name in ("db", "query", "out", "outfmt")} | {
    field.metadata["blast"]: field.name for field in dataclasses.fields(Settings) if field.metadata["blast"]
}
_SPELLINGS = {
    **{
        program: _Spelling("search", _SEARCH_FLAGS, {"program": program, "query": "-", "outfmt": "0", "threads": "1"})
        for program in PROGRAM_NAMES
    },
    "makeblastdb": _Spelling(
        "formatdb",
        {"-in": "inputs", "-dbtype": "type", "-out": "out", "-title": "title"},
        {"inputs": "-", "threads": "1"},
    ),
}


def translate(arguments: list[str]) -> list[str]:
    """Our own command line for these arguments."""
    if not arguments or (spelling := _SPELLINGS.get(arguments[0])) is None:
        return arguments
    options = {option.name: option for option in typer.main.get_command(app).commands[spelling.command].params}  # type: ignore[attr-defined]
    ours = {_flag(name): name for name in options}
    values: dict[str, list[str]] = {}
    words = arguments[:0:-1]
    while words:
        flag, equals, attached = words.pop().partition("=")
        if flag in ("-h", "-help", "--help", "-version"):
            print(
                f"{arguments[0]}: gpublast {gpublast.__version__}"
                if flag == "-version"
                else _help(arguments[0], options)
            )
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
    replaced = {"query"} if values.keys() & {"in_msa", "in_pssm"} else set()
    values = {name: [value] for name, value in spelling.defaults.items() if name not in replaced} | values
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
    if not any(map(os.path.exists, inputs)):  # one missing file, whose name may have spaces
        inputs = [given]
    if len(inputs) == 1 and inputs != ["-"]:
        values.setdefault("out", inputs)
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


def _help(command: str, options: dict[str, Any]) -> str:
    spelling = _SPELLINGS[command]
    lines = [
        f"Usage: gpublast {command} FLAGS",
        "",
        f"'gpublast {spelling.command}' with BLAST+'s flags and defaults.",
        "",
    ]
    others = {field.name for field in dataclasses.fields(Settings) if command not in field.metadata["only"]}
    hidden = {"program", *others} if spelling.command == "search" else set()
    for name, option in ((name, option) for name, option in options.items() if name not in hidden):
        text = "prot or nucl." if name == "type" else option.help
        default = spelling.defaults.get(name, None if name == "type" else option.default)
        lines.append(f"  {speller([command])(name):18} {text}" + (f" Default: {default}." if default else ""))
    return "\n".join(lines)
