"""The queue of searches. They run one at a time, each on all the threads, and their results stay in memory."""

import contextlib
import contextvars
import dataclasses
import io
import logging
import secrets
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.errors import DatabaseError, GpublastError, InputError, SettingError
from gpublast.jobs.search_job import SearchJob
from gpublast.options.settings import Settings
from gpublast.seqio.sources import name_of
from gpublast.web.databases import as_shown, without_folders
from gpublast.web.form import Order, Refusal, field_of
from gpublast.web.uploads import block_sizes

_MOST_WARNINGS = 20
_log = logging.getLogger("gpublast")
_warnings: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("warnings", default=None)


@dataclass(frozen=True)
class Limits:
    upload: int  # bytes in a request
    queue: int  # jobs that wait
    kept: int  # jobs that have ended
    results: int  # bytes of all kept results, and so of any one job's


class _Cancelled(Exception):
    pass


@dataclass
class QueuedJob:
    order: Order
    program: str
    queries: int
    positions: int  # letters, and a sentinel after each query
    id: str = field(default_factory=lambda: secrets.token_hex(16))
    state: str = "queued"  # and then running, and done, failed or cancelled
    error: Refusal | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: float | None = None
    size: int = 0  # of its results, in bytes
    search: SearchJob | None = None
    rounds: list[ResultBlock] = field(default_factory=list)
    ended: Future[None] = field(default_factory=Future)
    is_unwanted: bool = False
    _writing: threading.Lock = field(default_factory=threading.Lock)

    @property
    def progress(self) -> float:
        search = self.search
        return 1.0 if self.state == "done" else min(search.progress()[0] / self.positions, 1.0) if search else 0.0

    def blocks(self) -> Iterator[ResultBlock]:
        """Yield the results of a job that is done, in the order of its queries."""
        return iter(self.rounds)

    def write(self, file: TextIO, outfmt: str) -> None:
        assert self.search
        with self._writing, _refusing(self.order, []):
            self.search.reporting(outfmt, self.blocks).write(file)

    def check(self) -> None:
        if self.is_unwanted:
            raise _Cancelled


