"""The `serve` command."""

import importlib.util
from pathlib import Path
from typing import Annotated

from gpublast.cli import options
from gpublast.cli.options import Argument, Option
from gpublast.errors import SettingError
from gpublast.options.settings import Settings


def serve(
    databases: Annotated[
        list[str], Argument(metavar="DB", help="Databases' names, or FASTA files to format on the fly.")
    ],
    host: Annotated[str, Option(help="The address to listen on. A public one needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="The port to listen on; 0 takes a free one.")] = 8000,
    token: Annotated[
        str | None,
        Option(envvar="GPUBLAST_TOKEN", help="The token that clients must send. One is made if it is needed."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Another host name by which clients may reach the server. Repeatable."),
    ] = None,
    max_upload: Annotated[int, Option(min=1, help="Accept requests of up to N MB.")] = 10,
    max_queue: Annotated[int, Option(min=1, help="Let at most N jobs wait.")] = 50,
    max_kept: Annotated[int, Option(min=1, help="Keep at most N finished jobs.")] = 200,
    max_results: Annotated[int, Option(min=1, help="Keep at most N MB of results.")] = 1024,
    max_days: Annotated[int, Option(min=1, help="Keep a job for at most N days.")] = 30,
    keep_in: Annotated[
        Path | None,
        Option(metavar="DIR", help="A private folder for the jobs. The default is in ~/.local/state/gpublast."),
    ] = None,
    in_memory: Annotated[bool, Option("--in-memory", help="Save no job, so that none outlives the server.")] = False,
    threads: options.Threads = None,
    backend: options.Backend = None,
    devices: options.Devices = None,
    max_memory: options.MaxMemory = None,
    taxonomy: options.Taxonomy = None,
) -> None:
    """Serve a search page and a JSON API for these databases."""
    settings = Settings(threads=threads, backend=backend, devices=devices, max_memory=max_memory, taxonomy=taxonomy)
    if not all(map(importlib.util.find_spec, ("starlette", "uvicorn"))):
        raise SettingError("serve needs Starlette and uvicorn: install gpublast with its web extra")
    if not host:
        raise SettingError("`host` is empty; 0.0.0.0 stands for every address")
    if keep_in and in_memory:
        raise SettingError("give `keep_in` or `in_memory`, not both")
    from gpublast.web import guard, server
    from gpublast.web.limits import Limits

    access = guard.Access.of(host, allow_host or (), token)
    limits = Limits(max_upload << 20, max_queue, max_kept, max_results << 20, max_days)
    server.serve(databases, host, port, access, settings, limits, keep_in or not in_memory)
