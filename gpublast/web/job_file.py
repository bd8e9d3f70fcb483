"""A job as a file, which docs/file-format.md describes. Every later release must open version 1.

It holds the result blocks' own columns. An archive would not do: it knows subjects only by their ids, which a database
may repeat, and it is too slow to write after every search.
"""

import contextlib
import dataclasses
import functools
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from gpublast.blast.results import NOTES, TABLE, Iteration, ResultBlock
from gpublast.blast.stages.query_setup import Batch, Names, known, make_batch
from gpublast.db.database import Database, store_of
from gpublast.db.portable import fingerprint
from gpublast.jobs.search_job import SearchJob
from gpublast.kernels.layout import Array
from gpublast.options.settings import Settings
from gpublast.seqio.records import Records
from gpublast.web.form import Order, Refusal, read_settings
from gpublast.web.job import QueuedJob, Results, search_for

_KIND = "gpublast search"
_VERSION = 1
_FACTS = ("program", "title", "queries", "positions", "created", "warnings", "seconds", "alignments", "size")
_ROUND = ("number", "has_converged", "gapped_k", "alignments", "lacks_frequencies", "is_last")
# The file's own records. They do not follow the search's, so a change to those needs a conversion here.
_TABLE = np.dtype(
    [
        *((name, "<i4") for name in ("subject_number", "subject_length", "score", "length")),
        *((name, "<i4") for name in ("query_start", "query_end", "subject_start", "subject_end")),
        *((name, "<i4") for name in ("identities", "positives", "gaps", "gap_opens", "query_frame", "subject_frame")),
        *((name, "<f8") for name in ("evalue", "bit_score")),
    ]
)
_NOTES = np.dtype(
    [(name, "<i4") for name in ("adjustment", "linked", "q_start", "scored_identities", "scored_positives")]
)
_KARLIN = np.dtype(
    [
        *((name, "<f8") for name in ("lam", "k", "h")),
        *((name, "<i8") for name in ("length", "length_adjustment", "search_space")),
    ]
)
_DAMAGE = OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error


