"""Parse and run a command line in BLAST+'s spelling. It uses argparse, because typer is slow to import."""

import argparse
import functools
import itertools
from collections.abc import Iterator
from typing import Any, NoReturn

from gpublast.cli.blast import identity
from gpublast.cli.blast.spellings import Flag, Spelling, spelling_of
from gpublast.cli.options import REQUIRED
from gpublast.errors import SettingError, flag_of

_QUESTIONS = (*identity.QUESTIONS, "--help", "-help-full")
_DRY_RUN = "-dryrun"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SettingError(message)


def run(command: str, *arguments: str) -> int:
    spelling = spelling_of(command)
    attached = list(_with_values_attached(spelling, arguments))
    parsed = vars(_make_parser(spelling, attached).parse_args(attached))
    if "question" in parsed:
        print(_answer(spelling, parsed["question"]))
        return 0
    is_dry = parsed.pop("dryrun", False)
    given = _blast_defaults(spelling, parsed) | parsed
    values = {name: flag.default for name, flag in spelling.flags.items()}
    values |= {name: _value(spelling.flags[name], words) for name, words in given.items()}
    if command == "makeblastdb":
        from gpublast.cli.blast.makeblastdb import with_blast_inputs

        values = with_blast_inputs(values)
    for name, value in values.items():
        if value is REQUIRED:
            raise SettingError(f"Missing option '{spelling.flags[name].spelling}'")
    return 0 if is_dry else spelling.run(**values) or 0


def _make_parser(spelling: Spelling, attached: list[str]) -> _Parser:
    """Only the flags that are given are declared, since declaring them all takes as long as a small search's scan."""
    given = {word.partition("=")[0] for word in attached}
    formatter = functools.partial(argparse.HelpFormatter, width=80)  # so that no flag asks for the terminal's size
    parser = _Parser(spelling.name, add_help=False, argument_default=argparse.SUPPRESS, formatter_class=formatter)
    for question in given.intersection(_QUESTIONS):
        parser.add_argument(question, dest="question", action="store_const", const=question)
    if _DRY_RUN in given:
        parser.add_argument(_DRY_RUN, action="store_true")
    for name, flag in spelling.flags.items():
        flags = dict.fromkeys([flag.spelling, flag_of(name)])
        if given.isdisjoint(flags):
            continue
        if flag.words:
            parser.add_argument(*flags, dest=name, action="append")
        else:
            parser.add_argument(*flags, dest=name, action="append_const", const="true")
    return parser


def _value(flag: Flag, words: list[Any]) -> Any:
    """Turn all the words that a flag was given into its value."""
    if not flag.repeats and len(words) > max(flag.words, 1):
        raise SettingError(f"{flag.spelling} is given twice")
    words = ["--" if word == [] else word for word in words]  # argparse in Python 3.11 drops this value
    try:
        values = list(map(flag.kind, words))
    except ValueError:
        number = "whole number" if flag.kind is int else "number"
        raise SettingError(f"Invalid value for '{flag.spelling}': {' '.join(words)!r} is not a {number}") from None
    if flag.repeats:
        return values
    return tuple(values) if flag.words > 1 else values[0]


def _with_values_attached(spelling: Spelling, arguments: tuple[str, ...]) -> Iterator[str]:
    """Write `-flag value` as `-flag=value`, and refuse any flag that is not spelled in full.

    Left to itself, argparse takes a value such as -1e5 for a flag, and it takes -max_target for -max_target_seqs
    even when abbreviations are turned off. BLAST+ does neither.
    """
    counts = {each: flag.words for name, flag in spelling.flags.items() for each in (flag.spelling, flag_of(name))}
    counts[_DRY_RUN] = 0
    words = iter(arguments)
    for word in words:
        flag, equals, attached = word.partition("=")
        if flag in _QUESTIONS:
            yield flag
            return
        if flag not in counts:
            raise SettingError(
                f"{spelling.name} does not support {flag}; 'gpublast {spelling.name} -help' lists its flags"
            )
        values = [attached] if equals else []
        values += itertools.islice(words, max(counts[flag] - len(values), 0))
        if len(values) < counts[flag]:
            raise SettingError(f"{flag} needs a value")
        if len(values) > counts[flag]:
            raise SettingError(f"{flag} takes no value")
        yield from [f"{flag}={value}" for value in values] or [flag]


def _blast_defaults(spelling: Spelling, given: dict[str, list[str]]) -> dict[str, list[str]]:
    """Return BLAST+'s own defaults, apart from those that another flag makes meaningless."""
    unwanted = set()
    if not given.keys().isdisjoint(["in_msa", "in_pssm", "import_search_strategy"]):
        unwanted.add("query")
    if "lca" in given:
        unwanted.add("outfmt")
    return {name: [word] for name, word in spelling.defaults.items() if name not in unwanted}


def _answer(spelling: Spelling, question: str) -> str:
    from gpublast.cli.blast import usage

    if question == "-version":
        return identity.version(spelling.name)
    if question == "-version-full":
        return identity.full_version(spelling.name)
    if question in ("-xmlhelp", "-version-full-xml", "-version-full-json"):
        from gpublast.cli.blast import documents

        if question == "-xmlhelp":
            return documents.xml_help(spelling)
        return (documents.xml_version if question.endswith("xml") else documents.json_version)(spelling.name)
    return usage.short_help(spelling) if question == "-h" else usage.long_help(spelling)
