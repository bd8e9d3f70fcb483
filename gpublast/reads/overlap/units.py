"""Running work units."""

from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TypeVar

from gpublast.runtime.scheduler import Scheduler

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


class OneThread(Scheduler):
    """The caller runs the units. Its reading and writing are much of the work, and would take a second core."""

    def __init__(self) -> None:
        super().__init__(1)

    def map_groups(
        self, groups: Iterable[tuple[_Key, Iterable[Callable[[], _Result]]]]
    ) -> Generator[tuple[_Key, Iterator[_Result]], None, None]:
        for key, units in groups:
            yield key, (unit() for unit in units)


def in_order(scheduler: Scheduler, units: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    for _, results in scheduler.map_groups([(None, units)]):
        yield from results