class JobFiles:
    """A database is known by its content, so it may be moved or renamed, and one that has changed is not trusted."""

    def __init__(self, shelf: dict[str, Database], settings: Settings) -> None:
        self._shelf = shelf
        self._settings = settings
        self._fingerprints = {name: fingerprint(store_of(database)) for name, database in shelf.items()}

    def write(self, file: IO[bytes], job: QueuedJob, state: str) -> None:
        order = job.order
        blocks = job.results().blocks if state == "done" else []
        facts = {
            "kind": _KIND,
            "version": _VERSION,
            "state": state,
            "error": job.error and job.error.facts(),
            "database": [order.database_id, order.database_name, self._fingerprints[order.database_id]],
            "settings": order.settings,
            "blocks": list(map(_facts_of, blocks)),
            **{name: getattr(job, name) for name in _FACTS},
        }
        arrays = {"facts": _as_array(json.dumps(facts)), "query": _as_array(order.query)}
        for number, block in enumerate(blocks):
            arrays |= {f"{number}/{name}": array for name, array in _arrays_of(block).items()}
        np.savez(file, allow_pickle=False, **arrays)

    def read(self, path: Path, name: str) -> QueuedJob:
        """Return a job that has ended. Its results are read only once they are needed."""
        with _opened(path) as arrays:
            facts = json.loads(arrays["facts"].tobytes())
            if facts["kind"] != _KIND:
                raise ValueError
            if facts["version"] > _VERSION:
                raise Refusal("this search was saved by a later release of gpublast", status=410)
            order = self._order(arrays["query"].tobytes().decode(), facts)
            job = QueuedJob(name, order, state=facts["state"], **{each: facts[each] for each in _FACTS})
            job.error = facts["error"] and Refusal(**facts["error"])
            job.read_results = functools.partial(self._results, path, job, facts["blocks"])
        if job.is_active:
            job.error = Refusal("the server stopped before this search had ended; search again")
        elif job.state == "done" and not order.opened:
            change = "has changed" if order.database_id in self._shelf else "is no longer served"
            job.error = Refusal(f"the database {order.database_id} {change}, so search again", "database")
        job.state = "failed" if job.error else job.state
        return job

    def _order(self, query: str, facts: dict[str, Any]) -> Order:
        old_id, old_name, content = facts["database"]
        settings = read_settings(facts["settings"])
        for name in (old_id, *self._shelf):
            if self._fingerprints.get(name) == content:
                return Order.of(query, name, self._shelf[name], settings)
        return Order(query, old_id, old_name, None, settings)

    def _results(self, path: Path, job: QueuedJob, blocks: list[dict[str, Any]]) -> Results:
        search = search_for(job.order, self._settings, backend="cpu", devices=None)
        if not blocks:
            return Results(search, [])
        queries = search.take_as_searched()
        with _opened(path) as arrays:
            return Results(search, [_block(search, queries, facts, arrays, at) for at, facts in enumerate(blocks)])


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Array]]:
    """Each array has a checksum, which is checked as it is read."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            yield arrays
    except FileNotFoundError:
        raise Refusal("this search is no longer kept", status=404) from None
    except _DAMAGE:
        raise Refusal("the file in which this search was saved is damaged; search again", status=410) from None


def _as_array(text: str) -> Array:
    return np.frombuffer(text.encode(), np.uint8)


def _converted(records: Array, dtype: np.dtype[Any]) -> Array:
    """Take the fields by name. One that is missing is an error, and never a column of zeros."""
    return records[list(dtype.names or ())].astype(dtype)


def _facts_of(block: ResultBlock) -> dict[str, Any]:
    own = slice(block.queries.start, block.queries.stop)
    iteration = block.iteration
    whole_lengths = block.batch.whole_lengths
    return {
        "first": block.numbers.start,
        "lengths": block.batch.lengths[own].tolist(),
        "whole_lengths": whole_lengths and list(map(int, whole_lengths[own])),
        "task": block.plan.task,
        "round": iteration and {name: np.asarray(getattr(iteration, name)).item() for name in _ROUND},
    }


def _arrays_of(block: ResultBlock) -> dict[str, Array]:
    arrays = {
        "table": _converted(block.table, _TABLE),
        "notes": _converted(block.notes, _NOTES),
        "rows": block.rows,
        "columns": block.columns,
        "owners": block.owners - block.queries.start,
    }
    if block.iteration:
        arrays |= {"modelled": block.iteration.modelled, "karlin": _converted(block.batch.queries.karlin, _KARLIN)}
    return arrays


def _block(
    search: SearchJob, queries: Records, facts: dict[str, Any], arrays: Mapping[str, Array], number: int
) -> ResultBlock:
    def array(name: str) -> Array:
        return arrays[f"{number}/{name}"]

    batch = _batch(search, queries, facts)
    iteration = None
    if facts["round"]:
        iteration = Iteration(**facts["round"], modelled=array("modelled"))
        karlin = _converted(array("karlin"), batch.queries.karlin.dtype)
        batch = dataclasses.replace(batch, contexts=known(dataclasses.replace(batch.queries, karlin=karlin)))
    return ResultBlock(
        plan=batch.plan,
        store=search.store,
        batch=batch,
        queries=range(len(batch.ids)),
        owners=array("owners"),
        table=_converted(array("table"), TABLE),
        rows=array("rows"),
        columns=array("columns"),
        notes=_converted(array("notes"), NOTES),
        iteration=iteration,
    )


def _batch(search: SearchJob, queries: Records, facts: dict[str, Any]) -> Batch:
    """The queries' masks and statistics follow from their letters, and are made again if a report shows them."""
    first = facts["first"]
    count = len(facts["lengths"])
    tasks = search.engine.tasks
    plan = {each.task: each for each in (tasks.usual, tasks.short) if each}[facts["task"]]
    own = queries.part(first, first + count)
    batch = make_batch(plan, own, first, Names.of(own, first), np.ones(count, bool), len(own.letters))
    if batch.lengths.tolist() != facts["lengths"]:
        raise Refusal("this release of gpublast reads these queries differently; search again", status=410)
    return dataclasses.replace(batch, whole_lengths=facts["whole_lengths"])
