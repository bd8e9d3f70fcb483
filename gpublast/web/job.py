"""One search that a client has asked for: what was asked, how far it has come, and what it found."""

import contextlib
import contextvars
import dataclasses
import io
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from gpublast.blast.results import ResultBlock
from gpublast.errors import DatabaseError, GpublastError, InputError, SettingError
from gpublast.jobs.search_job import SearchJob
from gpublast.options.settings import Settings
from gpublast.seqio.sources import name_of
from gpublast.web.databases import as_shown, without_folders
from gpublast.web.form import Order, Refusal, refusal_of

_MOST_WARNINGS = 20
_warnings: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("warnings", default=None)


class Cancelled(Exception):
    pass


class Results(NamedTuple):
    search: SearchJob
    blocks: list[ResultBlock]


@dataclass
class QueuedJob:
    id: str
    order: Order
    program: str
    title: str  # of its first query
    queries: int
    positions: int  # letters, and a sentinel after each query
    created: float = field(default_factory=time.time)
    state: str = "queued"  # and then running, and done, failed or cancelled
    error: Refusal | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: float | None = None
    alignments: int | None = None
    size: int = 0  # of its query and its results in memory, in bytes
    read_results: Callable[[], Results] | None = None  # if they are still to be read from its file
    ended: Future[None] = field(default_factory=Future)
    is_unwanted: bool = False
    _results: Results | None = None
    _lock: threading.RLock = field(default_factory=threading.RLock)

    @property
    def is_active(self) -> bool:
        return self.state in ("queued", "running")

    @property
    def progress(self) -> float:
        if self.state == "done":
            return 1.0
        results = self._results
        return min(results.search.progress()[0] / self.positions, 1.0) if results else 0.0

    def results(self) -> Results:
        with self._lock, refusing(self.order, []):
            if self._results is None:
                assert self.read_results
                self._results = self.read_results()
            return self._results

    def blocks(self) -> Iterator[ResultBlock]:
        """Yield the results of a job that is done, in the order of its queries. There is at least one block."""
        if not (blocks := self.results().blocks):
            raise Refusal("nothing was searched, since every query ends before this range starts", "query_loc", 409)
        return iter(blocks)

    def write(self, file: TextIO, outfmt: str) -> None:
        with self._lock, refusing(self.order, []):
            search, blocks = self.results()
            search.reporting(outfmt, lambda: iter(blocks)).write(file)

    def run(self, settings: Settings, limit: int) -> None:
        """Search, with the server's own settings. Stop if the results pass `limit` bytes."""
        try:
            with refusing(self.order, self.warnings):
                self._results = Results(search_for(self.order, settings), [])
                self._gather(*self._results, limit)
        except BaseException:
            self._results = None
            self.size = len(self.order.query)
            raise

    def check(self) -> None:
        if self.is_unwanted:
            raise Cancelled

    def _gather(self, search: SearchJob, blocks: list[ResultBlock], limit: int) -> None:
        search.call_between_units(self.check)
        batches = set()
        for found in map(_with_own_letters, search.blocks()):
            self.size += _size((found.table, found.rows, found.owners, found.columns, found.notes))
            self.size += 0 if id(found.batch) in batches else _size(tuple(vars(found.batch.queries).values()))
            if self.size > limit:
                raise Refusal(
                    f"the results pass this server's limit of {limit >> 20} MB: "
                    "give fewer queries, ask for fewer hits, or use the command line",
                    "query",
                )
            blocks.append(found)
            batches.add(id(found.batch))
        self.alignments = sum(len(found.table) for found in blocks)


def search_for(order: Order, settings: Settings, **overrides: Any) -> SearchJob:
    """Plan an order's search, with the server's own settings."""
    settings = dataclasses.replace(settings, **order.settings, **overrides)
    database = as_shown(order.database, order.database_id)
    return SearchJob(io.StringIO(order.query), database, settings)  # a plain string could be a path


def _with_own_letters(block: ResultBlock) -> ResultBlock:
    """Where short and long queries take turns, many blocks share one array, which each would count and save whole."""
    return block.compact() if block.rows.shape[1] > block.table["length"].sum() else block


def _size(arrays: object) -> int:
    """Count the bytes of an array, or of the arrays in nested tuples."""
    return sum(map(_size, arrays)) if isinstance(arrays, tuple) else np.asarray(arrays).nbytes


@contextlib.contextmanager
def refusing(order: Order, warnings: list[str]) -> Iterator[None]:
    """Turn errors into refusals that name a field, and collect this thread's warnings in the list."""
    logging.getLogger("gpublast").addFilter(_divert)
    token = _warnings.set(warnings)
    try:
        yield
    except Refusal:
        raise
    except SettingError as error:
        raise refusal_of(error, order.settings) from None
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
        record.args = tuple(each.name if isinstance(each, Path) else each for each in record.args or ())  # no folders
        warnings.append(_without_source(record.getMessage()))
    return False


def _without_source(message: str) -> str:
    return message.removeprefix(name_of([])).lstrip(":, ")
