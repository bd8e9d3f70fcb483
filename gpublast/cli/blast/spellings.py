"""BLAST+'s command lines, run by our commands. Double-dash flags work in them too.

They are read here, from the commands' own signatures, because typer takes long to build a parser and pipelines
start many short searches.
"""

import dataclasses
import inspect
import operator
import os
import re
import shlex
import textwrap
import types
import typing
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.blast import identity
from gpublast.cli.blast.blastdbcmd import blastdbcmd
from gpublast.cli.blast.makeblastdb import makeblastdb
from gpublast.cli.commands.formatdb import formatdb
from gpublast.cli.commands.search import run_search, search
from gpublast.cli.options import Option, flag_of
from gpublast.errors import SettingError
from gpublast.options.settings import Settings
from gpublast.remote.urls import as_url


@dataclasses.dataclass(frozen=True)
class _Spelling:
    commands: tuple[Callable[..., int | None], ...]  # the last is run, and is given the options of them all
    flags: dict[str, str]  # BLAST+'s flag, and our option's name
    defaults: dict[str, str]


def _same(names: str) -> dict[str, str]:
    return {f"-{name}": name for name in names.split()}


def _search(
    mt_mode: Annotated[int | None, Option(help="0, 1 or 2. It changes no result, and no speed.")] = None,
    html: Annotated[bool, Option(help="Write the HTML report in place of the pairwise text.")] = False,
    **options: Any,
) -> None:
    if html and (options["lca"] or options["outfmt"].strip() not in ("0", "html")):
        raise SettingError(
            f"`html` is a format of its own, so it does not go with `{'lca' if options['lca'] else 'outfmt'}`"
        )
    options["outfmt"] = "html" if html else options["outfmt"]
    if mt_mode not in (None, 0, 1, 2):
        raise SettingError(f"`mt_mode` must be 0, 1 or 2, not {mt_mode}")
    if all(options[sign + name] is None for sign in ("", "negative_") for name in ("taxids", "taxidlist")):
        options["no_taxid_expansion"] = False  # there is nothing to expand, and BLAST+ does not mind
    run_search(as_blast=True, **options)


_SEARCH_FLAGS = _same("db query out outfmt mt_mode html") | {
    field.metadata["blast"]: field.name for field in dataclasses.fields(Settings) if field.metadata["blast"]
}
_SPELLINGS = {
    **{
        program: _Spelling(
            (search, _search), _SEARCH_FLAGS, {"program": program, "query": "-", "outfmt": "0", "threads": "1"}
        )
        for program in PROGRAMS
    },
    "makeblastdb": _Spelling(
        (formatdb, makeblastdb),
        {"-in": "inputs", "-dbtype": "type"}
        | _same("out title input_type parse_seqids taxid taxid_map logfile hash_index blastdb_version max_file_sz")
        | _same("metadata_output_prefix"),
        {"inputs": "-", "input_type": "fasta", "threads": "1"},
    ),
    "blastdbcmd": _Spelling(
        (blastdbcmd,),
        _same("db dbtype info exact_length entry entry_batch range strand out outfmt target_only line_length ctrl_a")
        | _same("metadata metadata_output_prefix"),
        {},
    ),
}


class _Option(NamedTuple):
    kind: Any
    help: str
    default: Any
    heading: str | None

    @property
    def words(self) -> int:
        """That follow its flag."""
        return 0 if self.kind is bool else len(typing.get_args(self.kind)) or 1

    @property
    def repeats(self) -> bool:
        return typing.get_origin(self.kind) is list

    def value(self, flag: str, words: list[str]) -> Any:
        kind, *_ = typing.get_args(self.kind) or [self.kind]
        try:
            values = list(map(kind, words))
        except ValueError:
            number = "whole number" if kind is int else "number"
            raise SettingError(f"Invalid value for '{flag}': {' '.join(words)!r} is not a {number}") from None
        return True if kind is bool else (typing.get_origin(self.kind) or operator.itemgetter(0))(values)


def _options(spelling: _Spelling) -> dict[str, _Option]:
    options = {}
    for command in spelling.commands:
        for name, parameter in inspect.signature(command).parameters.items():
            if parameter.kind is not parameter.VAR_KEYWORD:
                kind, option = typing.get_args(parameter.annotation)
                is_optional = typing.get_origin(kind) in (types.UnionType, typing.Union)
                options[name] = _Option(
                    typing.get_args(kind)[0] if is_optional else kind,
                    option.keywords.get("help"),
                    parameter.default,
                    option.keywords.get("rich_help_panel"),
                )
    return options


