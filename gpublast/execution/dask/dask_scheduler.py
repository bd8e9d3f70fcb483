"""Run work units on a Dask cluster, and hand back their results in order.

Dask runs a lost worker's units again. Units go to the worker that last had their place, unless it is far busier
than another.
"""

import asyncio
import collections
import concurrent.futures
import contextlib
import itertools
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import distributed

from gpublast.errors import ClusterError
from gpublast.execution.dask import worker_tasks
from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import Placed, Shared
from gpublast.version import VERSION

_Result = TypeVar("_Result")
LOOPBACK = "127.0.0.1"
NO_PAGES = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}  # Dask serves some even with no dashboard
_AHEAD_FOR_EACH_THREAD = 3
_LAST_CUTS = 8
_NOWHERE = -1
_CENSUS_SECONDS = 1.0
_PATIENCE_SECONDS = 5.0
_log = logging.getLogger("gpublast")


class _Task(NamedTuple):
    result: Callable[[], list[Any]]
    cancel: Callable[[], object]


class Promise(NamedTuple):
    """A promise of workers that are still to come."""

    threads: int
    check: Callable[[], None]  # raises ClusterError once none can
    memory: int | None = None  # Dask's limit for each, in bytes


_NO_PROMISE = Promise(0, lambda: None)


class Cluster(Scheduler):
    def __init__(self, client: distributed.Client, name: str, threads: int, promise: Promise = _NO_PROMISE) -> None:
        """`threads` run the units that must stay here."""
        super().__init__(threads)
        self.local = Scheduler(threads)
        self._client = client
        self._name = name
        self._promise = promise
        self._workers: dict[str, int] = {}  # the threads of each
        self._counted = 0.0
        self._homes = dict[int, str]()
        self._running: dict[Any, str] = {}  # each unfinished task's worker

    def __exit__(self, *_: object) -> None:
        self.local.__exit__()

    @property
    def threads(self) -> int:
        return max(sum(self._census().values()), self._promise.threads)

    @property
    def worker_memory(self) -> int | None:
        with self._translating():
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [self._promise.memory, *(worker["memory_limit"] for worker in workers)]
        return min((worker_tasks.usable_part(limit) for limit in limits if limit), default=None)

    @property
    def _ahead(self) -> int:
        return _AHEAD_FOR_EACH_THREAD * sum(self._census().values())

    def _tasks(self, units: Iterable[Callable[[], _Result]]) -> Iterator[_Task]:
        for place, bundle in _bundles(units, self.threads):
            yield self._submit_to(self._worker_for(place), bundle)

    def _submit_to(self, worker: str, units: list[Any]) -> _Task:
        data, needs = worker_tasks.pack(units)
        with self._translating():
            where = {"workers": [worker], "allow_other_workers": True}
            future = self._client.submit(worker_tasks.run, data, *map(self._sent, needs), key=_key("units"), **where)
        self._running[future] = worker
        self.workers_used.add(worker)
        return _Task(lambda: self._result(future), future.release)

    def _sent(self, shared: Shared[Any]) -> Any:
        """Send a shared value once.

        It goes as a task, which unlike scattered data outlives the workers that hold it.
        """
        if shared.sent is None:
            data, needs = worker_tasks.pack(shared.recipe)
            key = _key("shared")
            fields = f"#{key}", VERSION, data, *map(self._sent, needs)
            shared.sent = self._client.submit(worker_tasks.receive, *fields, key=key, priority=1)
        return shared.sent

    def _worker_for(self, place: int) -> str:
        workers = self._census()
        self._running = {future: worker for future, worker in self._running.items() if future.status == "pending"}
        tasks = collections.Counter(self._running.values())
        chosen = min(workers, key=lambda worker: (tasks[worker] + 1) / workers[worker])
        home = self._homes.get(place)
        if home in workers and tasks[home] / workers[home] <= tasks[chosen] / workers[chosen] + 1:
            return home
        if place != _NOWHERE and home not in workers:
            self._homes[place] = chosen
        return chosen

    def _result(self, future: Any) -> list[Any]:
        """Dask's own time-out would cancel a result on its way here, and every later try would then fail."""

        async def fetch() -> Any:
            return await future

        with self._translating():
            fetching = asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)
            while not concurrent.futures.wait([fetching], _PATIENCE_SECONDS).done:
                if self.workers_used - self._census().keys():  # only a worker's loss can strand units
                    self._client.run_on_scheduler(worker_tasks.wake_stranded)
            return list(pickle.loads(fetching.result()))

    def _census(self) -> dict[str, int]:
        """Return the number of threads of each worker, after waiting until there is one."""
        due = time.monotonic() + _PATIENCE_SECONDS
        has_said = False
        while not self._workers or time.monotonic() > self._counted + _CENSUS_SECONDS:
            with self._translating():
                self._workers = self._client.nthreads()
                self._counted = time.monotonic()
            if not self._workers:
                if time.monotonic() > due:
                    self._promise.check()
                    if not has_said:
                        _log.info("waiting for a worker of %s", self._name)
                    due = time.monotonic() + 6 * _PATIENCE_SECONDS
                    has_said = True
                time.sleep(0.05)
        return self._workers

    @contextlib.contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            raise ClusterError(f"{self._name}: one work unit keeps killing workers; give them more memory") from None
        except ImportError as error:
            raise ClusterError(f"{self._name}: its scheduler and workers need gpublast too ({error})") from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, concurrent.futures.CancelledError | OSError):
                raise
            raise ClusterError(f"{self._name}: lost the cluster ({str(error).partition(chr(10))[0]})") from None


def _bundles(units: Iterable[Any], threads: int) -> Iterator[tuple[int, list[Any]]]:
    """Bundle the units of each place. The last bundles are cut up, so that the workers finish together."""
    held = collections.deque[tuple[int, list[Any]]]()
    for place, group in itertools.groupby(units, lambda unit: unit.place if isinstance(unit, Placed) else _NOWHERE):
        if place == _NOWHERE:
            yield from (held.popleft() for _ in range(len(held)))
            yield from ((place, [unit]) for unit in group)
            continue
        held.append((place, list(group)))
        if len(held) > threads:
            yield held.popleft()
    for place, bundle in held:
        size = -(-len(bundle) // _LAST_CUTS)
        yield from ((place, bundle[first : first + size]) for first in range(0, len(bundle), size))


def _key(kind: str) -> str:
    return f"gpublast_{kind}-{uuid.uuid4().hex}"
