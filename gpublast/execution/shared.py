"""How work units say what they share and where they belong, so that threads and clusters can run the same ones."""

import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

_Value = TypeVar("_Value")


class Shared(Generic[_Value]):
    """A value that many units need. It is made when first used, once in each process, and is sent to a worker once.

    Arguments that are themselves `Shared` are replaced by their values. It lasts as long as something refers to it.
    """

    def __init__(self, make: Callable[..., _Value], *arguments: Any) -> None:
        self.recipe = (make, *arguments)
        self._lock = threading.Lock()
        self._made: list[_Value] = []
        self.sent: Any = None  # a cluster's name for it

    def known(self, value: _Value) -> Self:
        """Say that this process has it already."""
        self._made = [value]
        return self

    def get(self) -> _Value:
        with self._lock:
            if not self._made:
                make, *arguments = self.recipe
                self._made.append(make(*(each.get() if isinstance(each, Shared) else each for each in arguments)))
        return self._made[0]

    def __call__(self: "Shared[Callable[..., Any]]", *arguments: Any) -> Any:
        return self.get()(*arguments)


def as_it_is(value: _Value) -> Shared[_Value]:
    return Shared(lambda same: same, value)


@dataclass(frozen=True, eq=False, repr=False)
class Placed:
    """A unit that reads a numbered part of the data. On a cluster, each part tends to stay with one worker.

    Neighbouring units with the same place travel together.
    """

    place: int
    unit: Callable[[], Any]

    def __call__(self) -> Any:
        return self.unit()


@dataclass(frozen=True, eq=False, repr=False)
class Divisible:
    """Work that comes in portions, which a core or a card can run, one by one or several neighbours at once."""

    run: Callable[[list[Any]], list[Any]]  # from the portions' parts to results, which need not be one for each
    kind: Hashable  # work of one kind goes at about one rate
    weight: int  # the work in each letter
    most_letters: int  # that may be run at once, unless they are one portion
    queue: Shared[Any] | None = None  # on a cluster's worker, the one that it shares with its cards, if it has any
    all_letters: float = math.inf  # of all its portions

    @property
    def most_work(self) -> int:
        return self.weight * self.most_letters


@dataclass(frozen=True, eq=False, repr=False)
class Portion:
    task: Divisible
    part: Any
    letters: int

    @property
    def work(self) -> int:
        return self.task.weight * self.letters

    def __call__(self) -> Any:
        (result,) = self.task.run([self.part])
        return result
