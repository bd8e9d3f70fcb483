"""Exact overlaps: index one part's seeds, and join another's with them."""

import functools
import itertools

import numpy as np

from gpublast.execution.scheduler import Scheduler
from gpublast.kernels.cpu.overlap.overlap_join import Join, find_overlaps, most_candidates
from gpublast.kernels.cpu.overlap.overlap_layout import RECORD_SHIFT, ROW, PackedReads, SeedIndex
from gpublast.kernels.cpu.overlap.overlap_seeds import distribute, list_seeds
from gpublast.kernels.layout import Array

_RUN = 1 << 17  # seeds that one unit sorts
_CACHED_BITS = 16  # of a key: one shelf of the index has so many, and is sorted in the processor's cache
_CANDIDATES = 1 << 18
_RECENT = 1 << 13


def word_size(least: int) -> int:
    """Longer words are rarer by chance, but leave fewer to a window, so that more of them are seeds."""
    return (min(least, 17 + max(least - 17, 0) // 2, 31) - 1) | 1


def build_index(reads: PackedReads, least: int, scheduler: Scheduler) -> SeedIndex:
    """Runs of seeds are sorted into shelves by their keys' upper bits, and then each shelf by the lower ones."""
    total = int(reads.seeds_before[-1])
    word = word_size(least)
    key_bits = max(total.bit_length() - 1, 2)
    shift = min(key_bits, _CACHED_BITS)
    keys = np.empty(total, np.uint32)
    seeds = np.empty(total, np.int64)
    index = SeedIndex(np.zeros((1 << key_bits) + 1, np.uint32), np.empty(total, np.int64))
    cuts = np.append(reads.seeds_before.searchsorted(range(0, total or 1, _RUN)), len(reads.starts) - 1).tolist()
    bounds = np.zeros((len(cuts) - 1, (1 << key_bits - shift) + 1), np.uint32)  # of each run's shelves

    def sort_run(run: int, start: int, stop: int) -> None:
        listed = list_seeds(reads, start, stop, word, key_bits)
        first = int(reads.seeds_before[start])
        distribute(*listed, np.array([[0, len(listed[0])]]), shift, bounds[run, 1:], keys[first:], seeds[first:])
        bounds[run] += first

    def sort_shelf(shelf: int, first: int, stop: int) -> None:
        ranges = bounds[:, shelf : shelf + 2].astype(np.int64)
        ends = index.firsts[(shelf << shift) + 1 :][: 1 << shift]
        distribute(keys, seeds, ranges, 0, ends, np.empty(stop - first, np.uint32), index.seeds[first:])
        ends += first

    runs = enumerate(itertools.pairwise(cuts))
    list(scheduler.map((functools.partial(sort_run, run, *span) for run, span in runs)))
    shelves = enumerate(itertools.pairwise([0, *np.diff(bounds).sum(axis=0).cumsum().tolist()]))
    list(scheduler.map((functools.partial(sort_shelf, shelf, *span) for shelf, span in shelves)))
    return index


class ExactComparer:
    def __init__(self, queries: PackedReads, targets: PackedReads, index: SeedIndex, least: int) -> None:
        self._queries = queries
        self._index = index
        self._join = Join(queries.records, targets.records, word_size(least), least, queries is targets)
        longest = (32 * int(np.diff(reads.starts).max()) for reads in (queries, targets))
        self._room = max(most_candidates(*longest), _CANDIDATES)

    def __call__(self, start: int, stop: int, most: int) -> tuple[Array, int]:
        key_bits = len(self._index.firsts).bit_length() - 1
        keys, seeds = list_seeds(self._queries, start, stop, self._join.word, key_bits)
        found = np.empty(self._room, np.int64)
        recent = np.zeros(_RECENT, np.uint32)
        while True:
            rows = np.empty((most, ROW), np.int32)
            count, done = find_overlaps(self._join, keys, seeds, self._index, found, recent, rows)
            if done == len(seeds):
                return rows[:count], stop
            if done:
                return rows[:count], int(self._queries.starts.searchsorted(seeds[done] >> RECORD_SHIFT))
            most *= 4
