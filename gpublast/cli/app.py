"""The list of our commands. Each is a function of its own name, in a module of that name, over the Python API."""

import importlib
import re
from typing import Annotated

import typer

import gpublast
from gpublast.cli.declaring import declare
from gpublast.errors import GpublastError

_COMMANDS = ["formatdb", "index", "download", "info", "get", "search", "merge", "screen", "count", "locate", "map"]
_COMMANDS += ["pcr", "align", "compare", "serve", "run", "shims", "doctor", "reads"]


def run(arguments: list[str]) -> int:
    """Run one of our own commands, and return its exit code."""
    try:
        app = make_app(*arguments[:1])
        return int(app(arguments, prog_name="gpublast", standalone_mode=False) or 0)
    except typer.Exit:  # help was printed
        return 0
    except typer.TyperException as error:
        raise GpublastError(_with_hint(error.format_message(), arguments)) from None


def _with_hint(message: str, arguments: list[str]) -> str:
    """Reword a usage error if one of our commands was given a flag of BLAST+'s."""
    short = re.match(r"No such option: (-\w)\b", message)
    for word in arguments:
        if short and word.startswith(short[1]) and len(word) > 2:
            return f"No such option: {word}. Our flags have two dashes; 'gpublast blastp' and the like take BLAST+'s."
    return message


def make_app(wanted: str = "") -> typer.Typer:
    """Declare our commands to typer. If `wanted` is one of them, the others are left out to save time."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True, context_settings={"help_option_names": ["--help", "-h", "-help"]})(_top)
    for name in [wanted] if wanted in _COMMANDS else _COMMANDS:
        command = getattr(importlib.import_module(f"gpublast.cli.commands.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            declare(app, command)
    return app


def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", "-version", help="Show the version.")] = False,
) -> None:
    """Batch sequence search with BLAST+'s answers. To begin:

    \b
      gpublast formatdb proteins.fa --out mydb
      gpublast search --db mydb --query queries.fa --out hits.tsv

    Besides the commands below, blastp, blastn, blastx, tblastn, tblastx, psiblast, rpsblast, rpstblastn,
    makeblastdb, blastdbcmd, makeprofiledb, blastdb_aliastool, blast_formatter, dustmasker and segmasker take
    BLAST+'s own flags: see 'gpublast blastp -help'.
    """
    if version or context.invoked_subcommand is None:
        print(f"gpublast {gpublast.__version__}" if version else context.get_help())
        raise typer.Exit
