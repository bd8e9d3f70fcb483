"""Open the databases, take the port, load the kernels, and serve until a signal comes."""

import contextlib
import dataclasses
import logging
import socket
import sys
from collections.abc import Callable
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from gpublast.errors import SettingError, flag_of, spelled
from gpublast.options.settings import Settings
from gpublast.web.app import make_app
from gpublast.web.databases import open_shelf, warm_up
from gpublast.web.guard import Access
from gpublast.web.job_folder import JobFolder, usual_folder
from gpublast.web.jobs import Jobs
from gpublast.web.limits import Limits

_log = logging.getLogger("gpublast")


def serve(
    names: list[str], host: str, port: int, access: Access, settings: Settings, limits: Limits, keep_in: Path | bool
) -> None:
    """`keep_in` is the folder for the jobs, or says whether they go in the usual one."""
    shelf = open_shelf(names)
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(listen(host, port))
        folder = _folder(keep_in, port, lambda path: JobFolder(path, shelf, settings, limits))
        if folder and access.is_token_new:
            access = dataclasses.replace(access, token=folder.token())
        jobs = stack.enter_context(contextlib.closing(Jobs(settings, limits, folder)))
        warm_up(shelf, settings)
        server = make_server(make_app(shelf, jobs, access))
        address, port = listener.getsockname()[:2]
        name = socket.gethostname() if address in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        link = f"http://{name}:{port}/" + (f"?token={access.token}" if access.token else "")
        print(f"gpublast: serving {', '.join(shelf)} at {link}", file=sys.stderr, flush=True)  # the log hides tokens
        if folder:
            print(f"gpublast: keeping queries and results in {folder.path}", file=sys.stderr, flush=True)
        server.run([listener])


def _folder(keep_in: Path | bool, port: int, opened: Callable[[Path], JobFolder]) -> JobFolder | None:
    """Links to a port that is chosen anew at each start cannot last. A server with no usual folder still starts."""
    if isinstance(keep_in, Path):
        return opened(keep_in)
    try:
        return opened(usual_folder(port)) if keep_in and port else None
    except SettingError as error:
        _log.warning("searches will be lost when the server stops: %s", spelled(error, flag_of))
        return None


def make_server(app: ASGIApp) -> uvicorn.Server:
    """Make the HTTP server. It logs no request, since an address may hold the token."""
    options = uvicorn.Config(
        app, ws="none", lifespan="off", access_log=False, log_level="warning", timeout_graceful_shutdown=1
    )
    return uvicorn.Server(options)


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise SettingError(f"cannot listen on {host}, port {port}: {cause}; choose another `host` or `port`") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a body would wait 40 ms behind its headers
    return listener
