"""How far a search has come, for a progress bar."""

from gpublast.blast.hsp_store import HspStore
from gpublast.blast.results import ResultBlock
from gpublast.blast.stages.hit_list import PreliminaryHitList
from gpublast.blast.stages.preliminary import PreliminaryResult
from gpublast.blast.watcher import Watcher

_SCANNING = 0.9  # of a batch's time, roughly


class Progress(Watcher):
    """It counts the queries' positions: their letters, and a sentinel after each."""

    def __init__(self) -> None:
        self._of_finished_batches = 0
        self._of_batch = 0
        self._scanned = 0.0  # the share of the batch
        self._handed_out = 0.0  # likewise

    def positions(self) -> float:
        """Return about how many this process has dealt with. Any thread may ask."""
        share = _SCANNING * self._scanned + (1 - _SCANNING) * self._handed_out
        return self._of_finished_batches + self._of_batch * share

    def pass_started(self, hit_list: PreliminaryHitList) -> None:
        chunk = hit_list.chunk
        if not chunk.number:
            self._scanned = 0.0
            self._of_batch = chunk.batch.positions

    def range_searched(self, hit_list: PreliminaryHitList, result: PreliminaryResult) -> None:
        chunk = hit_list.chunk
        self._scanned = 1 - chunk.share * (chunk.following + 1 - result.share_of_database)

    def pass_ended(self, hit_list: PreliminaryHitList, hsps: HspStore) -> None:
        if hit_list.chunk.is_last:
            self._scanned = 1.0

    def handed_out(self, block: ResultBlock, ends_batch: bool) -> None:
        self._handed_out = 0.0 if ends_batch or block.iteration else block.queries.stop / len(block.batch.ids)
        if ends_batch:
            self._scanned = 0.0
            self._of_finished_batches += block.batch.positions
