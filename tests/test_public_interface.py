"""Nothing that users may rely on can go, and no addition can pass unseen.

public-interface.txt lists today's interface. After an addition, write it again with
`python tests/test_public_interface.py`, and read the difference. That cannot hide a removal: released-interface.txt
lists the interface of the release and is never written again, and the manual's names are checked too.
"""

import ast
import dataclasses
import hashlib
import inspect
import re
from pathlib import Path

import pytest
import typer

import gpublast
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.app import make_app
from gpublast.cli.blast import spellings
from gpublast.cli.blast.identity import COMMANDS
from gpublast.cli.options import REQUIRED
from gpublast.tools.overlap import aligners
from gpublast.web.app import make_app as make_web_app
from helpers import ROOT

STORED = Path(__file__).with_name("public-interface.txt")
RELEASED = Path(__file__).with_name("released-interface.txt")
RELEASED_SHA256 = "bf1f2527187eb734"
# These defaults have changed on purpose since the release. The names must still exist.
CHANGED_DEFAULTS = {
    "--evalue": "it follows the task",
    "-evalue": "it follows the task",
    "evalue": "it follows the task",
    "--quality-base": "the first reads tell it",
    "quality_base": "the first reads tell it",
    "-max_file_sz": "it is that of BLAST+ 2.17",
}


def with_default(text, default):
    return text if default is None or default is False else f"{text} = {default}"


def commands(command, name="gpublast"):
    yield name
    for parameter in command.params:
        is_option = parameter.param_type_name == "option"
        words = sorted(parameter.opts) if is_option else ["argument", parameter.name]
        words += [] if is_option and parameter.is_flag else [parameter.display_type(None)]
        words += ["required"] * parameter.required
        yield with_default("    " + " ".join(words), parameter.default)
    for word, below in sorted(getattr(command, "commands", {}).items()):
        yield from commands(below, f"{name} {word}")


def blast_flags(command):
    spelling = spellings.spelling_of(command)
    for name, flag in spellings.shown_flags(spelling).items():
        default = spelling.defaults.get(name, None if flag.default is REQUIRED else flag.default)
        yield with_default("    " + flag.spelling + " VALUE" * flag.words, default)


def blast_commands():
    searches = {program: set(blast_flags(program)) for program in PROGRAMS}
    yield f"gpublast {'|'.join(searches)}"
    for flag in sorted(set.union(*searches.values())):
        takers = [program for program, flags in searches.items() if flag in flags]
        yield flag if len(takers) == len(searches) else f"{flag}  (only {' '.join(takers)})"
    for command in sorted(set(COMMANDS) - searches.keys()):
        yield f"gpublast {command}"
        yield from sorted(blast_flags(command))


def routes():
    for route in make_web_app({}, None, None)._app.routes:
        if route.path == "/" or route.path.startswith("/api"):
            yield f"{min(route.methods)} {route.path}"