class Jobs:
    """The queue, which any thread may use. `settings` are the server's own: threads, back end and the like."""

    def __init__(self, settings: Settings, limits: Limits) -> None:
        self.settings = settings
        self.limits = limits
        self._jobs: dict[str, QueuedJob] = {}  # oldest first
        self._lock = threading.Lock()
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="gpublast-job")
        _log.addFilter(_divert)

    def submit(self, order: Order) -> QueuedJob:
        """Queue a job. Whatever can be known to be wrong is refused now, and not after a wait in the queue."""
        with _refusing(order, []):
            counts = block_sizes(order.query, self.limits.upload)
            if not counts:
                raise Refusal("there is no sequence here: give letters, FASTA or FASTQ", "query")
            program = self._search(order, backend="cpu", devices=None).plan.program.name
        queries, positions = map(sum, zip(*counts, strict=True))
        job = QueuedJob(order, program, queries, positions)
        with self._lock:
            if sum(each.state == "queued" for each in self._jobs.values()) >= self.limits.queue:
                raise Refusal(f"the queue is full (its limit is {self.limits.queue}); try again soon", status=429)
            self._jobs[job.id] = job
            self._worker.submit(self._run_next)
        return job

    def find(self, name: str) -> QueuedJob:
        if not (job := self._jobs.get(name)):
            raise Refusal(f"there is no such job; only the last {self.limits.kept} at most are kept", status=404)
        return job

    def describe(self, job: QueuedJob) -> dict[str, Any]:
        with self._lock:
            state = job.state
            active = [each.id for each in self._jobs.values() if each.state in ("queued", "running")]
        return {
            "id": job.id,
            "state": state,
            "ahead": active.index(job.id) if state == "queued" else 0,
            "progress": round(job.progress, 3),
            "database": job.order.database_id,
            "program": job.program,
            "settings": job.order.settings,
            "queries": job.queries,
            "alignments": sum(len(found.table) for found in job.rounds) if state == "done" else None,
            "seconds": job.seconds,
            "command": job.order.command(job.program),
            "warnings": job.warnings,
            "error": job.error and job.error.facts(),
        }

    def drop(self, job: QueuedJob) -> None:
        """Cancel a job, or forget one that has ended. One that runs stops after its current work units."""
        with self._lock:
            job.is_unwanted = True
            if job.state == "queued":
                self._end(job, "cancelled")
            elif job.state != "running":
                self._jobs.pop(job.id, None)

    def close(self) -> None:
        for job in reversed(list(self._jobs.values())):
            self.drop(job)
        self._worker.shutdown(wait=False)

    def _search(self, order: Order, **overrides: Any) -> SearchJob:
        settings = dataclasses.replace(self.settings, **order.settings, **overrides)
        database = as_shown(order.database, order.database_id)
        return SearchJob(io.StringIO(order.query), database, settings)  # a plain string could be a path

    def _run_next(self) -> None:
        with self._lock:
            if not (job := next((each for each in self._jobs.values() if each.state == "queued"), None)):
                return
            job.state = "running"
        start = time.perf_counter()
        state = "failed"
        try:
            with _refusing(job.order, job.warnings):
                self._run(job)
            state = "done"
        except _Cancelled:
            state = "cancelled"
        except Refusal as refusal:
            job.error = Refusal(str(refusal), refusal.field)  # without the traceback, which holds the search's arrays
        except Exception as error:  # the next job must still run
            _log.error("job %s failed: %r", job.id, error)
            job.error = Refusal("out of memory" if isinstance(error, MemoryError) else "the server failed; see its log")
        job.seconds = round(time.perf_counter() - start, 3)
        with self._lock:
            self._end(job, state)

    def _run(self, job: QueuedJob) -> None:
        job.search = search = self._search(job.order)
        search.call_between_units(job.check)
        job.size = len(job.order.query)
        batch = None
        for found in search.blocks():
            job.size += _size((found.table, found.rows, found.owners, found.columns, found.notes))
            job.size += _size(tuple(vars(found.batch.queries).values())) if found.batch is not batch else 0
            if job.size > self.limits.results:
                raise Refusal(
                    f"the results pass this server's limit of {self.limits.results >> 20} MB: "
                    "give fewer queries, ask for fewer hits, or use the command line",
                    "query",
                )
            job.rounds.append(found)
            batch = found.batch

    def _end(self, job: QueuedJob, state: str) -> None:
        """Record that a job has ended, and forget the oldest jobs to make room for its results."""
        job.state = state
        if state != "done":
            job.search = None
            job.rounds = []
            job.size = len(job.order.query)
        others = [each for each in self._jobs.values() if each.ended.done()]
        while others and (
            len(others) >= self.limits.kept or job.size + sum(each.size for each in others) > self.limits.results
        ):
            del self._jobs[others.pop(0).id]
        job.ended.set_result(None)


def _size(arrays: object) -> int:
    """Count the bytes of an array, or of the arrays in nested tuples."""
    return sum(map(_size, arrays)) if isinstance(arrays, tuple) else np.asarray(arrays).nbytes


@contextlib.contextmanager
def _refusing(order: Order, warnings: list[str]) -> Iterator[None]:
    """Turn errors into refusals that name a field, and collect this thread's warnings in the list."""
    token = _warnings.set(warnings)
    try:
        yield
    except Refusal:
        raise
    except SettingError as error:
        raise Refusal(str(error), field_of(error, order)) from None
    except DatabaseError as error:
        raise Refusal(without_folders(str(error), order.database), "database") from None
    except GpublastError as error:
        raise Refusal(_without_source(str(error)), "query" if isinstance(error, InputError) else None) from None
    finally:
        _warnings.reset(token)


def _divert(record: logging.LogRecord) -> bool:
    if record.levelno != logging.WARNING or (warnings := _warnings.get()) is None:
        return True
    if len(warnings) < _MOST_WARNINGS:
        warnings.append(_without_source(record.getMessage()))
    return False


def _without_source(message: str) -> str:
    return message.removeprefix(name_of([])).lstrip(":, ")
