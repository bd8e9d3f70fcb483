"""How far a search has come, in a form that can be saved, so that another process can go on from there."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gpublast.kernels.layout import Array

State = dict[str, Array]

_SCANNING = 0.9  # of a batch's time, roughly


def _nothing() -> None:
    pass


@dataclass
class Checkpoint:
    """Queries are numbered from 0 in their file. A batch's passes are numbered too: its pieces, and then its rounds."""

    done: int = 0  # the first query that has not been handed out
    first: int = 0  # of the batch that is under way, or else `done`
    count: int = 0  # its queries
    finished: dict[int, Array] = field(default_factory=dict)  # the merged HSPs of its passes
    unfinished: tuple[int, int, Callable[[], State]] | None = None  # a pass, its position, and its hit list
    pssms: int = 0  # that have been saved
    has_moved: bool = False  # whether any query has been handed out
    positions: int = 0  # of the batches that this process has finished
    batch_positions: int = 0
    share: float = 0.0  # of the batch's scanning that is done
    on_step: Callable[[], None] = _nothing  # called between work units, when all that was handed out has been used

    def begin(self, first: int, count: int) -> None:
        if (first, count) != (self.first, self.count):
            self.first, self.count, self.finished, self.unfinished = first, count, {}, None
            self.share = 0.0

    def position_in(self, first: int, number: int) -> int | None:
        """Where in the database this pass of this batch should start, or None if it is finished."""
        if first != self.first:
            return 0
        if number <= max(self.finished, default=-1):
            return None
        return self.unfinished[1] if self.unfinished and self.unfinished[0] == number else 0

    def reach(self, done: int) -> None:
        self.done, self.has_moved = done, True
        if done >= self.first + self.count:
            self.positions += self.batch_positions
            self.begin(done, 0)
        self.on_step()

    def progress(self) -> float:
        """About how many of the queries' positions this process has dealt with."""
        aligned = max(self.done - self.first, 0) / (self.count or 1)
        return self.positions + self.batch_positions * (_SCANNING * self.share + (1 - _SCANNING) * aligned)

    def save(self) -> State:
        number, position, shortlist = self.unfinished or (-1, 0, dict)
        return {
            "numbers": np.array([self.done, self.first, self.count, self.pssms, self.has_moved, number, position]),
            **{f"pass {number}": hsps for number, hsps in self.finished.items()},
            **{f"shortlist {name}": array for name, array in shortlist().items()},
        }

    def restore(self, state: State) -> None:
        self.done, self.first, self.count, self.pssms, self.has_moved, number, position = state["numbers"].tolist()
        self.finished = {int(name): hsps for name, hsps in _under("pass ", state).items()}
        shortlist = _under("shortlist ", state)
        self.unfinished = None if number < 0 else (number, position, lambda: shortlist)


def _under(prefix: str, state: State) -> State:
    return {name.removeprefix(prefix): array for name, array in state.items() if name.startswith(prefix)}
