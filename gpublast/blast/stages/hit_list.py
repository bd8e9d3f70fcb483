"""The preliminary hit list: each query's best subjects over the whole database, with their HSPs."""

from typing import TYPE_CHECKING

import numpy as np

from gpublast.blast.hsp_store import HspStore
from gpublast.blast.memory import Budget
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.stages.hit_limits import cut_to_hit_list
from gpublast.blast.stages.hsp_filters import defers_filters, make_query_filter
from gpublast.blast.stages.joining_chunks import LongSubject, join_query_chunk
from gpublast.blast.stages.preliminary import PreliminaryResult
from gpublast.blast.stages.query_setup import QueryChunk
from gpublast.execution.units import BatchTooLarge
from gpublast.kernels.layout import HSP, Array

if TYPE_CHECKING:
    from gpublast.blast.stages.pruning.rising_floors import RisingFloors

_LEAST_UNPRUNED = 1 << 19  # HSPs


class PreliminaryHitList:
    """It takes the results of subject ranges in database order, and holds at most about twice what it will keep."""

    def __init__(self, chunk: QueryChunk, floors: "RisingFloors | None", budget: Budget) -> None:
        self.chunk = chunk
        self._floors = floors
        self.tally = SearchStatistics()
        self._plan = chunk.batch.plan
        self._budget = budget
        self._filter = None
        if not defers_filters(self._plan):
            self._filter = make_query_filter(self._plan, chunk.contexts, budget, is_final=False)
        self._kept = HspStore(HSP, budget.for_a_store)  # by the last pruning
        self._new = self._kept.holding()
        self._long_subject: LongSubject | None = None
        self._is_finished = False

    @property
    def is_on_disk(self) -> bool:
        waiting = len(self._long_subject) if self._long_subject else 0
        return max(len(self._kept) + waiting, len(self._new)) > self._budget.hsps

    def add(self, result: PreliminaryResult) -> None:
        """Raise BatchTooLarge if the queries have more HSPs than fit in memory. Those of a lone query go to disk."""
        with self.tally.timing("merge"):
            part = result.subject_chunk
            if self._long_subject is not None and not self._long_subject.has(part):
                self._finish_long_subject()
            if part is None:
                self._new.extend(result.hsps.blocks())
                if self._floors:
                    self._floors.add(result.hsps)
            else:
                if self._long_subject is None:
                    self._long_subject = LongSubject(self._plan, self._kept.holding())
                self._long_subject.add(part, result.hsps)
            if len(self._new) > max(min(_LEAST_UNPRUNED, self._budget.hsps // 2), len(self._kept)):
                self._prune()
        waiting = len(self._long_subject) if self._long_subject else 0
        if len(self._kept) + waiting > self._budget.hsps and len(self.chunk.batch.ids) > 1:
            raise BatchTooLarge(result.share_of_database)

    def finish(self, of_earlier_chunks: HspStore | None) -> HspStore:
        """Return the HSPs of each query's best subjects, joined with those of a long query's earlier chunks."""
        if self._is_finished:
            return self._kept
        with self.tally.timing("merge"):
            self._finish_long_subject()
            self._prune()
            hsps = self._kept
            self._kept = hsps.holding()
            if self._filter and not self._plan.hit_saving.culling_limit:  # culling alone sets no limit on subjects
                hsps = cut_to_hit_list(self._plan, hsps)
            if not (self.chunk.start or self.chunk.following):
                return hsps
            joined = join_query_chunk(self.chunk, of_earlier_chunks or hsps.holding(), hsps)
            return cut_to_hit_list(self._plan, joined) if of_earlier_chunks else joined

    def save(self) -> dict[str, Array]:
        self._prune()
        state = {"hsps": self._kept.whole()}
        state |= self._filter.save() if self._filter else {}
        state |= {} if self._long_subject is None else self._long_subject.save()
        return state

    def restore(self, state: dict[str, Array]) -> None:
        self._kept.add(state["hsps"])
        if self._filter:
            self._filter.restore(state)
        if "subject" in state:
            self._long_subject = LongSubject(self._plan, self._kept.holding())
            self._long_subject.restore(state)

    def restore_finished(self, hsps: Array | None) -> None:
        """Take what `finish` returned before the search resumed, or None if a later query chunk has all of that."""
        self._kept.add(np.empty(0, HSP) if hsps is None else hsps)
        self._is_finished = True

    def _finish_long_subject(self) -> None:
        if self._long_subject is not None:
            self._new.extend(self._long_subject.significant(self.chunk.contexts, self._budget))
        self._long_subject = None

    def _prune(self) -> None:
        new = self._new
        self._new = new.holding()
        if self._filter:
            self._kept = self._filter.apply_in_database_order(new, self._kept)
        elif new:
            self._kept.extend(new.blocks())
            del new
            self._kept = cut_to_hit_list(self._plan, self._kept)
