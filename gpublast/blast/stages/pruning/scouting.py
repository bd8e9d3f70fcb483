"""Raise the floors before a pass starts, by searching first the subjects that share the most words with each query."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpublast.arrays import ascending
from gpublast.blast.hsp import joined
from gpublast.blast.memory import Budget
from gpublast.blast.search_statistics import SearchStatistics
from gpublast.blast.sharing import SharedPass
from gpublast.blast.stages.extension.dna_extenders import GappedDnaExtender
from gpublast.blast.stages.hit_limits import CROWDED
from gpublast.blast.stages.pruning.rising_floors import RisingFloors, with_few_pairs
from gpublast.blast.stages.query_setup import QueryChunk
from gpublast.blast.stages.seeding.word_seeder import WordSeeder
from gpublast.blast.subject_ranges import SubjectRange, ranges_of, subject_ranges
from gpublast.blast.subject_table import tabulate
from gpublast.blast.subjects import Subjects
from gpublast.errors import SettingError
from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import Portion, Shared
from gpublast.execution.units import BatchTooLarge
from gpublast.kernels.cpu.bounds.best_lists import BestLists
from gpublast.kernels.cpu.bounds.word_counts import BYTES_FOR_A_QUERY, MOST_LETTERS, STRIDE, UNCOUNTED
from gpublast.kernels.layout import Array

_SAMPLED = 128  # sequences
_MOST_SAMPLED_SHARE = 16  # the sample has at most one sequence in so many
_LEAST_HITS = 3  # in the sample, for a query's share of the database to be more than a guess
_PAIR_SECONDS = 1e-6, 5e-9  # of seeding and extension: for a pair, and for each letter of its query
_COUNTING_SECONDS = 2e-9  # for a word of a subject and a block of queries
_QUERIES_IN_A_BLOCK = 256
_LEAST_GAIN = 4  # the pairs of crowded queries must cost so many times as much as counting
_LEAST_SECONDS = 0.05
_EXTRA_SCOUTS = 60
_UNITS = 16  # at least, for the subjects that are searched first
_FOR_A_SCOUT = 16  # bytes
_NO_SUBJECT = 2**32 - 1


@dataclass(frozen=True, eq=False, repr=False)
class Scouting:
    chunk: QueryChunk
    subjects: Subjects
    shared: SharedPass
    tally: SearchStatistics

    def floors(self, letters: int, budget: Budget, scheduler: Scheduler) -> RisingFloors | None:
        """Return the floors to start with, or None if there is no room for them. `letters` is a work unit's size.

        If scouting would not pay, they start at nothing, and no words are counted.
        """
        plan = self.chunk.batch.plan
        assert isinstance(plan.extender, GappedDnaExtender)
        if self._queries * _FOR_A_SCOUT * self._scouts > budget.for_tables:
            return None
        floors = RisingFloors(self.chunk.contexts, plan.whole, plan.extender, self._list_size)
        try:
            if self._pays(budget):
                self._raise(floors, letters, scheduler)
                self.tally.counts["scouted"] += 1
        except (BatchTooLarge, SettingError):  # the pass will meet the same lack of memory, in its turn
            return None
        return floors

    @property
    def _queries(self) -> int:
        return len(self.chunk.batch.ids)

    @property
    def _list_size(self) -> int:
        return self.chunk.batch.plan.hit_list_size

    @property
    def _scouts(self) -> int:
        """How many subjects are searched first for each query. A count ranks them only roughly."""
        return self._list_size + max(self._list_size // 2, _EXTRA_SCOUTS)

    def _pays(self, budget: Budget) -> bool:
        """Search a sample of the database, and say whether most of the work is for subjects that will be dropped."""
        sequences = self.subjects.store.chosen_sequences
        count = min(_SAMPLED, sequences // _MOST_SAMPLED_SHARE)
        lengths = self.chunk.batch.lengths
        if self._queries * (BYTES_FOR_A_QUERY + _FOR_A_SCOUT * self._scouts) > budget.for_tables:
            return False
        if count < _LEAST_HITS or lengths.min() > MOST_LETTERS:
            return False
        numbers = self.subjects.evenly_spaced(count)
        spans, sizes = self.subjects.spans(numbers)
        is_counted = sizes <= MOST_LETTERS
        if is_counted.sum() < _LEAST_HITS:
            return False
        sample = SubjectRange(numbers[is_counted], spans[is_counted], sizes[is_counted], 1, None)
        (result,) = self.shared.search.run([sample])
        hits = np.bincount(tabulate(self.chunk.batch.plan.whole, result.hsps.blocks()).queries, None, self._queries)
        hits = hits * result.tally.counts["gapped"] / max(len(result.hsps), 1)  # the result was cut to the hit list
        is_crowded = (hits >= _LEAST_HITS) & (hits * sequences >= CROWDED * self._list_size * count)
        extending = (hits * (_PAIR_SECONDS[0] + _PAIR_SECONDS[1] * lengths))[is_crowded].sum()
        counting = sample.letters / STRIDE * _COUNTING_SECONDS * -(-self._queries // _QUERIES_IN_A_BLOCK)
        return bool(extending > _LEAST_GAIN * counting and extending * sequences > _LEAST_SECONDS * count)

    def _raise(self, floors: RisingFloors, letters: int, scheduler: Scheduler) -> None:
        scouts = self._best_by_count(letters, scheduler)
        numbers = ascending(scouts.kept()[1] & _NO_SUBJECT)
        known = floors.now()._replace(words=(scouts.lowest >> 32).astype(np.int16))
        floors.counts_words = True
        size = min(letters, len(numbers) * self.subjects.letters // self.subjects.store.chosen_sequences // _UNITS) + 1
        parts = with_few_pairs(ranges_of(self.subjects, numbers, size), self._queries)
        units = (Portion(self.shared.narrowed_search, replace(part, floors=known), part.letters) for part in parts)
        for result in scheduler.map(units):
            floors.add(result.hsps)
            self.tally.add_seconds(result.tally)
        floors.start_again()

    def _best_by_count(self, letters: int, scheduler: Scheduler) -> BestLists:
        """Return each query's subjects with the highest counts, as count << 32 | subject."""
        best = BestLists(np.full(self._queries, _NO_SUBJECT), self._scouts)
        count: Shared[Callable[..., tuple[Array, Array, SearchStatistics]]]
        count = Shared(functools.partial, _best_of_range, self.shared.subjects, self.shared.seeder, self._scouts)
        parts = with_few_pairs(subject_ranges(self.subjects, letters, None), self._queries)
        units = (functools.partial(count, part, best.lowest) for part in parts if part.lengths.min() <= MOST_LETTERS)
        for queries, entries, tally in scheduler.map(units):
            best.offer(queries, entries)
            self.tally.add_seconds(tally)
        return best


def _best_of_range(
    subjects: Subjects, seeder: WordSeeder, size: int, part: SubjectRange, least: Array
) -> tuple[Array, Array, SearchStatistics]:
    tally = SearchStatistics()
    with tally.timing("scan"):
        counts = seeder.shared_words(subjects.store.read_packed(part.spans))
        counts[counts[:, 0] == UNCOUNTED] = 0
        rows, queries = np.divmod(np.flatnonzero(counts > (least >> 32).astype(np.int16)), len(least))
        best = BestLists(least, size)
        best.offer(queries, joined(counts[rows, queries], part.numbers[rows]))
        return *best.kept(), tally
