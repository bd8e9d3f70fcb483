"""Turn the results of a span's batch into those of all its queries, in the order of the file."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from gpublast.arrays import batches
from gpublast.blast.duplicates.kept_hsps import KeptHsps, sizes_in
from gpublast.blast.duplicates.kept_rounds import KeptRounds
from gpublast.blast.duplicates.originals import NOT_KEPT, Originals, ReadAhead
from gpublast.blast.duplicates.spans import Span
from gpublast.blast.memory import Budget
from gpublast.blast.plan import Plan
from gpublast.blast.results import ResultBlock
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.db.store import Store


class Duplicates:
    """The blocks of a span that has no duplicates are handed on as they are."""

    def __init__(
        self, plan: Plan, store: Store, budget: Budget, tally: SearchStatistics, read_ahead: ReadAhead | None
    ) -> None:
        self.originals = Originals(plan, budget, read_ahead)
        self._iterates = plan.iterates
        self._store = store
        self._tally = tally
        self._start_afresh(0)

    @property
    def needs_room(self) -> bool:
        return self.originals.are_too_many(self._kept_bytes)

    def make_room(self) -> None:
        """Forget all that was kept, if it is too much. No span may be under way."""
        if self.needs_room:
            self.originals.forget_all()
            self._start_afresh(self._hsps.next_number)

    def after(self, searched: ResultBlock, span: Span) -> Iterator[ResultBlock]:
        """Yield the results of the span's queries as far as they are known, now that this block has come."""
        if searched.iteration:
            yield from self._after_round(searched, span)
        elif not span.has_duplicates:
            self._keep(searched, span)
            span.handed_out = searched.queries.stop
            self.originals.settle(span.searched(searched.queries))
            yield searched
        else:
            for run in batches(np.append(0, sizes_in(searched).cumsum()), self.originals.capacity):
                rows = slice(searched.bounds[run.start], searched.bounds[run.stop])
                part = searched.part(searched.queries[run], rows)
                self._keep(part, span)
                yield from self._until(span.start_of(part.queries.stop), span, part)

    def rest_of(self, span: Span) -> Iterator[ResultBlock]:
        """Yield the results of a span whose queries that are left are all duplicates of earlier spans' queries."""
        return self._until(len(span), span, None)

    @property
    def _kept_bytes(self) -> int:
        return self._hsps.nbytes + self._rounds.nbytes

    def _start_afresh(self, first: int) -> None:
        self._hsps = KeptHsps(self._store, self.originals.capacity, first)
        self._rounds = KeptRounds(self._store, self.originals.capacity)

    def _keep(self, block: ResultBlock, span: Span) -> None:
        """Keep what queries that come after the next new one may need, and what is too large to copy in memory."""
        originals = span.searched(block.queries)
        sizes = sizes_in(block)
        following = span.first + span.start_of(block.queries.stop)
        is_kept = self.originals.choose(originals, following, sizes, self._kept_bytes)
        is_kept |= (sizes > self.originals.capacity) & span.has_duplicates
        if len(kept := np.flatnonzero(is_kept)):
            with self._tally.timing("rank"):
                for query, number in zip(kept.tolist(), self._hsps.add(block, kept), strict=True):
                    originals[query].kept = number

    def _after_round(self, block: ResultBlock, span: Span) -> Iterator[ResultBlock]:
        assert block.iteration
        query = block.numbers.start - span.first
        originals = span.searched(range(query, query + 1))
        place = span.start_of(query)
        if block.iteration.number == 1:
            yield from self._until(place, span, None)
            if self.originals.choose(originals, span.first + place + 1, sizes_in(block), self._kept_bytes)[0]:
                originals[0].kept = self._rounds.next_number
        if originals[0].kept != NOT_KEPT:
            self._rounds.add(block)
        if place >= span.handed_out:
            yield dataclasses.replace(block, batch=dataclasses.replace(block.batch, first=span.first + place))
        if block.iteration.is_last:
            self.originals.settle(originals)
            span.handed_out = max(span.handed_out, place + 1)
            yield from self._until(span.start_of(query + 1), span, None)

    def _until(self, stop: int, span: Span, current: ResultBlock | None) -> Iterator[ResultBlock]:
        """Yield the results of the span's queries up to `stop`, from those that were kept and from this block."""
        queries = slice(span.handed_out, max(stop, span.handed_out))
        span.handed_out = queries.stop
        fresh = span.searched(current.queries) if current else []
        self.originals.settle(fresh)
        for number, original in enumerate(fresh, -len(fresh)):  # no later query refers to one that is not kept
            original.kept = number if original.kept == NOT_KEPT else original.kept
        numbers = span.field("kept", queries)
        self._tally.counts["duplicates"] += span.duplicates_among(queries)
        if not self._iterates:
            yield from self._hsps.blocks(queries.start, numbers, current, span.batches)
            return
        for place, number in enumerate(numbers.tolist(), queries.start):
            yield from self._rounds.rounds(number, next(span.batches(slice(place, place + 1))))
