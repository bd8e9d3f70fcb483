"""Running one group of work units."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from gpublast.runtime.scheduler import Scheduler

_Result = TypeVar("_Result")


def in_order(scheduler: Scheduler, units: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    for _, results in scheduler.map_groups([(None, units)]):
        yield from results
