"""The routes that give what a search found, and the records that it found them in."""

import contextlib
import io
import itertools
import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TextIO

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from gpublast.blast.results import ResultBlock
from gpublast.db.database import Database, store_of
from gpublast.errors import DatabaseError
from gpublast.formats import format_of, html_data
from gpublast.formats.fields.masks import masks_of
from gpublast.formats.fields.query_hsps import split_by_query
from gpublast.formats.writer import Heading, in_pieces
from gpublast.web import sequences
from gpublast.web.databases import as_shown, without_folders
from gpublast.web.form import Refusal
from gpublast.web.guard import as_json, read_body
from gpublast.web.job import QueuedJob
from gpublast.web.jobs import Jobs

MOST_ROOM = html_data.Room(alignments=200_000, columns=50_000_000)
_IN_MEMORY = 1 << 22
_BLOCK = 1 << 20
_TYPES = {"html": "text/html", "json": "application/json", "asnb": "application/octet-stream"}


def result_routes(databases: dict[str, Database], jobs: Jobs) -> list[Route]:
    api = _Results(databases, jobs)
    return [
        Route("/api/databases/{database}/records/{number}", api.record),
        Route("/api/jobs/{job}/query", api.query),
        Route("/api/jobs/{job}/results", api.results),
        Route("/api/jobs/{job}/summary", api.summary),
        Route("/api/jobs/{job}/hits", api.hits),
        Route("/api/jobs/{job}/letters", api.letters),
        Route("/api/jobs/{job}/sequences", api.sequences, methods=["POST"]),
    ]


class _Results:
    """The handlers. Starlette runs those that are not async on threads of its own.

    A *place* counts a job's queries from 0, with one for each round of PSI-BLAST.
    """

    def __init__(self, databases: dict[str, Database], jobs: Jobs) -> None:
        self._databases = databases
        self._jobs = jobs

    def record(self, request: Request) -> Response:
        database = self._databases.get(request.path_params["database"])
        number = _whole(request.path_params["number"])
        if database is None or number is None or number >= store_of(database).manifest.sequences:
            raise Refusal("there is no such record", status=404)
        return _streamed(sequences.record(store_of(database), number), database)

    def query(self, request: Request) -> Response:
        job = self._jobs.find(request.path_params["job"])
        return Response(job.order.query, headers=_attachment("query.fa"), media_type="text/plain")

    def results(self, request: Request) -> Response:
        job = self._done(request)
        outfmt = request.query_params.get("outfmt", "6")
        report = _spooled(lambda file: job.write(file, outfmt))
        suffix = format_of(outfmt).suffix
        return _sent(report, _TYPES.get(suffix, "text/plain"), _attachment(f"{job.program}-{job.id[:8]}.{suffix}"))

    def summary(self, request: Request) -> Response:
        job = self._done(request)
        with _reading(job.order.database):
            first = next(job.blocks())
            heading = Heading(first.plan, as_shown(job.order.database, job.order.database_id), first.store)
            queries = [each for block in job.blocks() for each in html_data.summaries(block, first.plan)]
            return as_json({"search": html_data.search_facts(heading), "queries": queries})

    def hits(self, request: Request) -> Response:
        job = self._done(request)
        parts = _parts(job, _number(request, "place"), _number(request, "count", 1) or 1)
        room = html_data.Room(*(_number(request, name, most, most) for name, most in MOST_ROOM._asdict().items()))

        def write(file: TextIO) -> None:
            for at, part in enumerate(parts):
                (result,) = split_by_query(part)
                listed = html_data.subjects(result, room, masks_of(part, part.queries[0]), part.plan.options.report)
                file.write(("," if at else "[") + json.dumps(list(listed), separators=(",", ":")))
            file.write("]")

        with _reading(job.order.database):
            return _sent(_spooled(write), "application/json", {})

    def letters(self, request: Request) -> Response:
        job = self._done(request)
        (part,) = _parts(job, _number(request, "place"), 1)
        if (row := _number(request, "row")) >= len(part.table):
            raise Refusal("there is no such alignment", status=404)
        with _reading(job.order.database):
            (result,) = split_by_query(part.part(part.queries, slice(row, row + 1)))
            return as_json(html_data.letters(result, 0, masks_of(part, part.queries[0])))

    async def sequences(self, request: Request) -> Response:
        too_long = Refusal(f"a download may have up to {sequences.MOST_SEQUENCES:,} sequences", status=413)
        body = await read_body(request, sequences.LONGEST_BODY, too_long)
        return await run_in_threadpool(self._sequences, request, body)

    def _sequences(self, request: Request, body: bytes) -> Response:
        job = self._done(request)
        with _reading(job.order.database):
            first = next(job.blocks())
            ranges = sequences.read_ranges(body, first.store)
            masks = first.plan.subject_masking.masks_in(first.store) if first.plan.subject_masking else None
        return _streamed(sequences.fasta(first.store, ranges, masks), job.order.database)

    def _done(self, request: Request) -> QueuedJob:
        job = self._jobs.find(request.path_params["job"])
        if job.state != "done":
            raise Refusal(f"this job has no results: its state is {job.state}", status=409)
        return job


def _number(request: Request, name: str, default: int = 0, most: int = 2**31) -> int:
    number = _whole(request.query_params.get(name, str(default)))
    if number is None or number > most:
        raise Refusal(f"{name} must be a whole number from 0 to {most}")
    return number


def _whole(text: str) -> int | None:
    """Read a number of up to ten digits. No count here has more, and `int` raises an error on thousands."""
    return int(text) if text.isdecimal() and len(text) <= 10 else None


def _parts(job: QueuedJob, place: int, count: int) -> list[ResultBlock]:
    """Return a block for each of so many places, or for those of them that there are."""
    parts: list[ResultBlock] = []
    for block in job.blocks():
        parts += map(block.only, block.queries[place : place + count - len(parts)])
        place = max(place - len(block.queries), 0)
        if len(parts) == count:
            break
    if not parts:
        raise Refusal("there is no such query", status=404)
    return parts


@contextlib.contextmanager
def _reading(database: Database) -> Iterator[None]:
    try:
        yield
    except DatabaseError as error:
        raise Refusal(without_folders(str(error), database), "database") from None


def _streamed(texts: Iterable[str], database: Database) -> Response:
    """Send text as it is made. An error in its first piece is refused, and a later one breaks the connection."""
    pieces = in_pieces(texts)
    with _reading(database):
        first = next(pieces)
    return StreamingResponse(itertools.chain([first], pieces), media_type="text/plain")


def _spooled(write: Callable[[TextIO], None]) -> IO[bytes]:
    """Make an answer whole before it is sent, so that an error cannot end up inside it."""
    with contextlib.ExitStack() as stack:
        spool = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY, prefix="gpublast-"))
        text = io.TextIOWrapper(spool, "utf-8", "surrogateescape")
        write(text)
        text.detach()
        stack.pop_all()
    return spool


def _sent(spool: IO[bytes], media_type: str, headers: dict[str, str]) -> Response:
    headers = headers | {"Content-Length": str(spool.tell())}
    return StreamingResponse(_blocks(spool), headers=headers, media_type=media_type)


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(_BLOCK), b"")
