"""A span is a run of the file's queries. Its new ones are searched as one batch, and the others are duplicates."""

import bisect
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpublast.blast.duplicates.originals import Original, Originals, in_parts
from gpublast.blast.programs.short_queries import Tasks
from gpublast.blast.stages.query_setup import Batch, Names, Notes, QueryChunk, make_batch, query_chunks
from gpublast.kernels.layout import Array
from gpublast.seqio.records import Records

_FOR_A_QUERY = 300  # bytes, besides its letters


class Span:
    """Its queries are counted from its first, and so are those of its batch."""

    def __init__(self, records: Records, first: int, originals: list[Original], new: list[int], tasks: Tasks) -> None:
        """Each query has an original, and the `new` ones are their own. `first` is its number in the file."""
        self.records = records
        self.first = first
        self.originals = originals
        self.new = new
        self.handed_out = 0  # queries
        self._tasks = tasks
        self._positions = len(records.letters)
        self._names = Names.of(records, first)
        self._searched = records.only(new, first) if self.has_duplicates else records

    def __len__(self) -> int:
        return len(self.originals)

    @property
    def has_duplicates(self) -> bool:
        return len(self.new) < len(self)

    @property
    def places(self) -> list[int] | None:
        """Those of its batch's queries in the file, unless they simply follow the first."""
        return self._searched.places

    def prepare(self, skipped: int, notes: Notes) -> Iterator[QueryChunk]:
        """Return the chunks of its batch, whose first `skipped` queries need no results. Warn of any odd queries."""
        of_each_task = []
        records = self._searched
        names = self._names
        if self.has_duplicates:
            names = Names(*([each[query] for query in self.new] for each in names))
        for plan, is_searched in self._tasks.shares(np.diff(records.starts) - 1):
            batch = make_batch(plan, records, self.first, names, is_searched, self._positions, skipped)
            for query in np.flatnonzero(batch.are_hopeless()).tolist():
                self.originals[self.new[query]].is_hopeless = True
            of_each_task.append(batch)
        are_hopeless = self.field("is_hopeless", slice(None)) > 0
        notes.take(self.first, self._names.ids, np.diff(self.records.starts) - 1, are_hopeless, records.source)
        return query_chunks(of_each_task, records.letters) if of_each_task else iter(())

    def field(self, name: str, queries: slice) -> Array:
        """Return a field of these queries' originals."""
        return np.fromiter(map(operator.attrgetter(name), self.originals[queries]), np.int64)

    def searched(self, queries: range) -> list[Original]:
        """Return the originals that are these queries of the batch."""
        return list(map(self.originals.__getitem__, self.new[queries.start : queries.stop]))

    def duplicates_among(self, queries: slice) -> int:
        new = bisect.bisect_left(self.new, queries.stop) - bisect.bisect_left(self.new, queries.start)
        return int(queries.stop - queries.start - new)

    def start_of(self, searched: int) -> int:
        """Return the place of this query of the batch, or the span's end if the batch has no more."""
        return self.new[searched] if searched < len(self.new) else len(self)

    def batches(self, queries: slice) -> Iterator[Batch]:
        """Describe these queries to the writers, as a new batch wherever the task changes."""
        are_short = self._tasks.are_short(np.diff(self.records.starts[queries.start : queries.stop + 1]) - 1)
        first = queries.start
        for last in np.flatnonzero(np.diff(are_short, append=~are_short[-1])).tolist():
            stop = queries.start + last + 1
            plan = self._tasks.short if self._tasks.short and are_short[last] else self._tasks.usual
            names = Names(*(each[first:stop] for each in self._names))
            records = self.records.part(first, stop)
            yield make_batch(plan, records, self.first + first, names, np.ones(stop - first, bool), self._positions)
            first = stop


class Limits(NamedTuple):
    letters: int  # a batch is full once it has so many
    queries: int
    longest: float  # a query with more letters, counting its sentinel, is a batch alone
    duplicates: int  # in bytes


class SpanCutter:
    """It takes records until one span is full, and finds the original of each."""

    def __init__(self, known: Originals, first: int, limits: Limits, explained_id: str | None) -> None:
        self._known = known
        self._first = first
        self._limits = limits
        self._explained_id = explained_id
        self._parts: list[Records] = []
        self._originals: list[Original] = []
        self._new: list[int] = []
        self._letters = 0  # of the new queries
        self._size = 0  # of all

    def take(self, records: Records) -> int:
        """Return how many of these it has taken. If that is not all of them, the span is full."""
        taken = 0
        for part in in_parts(records):
            if self._size - self._letters - _FOR_A_QUERY * len(self._new) > self._limits.duplicates:
                break
            count = self._take_some(part)
            taken += count
            if count < len(part.titles):
                break
        if taken:
            self._parts.append(records if taken == len(records.titles) else records.part(0, taken))
        return taken

    def span(self, tasks: Tasks) -> Span | None:
        if not self._parts:
            return None
        first, *others = self._parts
        return Span(first.followed_by(*others) if others else first, self._first, self._originals, self._new, tasks)

    def _take_some(self, records: Records) -> int:
        originals = self._originals
        before = len(originals)
        keys = self._known.keys_of(records)
        if self._explained_id is not None:
            for query, name in enumerate(Names.of(records, self._first + before).ids):
                if name == self._explained_id:
                    keys[query] += b"\0%d" % (self._first + before + query)
        sizes = np.diff(records.starts).tolist()
        by_key = self._known.by_key
        for number, key in enumerate(keys, self._first + before):
            if original := by_key.get(key):
                original.last = number
            elif self._admits(sizes[len(originals) - before]):
                original = by_key[key] = Original(key, number)
            else:
                break
            originals.append(original)
        count = len(originals) - before
        self._size += int(records.starts[count]) + _FOR_A_QUERY * count
        return count

    def _admits(self, size: int) -> bool:
        """Add the next query, which has this size, to the batch if it fits."""
        letters, queries, longest, _ = self._limits
        is_full = len(self._new) >= queries or self._letters >= letters
        if self._new and (is_full or size > longest or (len(self._new) == 1 and self._letters > longest)):
            return False
        self._new.append(len(self._originals))
        self._letters += size
        return True
