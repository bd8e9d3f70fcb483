"""The list of our commands. Each is a function of its own name, in a module of that name, over the Python API."""

import importlib
from typing import Annotated

import typer

import gpublast
from gpublast.cli.declaring import declare

_COMMANDS = ["formatdb", "download", "info", "get", "search", "merge", "screen", "count", "locate", "map", "align"]
_COMMANDS += ["compare", "serve", "shims", "doctor", "reads"]


def make_app(wanted: str = "") -> typer.Typer:
    """If `wanted` is a command, the others are left out, since each takes time to declare."""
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

    Besides the commands below, blastp, blastn, blastx, tblastn, tblastx, psiblast, makeblastdb and blastdbcmd take
    BLAST+'s own flags: see 'gpublast blastp -help'.
    """
    if version or context.invoked_subcommand is None:
        print(f"gpublast {gpublast.__version__}" if version else context.get_help())
        raise typer.Exit
