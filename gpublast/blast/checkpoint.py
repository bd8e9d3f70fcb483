"""How far a search has come, in a form that can be saved, so that another process can go on from there."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpublast.blast.hsp_store import HspStore
from gpublast.blast.results import ResultBlock
from gpublast.blast.stages.hit_list import PreliminaryHitList
from gpublast.blast.stages.preliminary import PreliminaryResult
from gpublast.blast.stages.query_setup import QueryChunk
from gpublast.blast.watcher import Watcher
from gpublast.kernels.layout import Array

State = dict[str, Array]


class _OpenPass(NamedTuple):
    number: int
    position: int  # in the database
    save_hit_list: Callable[[], State]


def _nothing() -> None:
    pass


@dataclass(eq=False, repr=False)
class Checkpoint(Watcher):
    """Queries are numbered from 0 in their file, and so are the passes of each batch.

    HSPs that have gone to disk are not saved, so a batch that has such HSPs starts again when the search resumes.
    So does one that left out duplicates of earlier batches' queries, since those must then be searched as well.
    """

    done: int = 0  # the first query that has not been handed out
    first: int = 0  # of the batch that is under way, or else `done`
    count: int = 0  # of the batch's queries
    places: list[int] = field(default_factory=list)  # of those in the file, if any between them are left out
    pssms: int = 0  # that have been saved
    has_moved: bool = False  # whether any query has been handed out
    on_step: Callable[[], None] = _nothing  # called between work units, when all that was handed out has been used
    _finished: dict[int, Array] = field(default_factory=dict)  # the HSPs of the batch's finished passes
    _open: _OpenPass | None = None
    _is_too_large: bool = False  # whether the batch's passes have been given up

    def begin(self, first: int, count: int = 0, places: list[int] | None = None) -> None:
        if (first, count, places or []) != (self.first, self.count, self.places):
            self.first = first
            self.count = count
            self.places = places or []
            self._forget_passes(is_too_large=False)

    def position_in(self, chunk: QueryChunk) -> int | None:
        """Return where in the database this pass should start, or None if it was finished before the search resumed."""
        if chunk.batch.first != self.first:
            return 0
        if chunk.number <= max(self._finished, default=-1):
            return None
        return self._open.position if self._open and self._open.number == chunk.number else 0

    def pass_started(self, hit_list: PreliminaryHitList) -> None:
        chunk = hit_list.chunk
        if not chunk.number:
            self.begin(chunk.batch.first, len(chunk.batch.ids), chunk.batch.places)
        if self.position_in(chunk) is None:
            hit_list.restore_finished(self._finished.get(chunk.number))
        elif self._open:
            hit_list.restore(self._open.save_hit_list())

    def range_searched(self, hit_list: PreliminaryHitList, result: PreliminaryResult) -> None:
        can_save = not (self._is_too_large or hit_list.is_on_disk)
        self._open = _OpenPass(hit_list.chunk.number, result.end, hit_list.save) if can_save else None
        self.on_step()

    def pass_ended(self, hit_list: PreliminaryHitList, hsps: HspStore) -> None:
        chunk = hit_list.chunk
        if self._is_too_large or self.position_in(chunk) is None:
            return
        self._open = None
        if chunk.start:  # these HSPs include those of the query's earlier chunks
            del self._finished[chunk.number - 1]
        if hsps.nbytes + sum(earlier.nbytes for earlier in self._finished.values()) > hsps.capacity:
            self._forget_passes(is_too_large=True)
        else:
            self._finished[chunk.number] = hsps.whole()

    def handed_out(self, block: ResultBlock, ends_batch: bool) -> None:
        """A PSI-BLAST batch is done only as a whole."""
        if block.iteration and not ends_batch:
            return
        self.done = block.numbers.stop
        self.has_moved = True
        if ends_batch:
            self.begin(self.done)
        self.on_step()

    def save(self) -> State:
        number, position, save_hit_list = self._open or (-1, 0, dict)
        return {
            "numbers": np.array([self.done, self.first, self.count, self.pssms, self.has_moved, number, position]),
            "places": np.array(self.places, np.int64),
            **{f"pass {number}": hsps for number, hsps in self._finished.items()},
            **{f"hit list {name}": array for name, array in save_hit_list().items()},
        }

    def restore(self, state: State) -> None:
        self.done, self.first, self.count, self.pssms, self.has_moved, number, position = state["numbers"].tolist()
        self.places = state["places"].tolist()
        self._finished = {int(name): hsps for name, hsps in _under("pass ", state).items()}
        hit_list = _under("hit list ", state)
        self._open = None if number < 0 else _OpenPass(number, position, lambda: hit_list)

    def _forget_passes(self, is_too_large: bool) -> None:
        self._finished = {}
        self._open = None
        self._is_too_large = is_too_large


def _under(prefix: str, state: State) -> State:
    return {name.removeprefix(prefix): array for name, array in state.items() if name.startswith(prefix)}