def signature(function):
    """With no annotations, which Python's versions print differently."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def members(cls):
    if dataclasses.is_dataclass(cls) and all(field.kw_only for field in dataclasses.fields(cls)):
        yield from sorted(f"{field.name}={field.default!r}" for field in dataclasses.fields(cls))
        return
    fields = getattr(cls, "_fields", ())
    source = inspect.getsource(cls)
    names = {*vars(cls), *inspect.get_annotations(cls), *re.findall(r"\bself\.(\w+)(?::[^=\n]+)? = ", source)}
    yield from (f"[{number}] {name}" for number, name in enumerate(fields))
    for name in sorted(names - set(fields)):
        if not name.startswith("_") or name in ("__iter__", "__next__", "__len__", "__getitem__"):
            yield name + (signature(member) if inspect.isfunction(member := vars(cls).get(name)) else "")


def python_names():
    for name in sorted(gpublast.__all__, key=str.lower):
        thing = getattr(gpublast, name)
        if not inspect.isclass(thing):
            yield name + signature(thing)
        elif issubclass(thing, Exception):
            yield f"exception {name}({', '.join(base.__name__ for base in thing.__bases__)})"
        else:
            yield f"class {name}" + (signature(thing) if thing is gpublast.Database else "")
            yield from (f"    {member}" for member in members(thing))


def listing():
    sections = {
        "Commands": commands(typer.main.get_command(make_app())),
        "Commands in BLAST+'s spelling": blast_commands(),
        "HTTP routes": routes(),
        "Entry-point groups": [aligners._GROUP],
        "Python": python_names(),
    }
    return "\n".join(f"# {title}\n" + "".join(f"{line}\n" for line in lines) for title, lines in sections.items())


def promises(text):
    """Cut a listing into (owner, name, detail) triples. An addition to the interface changes none of them."""
    found = set()
    owners = []
    for line in text.splitlines():
        if not line or line.startswith("#"):
            continue
        if line.startswith(" "):
            line, _, only = line.strip().removesuffix(")" if "(only" in line else "").partition("  (only ")
            for owner in [f"gpublast {program}" for program in only.split()] or owners:
                found.update(promises_of(owner, line))
        elif line.startswith("gpublast"):
            first, _, programs = line.partition(" ")
            owners = [f"{first} {program}".strip() for program in programs.split("|")]
            found.update((owner, "", "") for owner in owners)
        else:
            line = line.removeprefix("class ").replace(":int}", "}")  # how a route reads a number is no part of its URL
            owners = [line.partition("(")[0]]
            found.update(promises_of("", line))
    return found


def promises_of(owner, line):
    if call := re.fullmatch(r"(\w+)\((.*)\)", line):
        yield owner, call[1], ""
        function = f"{owner}.{call[1]}".lstrip(".")
        arguments = ast.parse(f"def f({call[2]}): pass").body[0].args
        defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
        for place, argument in enumerate(arguments.args):
            yield function, argument.arg, f"at {place}"
        for argument, default in zip(
            arguments.args + arguments.kwonlyargs, defaults + arguments.kw_defaults, strict=True
        ):
            yield function, argument.arg, f"= {ast.unparse(default)}" if default else ""
        if arguments.vararg:
            yield function, arguments.vararg.arg, "*"
        if arguments.kwarg:
            yield function, arguments.kwarg.arg, "**"
        return
    words, equals, default = (part.strip() for part in line.partition("="))
    flags = re.findall(r"(?<!\S)-[\w-]+", words)
    kind = re.sub(r"(?<!\S)-[\w-]+", "", words).strip() if flags else ""
    field = re.fullmatch(r"\[(\d+)\] (\w+)", words)
    for name in flags or [field[2] if field else words]:
        yield owner, name, f"at {field[1]}" if field else kind
        if equals:
            yield owner, name, f"= {default}"


def broken(released, today):
    """List the promises of the release that today's listing does not keep."""
    lost = promises(released) - promises(today)
    return sorted(each for each in lost if not (each[1] in CHANGED_DEFAULTS and each[2].startswith("=")))


def documented_python_names():
    """Yield the names that the manual takes from gpublast, and those that start a row of the API's tables."""
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for code in re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text()):
            yield from re.findall(r"(?<![\w.])(?<!from )(?<!import )gpublast\.(\w+)", code)
            for names in re.findall(r"(?m)^from gpublast import (.*)", code):
                yield from names.split(", ")
    yield from re.findall(
        r"(?m)^\| `([A-Z][a-z][\w.]*(?=[`(])|\w+(?=\())", (ROOT / "docs/reference/api.md").read_text()
    )


def documented_flags():
    """Yield the double-dash flags in the first column of the reference's tables."""
    for page in (ROOT / "docs/reference").glob("*.md"):
        for cell in re.findall(r"(?m)^\| (`[^|]*)", page.read_text()):
            yield from re.findall(r"(?<![\w-])--[a-z][\w-]*", cell)


@pytest.fixture(scope="module")
def today():
    return listing()


def test_the_public_interface_is_the_stored_one(today):
    assert today == STORED.read_text()


def test_the_list_of_the_release_is_untouched():
    assert hashlib.sha256(RELEASED.read_bytes()).hexdigest().startswith(RELEASED_SHA256)


def test_all_that_the_release_had_is_still_there(today):
    assert broken(RELEASED.read_text(), today) == []


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        ("    --either-order\n", "", ("gpublast compare", "--either-order", "")),
        ("    --evalue <float>\n", "", ("gpublast search", "--evalue", "<float>")),
        ("(only tblastn tblastx)", "(only tblastn)", ("gpublast tblastx", "-db_gencode", "VALUE")),
        ("    lca(self)\n", "", ("Search", "lca", "")),
        ("[0] subject_id", "[1] subject_id", ("Hit", "subject_id", "at 0")),
        ("limit=1000", "limit=10", ("locate", "limit", "= 1000")),
        ("GET /api/jobs/{job}/query\n", "", ("", "GET /api/jobs/{job}/query", "")),
    ],
)
def test_a_removal_is_seen(today, old, new, lost):
    assert lost in broken(RELEASED.read_text(), today.replace(old, new))


def test_all_that_the_manual_shows_is_there(today):
    known = {name for _, name, _ in promises(today)} | {f"{owner}.{name}" for owner, name, _ in promises(today)}
    known |= {"__version__", "--help", *gpublast.__all__}
    shown = {*documented_python_names(), *documented_flags()}
    assert len(shown) > 50
    assert shown - known == set()


if __name__ == "__main__":
    STORED.write_text(listing())