def run(command: str, *arguments: str) -> int:
    spelling, spell = _SPELLINGS[command], speller([command])
    options = _options(spelling)
    given = _read(command, options, arguments)
    if isinstance(given, str):
        print(given)
        return 0
    replaced = {"query"} if given.keys() & {"in_msa", "in_pssm"} else set()
    replaced |= {"outfmt"} if "lca" in given else set()
    given = {name: [value] for name, value in spelling.defaults.items() if name not in replaced} | given
    if "inputs" in given:
        given["inputs"] = _database_inputs(given)
    values = {name: option.default for name, option in options.items()}
    values |= {name: options[name].value(spell(name), words) for name, words in given.items()}
    if missing := next((name for name, value in values.items() if value is inspect.Parameter.empty), None):
        raise SettingError(f"Missing option '{spell(missing)}'")
    return spelling.commands[-1](**values) or 0


def _read(command: str, options: dict[str, _Option], arguments: tuple[str, ...]) -> dict[str, list[str]] | str:
    """The words that each option is given, or the text that a flag such as -help asks for."""
    names = {flag_of(name): name for name in options} | _SPELLINGS[command].flags
    given: dict[str, list[str]] = {}
    words = list(reversed(arguments))
    while words:
        flag, equals, attached = words.pop().partition("=")
        if flag in ("-h", "-help", "--help", "-version"):
            return identity.version(command) if flag == "-version" else _help(command, options, flag != "-h")
        if (name := names.get(flag)) is None:
            raise SettingError(f"{command} does not support {flag}; 'gpublast {command} -help' lists its flags")
        words += [attached] * bool(equals)
        if name in given and not options[name].repeats:
            raise SettingError(f"{flag} is given twice")
        if len(words) < options[name].words:
            raise SettingError(f"{flag} needs a value")
        given[name] = given.get(name, []) + [words.pop() for _ in range(options[name].words)]
    return given


def _database_inputs(values: dict[str, list[str]]) -> list[str]:
    """Take makeblastdb's -in, which may name several files, and fill in what depends on it."""
    given, (kind,) = " ".join(values["inputs"]), values.get("type", [""])
    if kind not in ("prot", "nucl", "protein", "dna"):
        raise SettingError("-dbtype must be prot or nucl")
    values["type"] = ["protein" if kind.startswith("prot") else "dna"]
    try:
        inputs = [given] if os.path.exists(given) else shlex.split(given)
    except ValueError:
        inputs = [given]
    is_database = values["input_type"] == ["blastdb"]
    if any(map(as_url, inputs)):  # neither a name nor a title is made of what may hold a password
        return inputs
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
    return lambda name: next((flag for flag, ours in flags.items() if ours == name), flag_of(name))


def with_hint(message: str, arguments: list[str]) -> str:
    """A usage error, which says so if one of our commands was given a flag of BLAST+'s."""
    if (short := re.match(r"No such option: (-\w)\b", message)) and (
        word := next((word for word in arguments if word.startswith(short[1]) and len(word) > 2), None)
    ):
        return f"No such option: {word}. Our flags have two dashes; 'gpublast blastp' and the like take BLAST+'s."
    return message


def _help(command: str, options: dict[str, _Option], has_arguments: bool) -> str:
    spell = speller([command])
    others = {
        field.name
        for field in dataclasses.fields(Settings)
        if command in PROGRAMS and field.name not in PROGRAMS[command].takes
    }
    hidden = {"program", *others} if command in PROGRAMS else set()
    shown = {name: option for name, option in options.items() if name not in hidden}
    shown = dict(sorted(shown.items(), key=lambda item: item[1].heading is not None))
    flags = (spell(name) + "\xa0value" * option.words for name, option in shown.items())
    usage = " ".join([command, *(f"[{flag}]" for flag in ("-h", "-help", *flags, "-version"))])
    usage = textwrap.fill(usage, 78, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
    lines = ["USAGE", usage.replace("\xa0", " "), "", "DESCRIPTION", f"   {identity.description(command)}", ""]
    if not has_arguments:
        return "\n".join([*lines, "Use '-help' to print detailed descriptions of command line arguments"])
    lines.append("ARGUMENTS")
    for name, option in shown.items():
        if option.heading and f" *** {option.heading}" not in lines:
            lines += ["", f" *** {option.heading}"]
        text = _explanation(command, name, option)
        lines.append(textwrap.fill(text, 100, initial_indent=f"  {spell(name):20} ", subsequent_indent=" " * 23))
    return "\n".join(lines)


def _explanation(command: str, name: str, option: _Option) -> str:
    """Our own command's help for the option, unless this spelling has other values or defaults."""
    if name == "task":
        return f"{', '.join(PROGRAMS[command].task_names)}. Default: {PROGRAMS[command].task_names[0]}."
    if name == "type":
        return "prot or nucl."
    texts = {"threads": "Threads to run on."} if command in PROGRAMS else {"input_type": "fasta or blastdb."}
    text = texts.get(name, option.help)
    default = _SPELLINGS[command].defaults.get(name, option.default)
    if not default or default is inspect.Parameter.empty:
        return text
    return f"{text} Default: {default}."
