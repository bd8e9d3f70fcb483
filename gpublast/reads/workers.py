"""Run a function over batches on threads, as `Scheduler` does, but without importing numba."""

import collections
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from gpublast.errors import InputError
from gpublast.runtime.limits import allowed_cores
from gpublast.settings import Settings

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_AHEAD_FOR_EACH_THREAD = 4


def thread_count(threads: int | None) -> int:
    """The setting, checked, or else all the cores allowed."""
    return Settings(threads=threads).threads or allowed_cores()


def map_in_order(work: Callable[[_Item], _Result], items: Iterator[_Item], threads: int) -> Iterator[_Result]:
    """Faults come in order too: one in reading an item waits for the work on the items before it."""
    if threads == 1:
        yield from map(work, items)
        return
    waiting: collections.deque[Future[_Result]] = collections.deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="gpublast") as pool:
        while True:
            try:
                waiting.append(pool.submit(work, next(items)))
            except StopIteration:
                break
            except InputError:
                for future in waiting:
                    future.result()
                raise
            if len(waiting) > _AHEAD_FOR_EACH_THREAD * threads:
                yield waiting.popleft().result()
        yield from map(Future.result, waiting)
