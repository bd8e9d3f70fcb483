"""Run work units on a pool of threads, and hand back their results in order. Kernels release the GIL."""

import collections
import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, Self, TypeVar

from gpublast.errors import GpublastError
from gpublast.execution.joint_work import Pool, as_guest, make_pool

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")
_Group = tuple[_Key, Iterable[Callable[[], _Result]]]
_AHEAD_FOR_EACH_THREAD = 4
_TO_THE_NEXT_END = 3  # edges of groups


class _Thread(threading.local):
    cores: threading.Semaphore | None = None  # it holds one of them
    seconds_off = 0.0


_thread = _Thread()


@contextlib.contextmanager
def off_core() -> Iterator[None]:
    """Let another unit have this one's core, while a device works for it."""
    from gpublast.kernels.jit import loading_seconds  # here, since some commands have threads and no kernel

    cores = _thread.cores
    start = time.perf_counter() - loading_seconds()
    if cores:
        cores.release()
    try:
        yield
    finally:
        if cores:
            cores.acquire()
        _thread.seconds_off += time.perf_counter() - loading_seconds() - start


def seconds_off_core() -> float:
    """Return how long this thread has waited for devices so far, and for a core afterwards."""
    return _thread.seconds_off


def on_core(cores: threading.Semaphore, unit: Callable[[], _Result]) -> _Result:
    """Run a unit that holds one of these cores, except while it is `off_core`."""
    with off_core():
        cores.acquire()
    _thread.cores = cores
    try:
        return unit()
    finally:
        _thread.cores = None
        cores.release()


def made_ahead(
    pieces: Iterator[_Result], size_of: Callable[[_Result], int], enough: int
) -> tuple[Iterator[_Result], int]:
    """Make a unit's first pieces now, until they have enough bytes. Return all the pieces, and the bytes made.

    The reader makes the rest as it goes, so a unit with much output does not hold it all.
    """
    ready = []
    size = 0
    while size < enough and (piece := next(pieces, None)) is not None:
        ready.append(piece)
        size += size_of(piece)
    return itertools.chain(ready, pieces), size


def _as_list(unit: Callable[[], _Result]) -> list[_Result]:
    return [unit()]


class PendingUnits(Protocol):
    """Some neighbouring units that have been submitted."""

    @property
    def result(self) -> Callable[[], list[Any]]: ...

    @property
    def cancel(self) -> Callable[[], object]: ...


class DeviceQueue(Protocol):
    """A queue from which both the cores and the cards take units. `gpu/unit_queue.py` implements it."""

    @property
    def helpers(self) -> Pool: ...

    def submit(self, unit: Callable[[], Any], /) -> PendingUnits: ...

    def dispatch(self) -> None: ...

    def wants_more_like(self, task: Any, /) -> bool: ...


class Scheduler:
    def __init__(self, threads: int) -> None:
        self.local = self  # for units that change this process's objects
        self.workers_used: set[str] = set()  # of a cluster
        self._pool = make_pool(threads)
        self._threads = threads
        self.queue: DeviceQueue | None = None  # once it is set, units go there, for the cores and the cards to take

    @property
    def threads(self) -> int:
        return self._threads

    @property
    def worker_memory(self) -> int | None:
        """The bytes that the smallest worker of a cluster keeps to, as far as that is known yet."""
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def help(self) -> contextlib.AbstractContextManager[None]:
        """Meanwhile, idle threads help with any joint work of the caller's thread.

        With a queue, the pool's threads are all idle, but their cores are not.
        """
        return as_guest(self.queue.helpers if self.queue else self._pool, self._threads)

    def helping(self, items: Iterable[_Result]) -> Iterator[_Result]:
        """Yield the items. The caller's thread makes each, and idle threads help with any joint work in that."""
        unmade = iter(items)
        while True:
            with self.help():
                made = list(itertools.islice(unmade, 1))
            if not made:
                return
            yield made.pop()

    def map(self, units: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
        """Yield the units' results in order. An error in making a unit is raised after the results before it."""
        faults: list[GpublastError] = []

        def made() -> Iterator[Callable[[], _Result]]:
            try:
                yield from units
            except GpublastError as fault:
                faults.append(fault)

        for _, results in self.map_groups([(None, made())]):
            yield from results
        if faults:
            raise faults[0]

    def map_groups(
        self, groups: Iterable[_Group[_Key, _Result]], joins_next: Callable[[_Key], bool] = lambda _: False
    ) -> Iterator[tuple[_Key, Iterator[_Result]]]:
        """Yield each group's key and its units' results. Results not taken before the next group are dropped.

        A few units run ahead, into the next group too, so the threads stay busy while the caller finishes one.
        A group that `joins_next` shares its memory with the next one, so the two count as one in that.
        """
        tasks = ((key, task) for key, units in groups for task in itertools.chain([None], self._tasks(units), [None]))
        steps = self._run_ahead(tasks, joins_next)  # it cancels what is left once nothing refers to it
        for key, _ in steps:  # each group's tasks stand between two Nones
            its_tasks = iter(lambda: next(steps)[1], None)
            yield key, (result for task in its_tasks for result in task.result())
            for task in its_tasks:
                task.cancel()

    @property
    def _ahead(self) -> int:
        return _AHEAD_FOR_EACH_THREAD * self._threads

    def _tasks(self, units: Iterable[Callable[[], _Result]]) -> Iterator[PendingUnits]:
        for unit in units:
            yield self.queue.submit(unit) if self.queue else self._pool.submit(_as_list, unit)
        if self.queue:
            self.queue.dispatch()

    def _is_far_enough(self, steps: int, edges: int, latest: PendingUnits | None) -> bool:
        """Say whether enough is submitted, when `steps` steps are ahead and `edges` of them start or end a group.

        Cards run much further ahead than cores, but only to the end of the next group, since each group holds memory.
        """
        is_wanted = self.queue and edges < _TO_THE_NEXT_END and self.queue.wants_more_like(latest)
        return steps > self._ahead and not is_wanted

    def _run_ahead(
        self, steps: Iterator[tuple[_Key, PendingUnits | None]], joins_next: Callable[[_Key], bool]
    ) -> Iterator[tuple[_Key, PendingUnits | None]]:
        def is_edge(key: _Key, task: PendingUnits | None) -> bool:
            return task is None and not joins_next(key)

        queue: collections.deque[tuple[_Key, PendingUnits | None]] = collections.deque()
        edges = 0
        latest = None
        try:
            for step in steps:
                queue.append(step)
                edges += is_edge(*step)
                latest = step[1] or latest
                while self._is_far_enough(len(queue), edges, latest):
                    edges -= is_edge(*queue[0])
                    yield queue.popleft()
            while queue:
                yield queue.popleft()
        finally:
            for _, task in queue:
                if task:
                    task.cancel()


class _Inline(Scheduler):
    def map_groups(
        self, groups: Iterable[_Group[_Key, _Result]], joins_next: Callable[[_Key], bool] = lambda _: False
    ) -> Iterator[tuple[_Key, Iterator[_Result]]]:
        for key, units in groups:
            yield key, (unit() for unit in units)


def within_threads(threads: int) -> Scheduler:
    """Make a scheduler for a caller that mostly reads and writes. With one thread, that caller runs the units."""
    return (_Inline if threads == 1 else Scheduler)(threads)
