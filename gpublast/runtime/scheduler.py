"""Run work units on a pool of threads, and hand back their results in order. Kernels release the GIL."""

import collections
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")
_AHEAD_FOR_EACH_THREAD = 4


def allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Scheduler:
    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="gpublast")
        self._ahead = _AHEAD_FOR_EACH_THREAD * threads

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def map_groups(
        self, groups: Iterable[tuple[_Key, Iterable[Callable[[], _Result]]]]
    ) -> Iterator[tuple[_Key, Iterator[_Result]]]:
        """Each group's key and its units' results, which must be used up before the next group.

        A few units run ahead, into the next group too, so the threads stay busy while the caller finishes one.
        """
        steps = self._run_ahead(
            (key, unit and self._pool.submit(unit))
            for key, units in groups
            for unit in itertools.chain([None], units, [None])
        )
        for key, _ in steps:  # each group's units stand between two Nones
            futures = iter(lambda: next(steps)[1], None)
            yield key, map(Future.result, futures)

    def _run_ahead(self, steps: Iterator[_Result]) -> Iterator[_Result]:
        queue: collections.deque[_Result] = collections.deque()
        for step in steps:
            queue.append(step)
            if len(queue) > self._ahead:
                yield queue.popleft()
        yield from queue
