"""Let idle threads help with a work unit that is too large for one, such as a genome against a chromosome."""

import contextlib
import functools
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, Protocol, TypeVar

_Result = TypeVar("_Result")
_PARTS_FOR_EACH_THREAD = 8


class Pool(Protocol):
    def submit(self, work: Callable[..., Any], /, *arguments: Any) -> object: ...


class _Member(threading.local):
    pool: Callable[[], Pool | None] = staticmethod(lambda: None)
    threads = 1
    seconds_helped = 0.0
    seconds_shared = 0.0


_member = _Member()


def make_pool(threads: int) -> ThreadPoolExecutor:
    """Make a pool whose threads can call on each other."""

    def join() -> None:
        _member.pool = reference
        _member.threads = threads

    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpublast", initializer=join)
    reference = weakref.ref(pool)
    return pool


@contextlib.contextmanager
def as_guest(pool: Pool, threads: int) -> Iterator[None]:
    """Let a thread that is not of the pool call on the pool's threads."""
    before = _member.pool, _member.threads
    _member.pool = weakref.ref(pool)
    _member.threads = threads
    try:
        yield
    finally:
        _member.pool, _member.threads = before


def team_size() -> int:
    """Return how many threads could take part in this one's joint work."""
    return _member.threads


def seconds_helped() -> float:
    """Return how long other threads have worked for this one so far, less the time that it has waited for them."""
    return _member.seconds_helped


def seconds_shared() -> float:
    """Return this thread's processor time so far in tasks that idle threads could have divided between them."""
    return _member.seconds_shared


def part_size(total: int, least: int) -> int:
    """Return the size of the parts into which to cut so much joint work."""
    return max(total // (_PARTS_FOR_EACH_THREAD * team_size()), least)


def in_parts(work: Callable[[slice], None], count: int, least: int) -> None:
    """Work jointly on so many items, in parts of at least `least`."""
    size = part_size(count, least)
    JointWork(functools.partial(work, slice(first, first + size)) for first in range(0, count, size)).results()


class JointWork(Generic[_Result]):
    """Tasks that run once each, on the threads that ask for their results and on any of their pool's idle threads.

    A thread waits only for tasks that are running, so a busy pool cannot block it.
    """

    def __init__(self, tasks: Iterable[Callable[[], _Result]]) -> None:
        self._unclaimed = [(task, Future[_Result]()) for task in tasks]
        self._futures = [future for _, future in self._unclaimed]
        self._unclaimed.reverse()

    def results(self) -> list[_Result]:
        """Return the results in the order of the tasks, or raise the first of their errors."""
        helped: list[float] = []
        if pool := _member.pool():
            with contextlib.suppress(RuntimeError):  # the search has been stopped
                for _ in range(min(len(self._unclaimed), _member.threads) - 1):
                    pool.submit(_work_on, self._unclaimed, helped)
        own = time.thread_time()
        _work_on(self._unclaimed, [])
        _member.seconds_shared += time.thread_time() - own if len(self._futures) > 1 else 0
        start = time.perf_counter()
        results = [future.result() for future in self._futures]
        _member.seconds_helped += sum(helped) - (time.perf_counter() - start)
        return results


def _work_on(unclaimed: list[tuple[Callable[[], _Result], Future[_Result]]], seconds: list[float]) -> None:
    """Run tasks until none is left, and list how long each took."""
    while True:
        try:
            task, future = unclaimed.pop()
        except IndexError:
            return
        start = time.perf_counter()
        try:
            result = task()
        except BaseException as error:
            future.set_exception(error)
        else:
            seconds.append(time.perf_counter() - start)
            future.set_result(result)
