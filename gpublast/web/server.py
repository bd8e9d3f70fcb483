"""Open the databases, take the port, load the kernels, and serve until a signal comes."""

import contextlib
import socket
import sys

import uvicorn
from starlette.types import ASGIApp

from gpublast.errors import SettingError
from gpublast.options.settings import Settings
from gpublast.web.app import make_app
from gpublast.web.databases import open_shelf, warm_up
from gpublast.web.guard import Access
from gpublast.web.jobs import Jobs, Limits


def serve(names: list[str], host: str, port: int, access: Access, settings: Settings, limits: Limits) -> None:
    shelf = open_shelf(names)
    with listen(host, port) as listener, contextlib.closing(Jobs(settings, limits)) as jobs:
        warm_up(shelf, settings)
        server = make_server(make_app(shelf, jobs, access))
        address, port = listener.getsockname()[:2]
        name = socket.gethostname() if address in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        link = f"http://{name}:{port}/" + (f"?token={access.token}" if access.token else "")
        print(f"gpublast: serving {', '.join(shelf)} at {link}", file=sys.stderr, flush=True)  # the log hides tokens
        server.run([listener])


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
