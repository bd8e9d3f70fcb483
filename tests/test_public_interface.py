"""All that users may rely on is listed in public-interface.txt, so that no change to it can pass unseen.

Lines may be added to that file, but none may change or go. After an addition, write it again with
`python tests/test_public_interface.py`, and read the difference.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import gpublast
from gpublast.blast.programs.registry import PROGRAMS
from gpublast.cli.app import make_app
from gpublast.cli.blast import spellings
from gpublast.cli.blast.identity import COMMANDS
from gpublast.cli.options import REQUIRED
from gpublast.tools.overlap import aligners
from gpublast.web.app import make_app as make_web_app

STORED = Path(__file__).with_name("public-interface.txt")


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


def test_the_public_interface_is_the_stored_one():
    assert listing() == STORED.read_text()


if __name__ == "__main__":
    STORED.write_text(listing())
