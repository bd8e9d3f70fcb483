"""Run work units on a pool of threads, and hand back their results in order. Kernels release the GIL."""

import collections
import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

from gpublast.kernels.jit import loading_seconds

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")
_AHEAD_FOR_EACH_THREAD = 4


def allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Thread(threading.local):
    cores: threading.Semaphore | None = None  # it holds one of them
    seconds_off = 0.0


_thread = _Thread()


@contextlib.contextmanager
def off_core() -> Iterator[None]:
    """Let another unit have this one's core, while a device works for it."""
    cores, start = _thread.cores, time.perf_counter() - loading_seconds()
    if cores:
        cores.release()
    try:
        yield
    finally:
        if cores:
            cores.acquire()
        _thread.seconds_off += time.perf_counter() - loading_seconds() - start


def seconds_off_core() -> float:
    """How long this thread has waited for devices so far, and for a core afterwards."""
    return _thread.seconds_off


def _on_core(cores: threading.Semaphore, unit: Callable[[], _Result]) -> _Result:
    with cores:
        _thread.cores = cores
        return unit()


class Scheduler:
    def __init__(self, threads: int) -> None:
        self._pools = [ThreadPoolExecutor(threads, thread_name_prefix="gpublast")]
        self._threads, self._ahead = threads, _AHEAD_FOR_EACH_THREAD * threads
        self._cores: threading.Semaphore | None = None

    def feed(self, streams: int) -> None:
        """From now on, keep a thread for each of so many streams too. No more units than before hold a core."""
        if not self._cores:
            self._cores, workers = threading.Semaphore(self._threads), self._threads + streams
            self._pools.append(ThreadPoolExecutor(workers, thread_name_prefix="gpublast"))
            self._ahead = _AHEAD_FOR_EACH_THREAD * workers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for pool in self._pools:
            pool.shutdown(wait=False, cancel_futures=True)

    def map_groups(
        self, groups: Iterable[tuple[_Key, Iterable[Callable[[], _Result]]]]
    ) -> Iterator[tuple[_Key, Iterator[_Result]]]:
        """Each group's key and its units' results, which must be used up before the next group.

        A few units run ahead, into the next group too, so the threads stay busy while the caller finishes one.
        """
        steps = self._run_ahead(
            (key, unit and self._submit(unit))
            for key, units in groups
            for unit in itertools.chain([None], units, [None])
        )
        for key, _ in steps:  # each group's units stand between two Nones
            futures = iter(lambda: next(steps)[1], None)
            yield key, map(Future.result, futures)

    def _submit(self, unit: Callable[[], _Result]) -> Future[_Result]:
        pool = self._pools[-1]
        return pool.submit(_on_core, self._cores, unit) if self._cores else pool.submit(unit)

    def _run_ahead(self, steps: Iterator[_Result]) -> Iterator[_Result]:
        queue: collections.deque[_Result] = collections.deque()
        for step in steps:
            queue.append(step)
            if len(queue) > self._ahead:
                yield queue.popleft()
        yield from queue
