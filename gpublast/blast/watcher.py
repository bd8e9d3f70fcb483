"""How statistics, progress, checkpoints and `--explain` follow a search from outside its loop."""

from collections.abc import Iterable

from gpublast.blast.hsp_store import HspStore
from gpublast.blast.results import ResultBlock
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.stages.hit_list import PreliminaryHitList
from gpublast.blast.stages.preliminary import PreliminaryResult
from gpublast.blast.stages.query_setup import Batch
from gpublast.blast.stages.traceback import TracebackResult


class Watcher:
    """The engine calls these methods in this order, from the thread that reads its results. Here they do nothing.

    A pass is one query chunk against the whole database.
    """

    def pass_started(self, hit_list: PreliminaryHitList) -> None:
        """The hit list is still empty."""

    def range_searched(self, hit_list: PreliminaryHitList, result: PreliminaryResult) -> None:
        """The hit list has taken the HSPs of one more subject range."""

    def pass_ended(self, hit_list: PreliminaryHitList, hsps: HspStore) -> None:
        """These HSPs belong to the subjects that made the hit list."""

    def traced(self, batch: Batch, result: TracebackResult) -> None:
        """One more unit of alignments is about to be ranked."""

    def handed_out(self, block: ResultBlock, ends_batch: bool) -> None:
        """The reader of the results has finished with this block."""

    def search_ended(self) -> None:
        """Every query has been handed out."""


class Watchers(Watcher):
    """It passes each call on to several watchers."""

    def __init__(self, watchers: Iterable[Watcher]) -> None:
        self._watchers = list(watchers)

    def pass_started(self, hit_list: PreliminaryHitList) -> None:
        for watcher in self._watchers:
            watcher.pass_started(hit_list)

    def range_searched(self, hit_list: PreliminaryHitList, result: PreliminaryResult) -> None:
        for watcher in self._watchers:
            watcher.range_searched(hit_list, result)

    def pass_ended(self, hit_list: PreliminaryHitList, hsps: HspStore) -> None:
        for watcher in self._watchers:
            watcher.pass_ended(hit_list, hsps)

    def traced(self, batch: Batch, result: TracebackResult) -> None:
        for watcher in self._watchers:
            watcher.traced(batch, result)

    def handed_out(self, block: ResultBlock, ends_batch: bool) -> None:
        for watcher in self._watchers:
            watcher.handed_out(block, ends_batch)

    def search_ended(self) -> None:
        for watcher in self._watchers:
            watcher.search_ended()


class StatisticsWatcher(Watcher):
    """It adds up the times and counts that the stages' results carry."""

    def __init__(self, tally: SearchStatistics) -> None:
        self._tally = tally

    def range_searched(self, hit_list: PreliminaryHitList, result: PreliminaryResult) -> None:
        self._tally.add(result.tally)

    def pass_ended(self, hit_list: PreliminaryHitList, hsps: HspStore) -> None:
        self._tally.add(hit_list.tally)
        if hit_list.chunk.is_last:
            self._tally.counts.update(merge=len(hsps), prepare=int(hit_list.chunk.batch.is_searched.sum()))

    def traced(self, batch: Batch, result: TracebackResult) -> None:
        self._tally.add(result.tally)
