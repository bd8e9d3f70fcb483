"""The routes: the page, and the JSON API that the page itself uses."""

import asyncio
import contextlib
import functools
from collections.abc import Callable
from importlib import resources

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp

import gpublast
from gpublast.db.database import Database
from gpublast.formats import downloads
from gpublast.formats.html import asset
from gpublast.web import choices, form, uploads
from gpublast.web import databases as shelf
from gpublast.web.accessions import with_records
from gpublast.web.form import Refusal
from gpublast.web.guard import Access, Guard, as_json, read_body, refused
from gpublast.web.job import QueuedJob, refusing
from gpublast.web.jobs import Jobs
from gpublast.web.results import result_routes

_LONGEST_WAIT = 60.0
_MOST_LISTED = 100
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


def make_app(databases: dict[str, Database], jobs: Jobs, access: Access) -> ASGIApp:
    api = _Api(databases, jobs)
    static = resources.files("gpublast.web") / "static"
    files = {each.name: each.read_text("utf-8") for each in static.iterdir() if each.name.endswith(tuple(_TYPES))}
    files |= {name: asset(name) for name in ("report.css", "report.js")}
    routes = [
        *(_file_route(name, text) for name, text in files.items()),
        Route("/api", api.about),
        Route("/api/text", api.text, methods=["POST"]),
        Route("/api/jobs", api.submit, methods=["POST"]),
        Route("/api/jobs", api.statuses),
        Route("/api/jobs/{job}", api.status),
        Route("/api/jobs/{job}/cancel", api.cancel, methods=["POST"]),
        Route("/api/jobs/{job}", api.drop, methods=["DELETE"]),
        *result_routes(databases, jobs),
    ]
    handlers = dict.fromkeys((Refusal, HTTPException, ClientDisconnect), _answer_error)
    return Guard(Starlette(routes=routes, exception_handlers=handlers), access)


def _file_route(name: str, text: str) -> Route:
    media_type = _TYPES[name.rpartition(".")[2]]
    return Route("/" + name.removesuffix("index.html"), lambda _: Response(text, media_type=media_type))


def _answer_error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        error = Refusal(error.detail, status=error.status_code)
    return refused(error if isinstance(error, Refusal) else Refusal("the request was cut short"))


class _Api:
    """The handlers of the JSON API. Starlette runs those that are not async on threads of its own."""

    def __init__(self, databases: dict[str, Database], jobs: Jobs) -> None:
        self._databases = databases
        self._jobs = jobs

    def about(self, _: Request) -> Response:
        return as_json(self._facts)

    @functools.cached_property
    def _facts(self) -> dict[str, object]:
        return {
            "version": gpublast.__version__,
            "limits": vars(self._jobs.limits),
            "saves_jobs": self._jobs.saves,
            "downloads": downloads(),
            "databases": shelf.described(self._databases),
            "settings": form.described(),
            "choices": choices.described(),
        }

    async def text(self, request: Request) -> Response:
        name = request.query_params.get("name", "the file")
        text = await run_in_threadpool(uploads.as_utf8, await self._body(request), name, self._jobs.limits.upload)
        return Response(text, media_type="text/plain")

    async def submit(self, request: Request) -> Response:
        wait = _wait_of(request)
        body = await self._body(request)
        return await self._described(await run_in_threadpool(self._submit, body), wait, 201)

    async def status(self, request: Request) -> Response:
        return await self._described(await self._job(request), _wait_of(request))

    def statuses(self, request: Request) -> Response:
        """Describe the jobs whose ids the client knows. Nothing lists the others."""
        names = request.query_params.get("ids", "").split(",")
        if not any(names) or len(names) > _MOST_LISTED:
            raise Refusal(f"ids must be those of 1 to {_MOST_LISTED} jobs, with commas between them")
        described = []
        for name in names:
            with contextlib.suppress(Refusal):
                described.append(self._jobs.describe(self._jobs.find(name)))
        return as_json({"jobs": described})

    async def cancel(self, request: Request) -> Response:
        return await self._after(self._jobs.cancel, request)

    async def drop(self, request: Request) -> Response:
        return await self._after(self._jobs.drop, request)

    def _submit(self, body: bytes) -> QueuedJob:
        order, name = form.read_order(body, self._databases)
        with refusing(order, []):
            order, notes = with_records(order, self._databases, self._jobs.limits.upload)
        return self._jobs.submit(order, name, notes)

    async def _job(self, request: Request) -> QueuedJob:
        return await run_in_threadpool(self._jobs.find, request.path_params["job"])

    async def _after(self, action: Callable[[QueuedJob], object], request: Request) -> Response:
        job = await self._job(request)
        wait = _wait_of(request)
        await run_in_threadpool(action, job)
        return await self._described(job, wait)

    async def _described(self, job: QueuedJob, wait: float, status: int = 200) -> Response:
        if wait:
            await asyncio.wait([asyncio.wrap_future(job.ended)], timeout=wait)
        return as_json(self._jobs.describe(job), status)

    async def _body(self, request: Request) -> bytes:
        limit = self._jobs.limits.upload
        message = f"this server takes up to {limit >> 20} MB at a time; use the command line for more"
        return await read_body(request, limit, Refusal(message, "query", 413))


def _wait_of(request: Request) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= (seconds := float(request.query_params.get("wait", 0))) <= _LONGEST_WAIT:
            return seconds
    raise Refusal(f"wait must be from 0 to {_LONGEST_WAIT:g} seconds")
