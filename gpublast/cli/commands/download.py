"""The `download` command."""

import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import gpublast
from gpublast.cli.options import Argument, Option
from gpublast.errors import SettingError
from gpublast.output import open_output

if TYPE_CHECKING:
    from gpublast.db.download.connections import Progress

_LOG_EVERY_SECONDS = 10


def download(
    names: Annotated[
        list[str] | None, Argument(metavar="NAME", help="The databases to fetch, such as swissprot.")
    ] = None,
    show: Annotated[bool, Option("--list", help="List the databases that the server has.")] = False,
    to: Annotated[
        Path | None, Option(metavar="FOLDER", help="Put the databases here. The default is the working folder.")
    ] = None,
    url: Annotated[
        str | None,
        Option(
            "--from",
            metavar="URL",
            help="Fetch from this mirror, or from aws, gcp or ncbi. By default it tries aws, and then ncbi.",
        ),
    ] = None,
    force: Annotated[bool, Option("--force", help="Fetch even what is up to date.")] = False,
    connections: Annotated[
        int | None, Option(metavar="N", help="Fetch up to N files at once. The default is 4.")
    ] = None,
) -> None:
    """Fetch or update NCBI's ready-made databases."""
    if show and (names or to or force or connections is not None):
        raise SettingError("`list` fetches nothing, so it takes no name, `to`, `force` or `connections`")
    if show:
        _list(url)
    elif not names:
        raise SettingError("name a database, such as swissprot; `list` shows them all")
    for name in names or ():
        with _progress() as progress:
            gpublast.download(name, to or ".", url=url, force=force, progress=progress, connections=connections)


def _list(url: str | None) -> None:
    """List the server's databases: in columns on a terminal, and with tabs and exact sizes in a pipe."""
    from gpublast.db.download.catalogue import offers
    from gpublast.db.download.space import in_units

    with open_output(None) as file:
        size = in_units if file.isatty() else str
        rows = [
            (each.name, each.type, size(each.unpacked_bytes) if each.unpacked_bytes else "", each.updated, each.title)
            for each in offers(url)
        ]
        line = f"{{:{max(len(row[0]) for row in rows)}}}  {{:7}}  {{:>8}}  {{:10}}  {{}}"
        for row in rows:
            print(line.format(*row).rstrip() if file.isatty() else "\t".join(row), file=file)


@contextlib.contextmanager
def _progress() -> Iterator["Progress"]:
    """Show the progress as a bar on a terminal, or as a plain line now and then in a log."""
    if sys.stderr.isatty():
        with _bar() as bar:
            yield bar
        return
    from gpublast.db.download.space import in_units

    due = time.monotonic() + _LOG_EVERY_SECONDS

    def log(step: str, done: int, total: int | None) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_EVERY_SECONDS
            print(f"{step}: {in_units(done)}" + (f" of {in_units(total)}" if total else ""), file=sys.stderr)

    yield log


@contextlib.contextmanager
def _bar() -> Iterator["Progress"]:
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn, progress.DownloadColumn, progress.TransferSpeedColumn, progress.TimeRemainingColumn)
    console = Console(stderr=True)
    with progress.Progress("{task.description}", *(each() for each in columns), console=console, transient=True) as bar:

        def update(step: str, done: int, total: int | None) -> None:
            """Keep a line for each step that is under way."""
            lines = {task.description: task.id for task in bar.tasks}
            line = lines[step] if step in lines else bar.add_task(step, total=total, completed=done)
            bar.update(line, total=total, completed=done)
            if done == total:
                bar.remove_task(line)

        yield update
