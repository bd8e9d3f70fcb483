"""The routes that give what a search found, and the records that it found them in."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from typing import IO

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from gpublast.db.database import Database, store_of
from gpublast.formats import format_of
from gpublast.web import databases as shelf
from gpublast.web.form import Refusal
from gpublast.web.jobs import Jobs, QueuedJob

_IN_MEMORY = 1 << 22
_BLOCK = 1 << 20
_TYPES = {
    "html": "text/html",
    "json": "application/json",
    "asnb": "application/octet-stream",
}


def result_routes(databases: dict[str, Database], jobs: Jobs) -> list[Route]:
    api = _Results(databases, jobs)
    return [
        Route("/api/databases/{database}/records/{number:int}", api.record),
        Route("/api/jobs/{job}/query", api.query),
        Route("/api/jobs/{job}/results", api.results),
    ]


class _Results:
    """The handlers. Starlette runs them on threads of its own."""

    def __init__(self, databases: dict[str, Database], jobs: Jobs) -> None:
        self._databases = databases
        self._jobs = jobs

    def record(self, request: Request) -> Response:
        database = self._databases.get(request.path_params["database"])
        number = request.path_params["number"]
        if database is None or number >= store_of(database).manifest.sequences:
            raise Refusal("there is no such record", status=404)
        return StreamingResponse(shelf.record(database, number), media_type="text/plain")

    def query(self, request: Request) -> Response:
        return Response(self._job(request).order.query, headers=_attachment("query.fa"), media_type="text/plain")

    def results(self, request: Request) -> Response:
        """Send a job's report. It is made whole first, so that an error cannot end up inside a download."""
        job = self._job(request)
        outfmt = request.query_params.get("outfmt", "6")
        if job.state != "done":
            raise Refusal(f"this job has no results: its state is {job.state}", status=409)
        with contextlib.ExitStack() as stack:
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY, prefix="gpublast-"))
            text = io.TextIOWrapper(spool, "utf-8", "surrogateescape")
            job.write(text, outfmt)
            text.detach()
            stack.pop_all()
        suffix = format_of(outfmt).suffix
        headers = _attachment(f"{job.program}-{job.id[:8]}.{suffix}") | {"Content-Length": str(spool.tell())}
        return StreamingResponse(_blocks(spool), headers=headers, media_type=_TYPES.get(suffix, "text/plain"))

    def _job(self, request: Request) -> QueuedJob:
        return self._jobs.find(request.path_params["job"])


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(_BLOCK), b"")
