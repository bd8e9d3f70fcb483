"""How much of a query the HSPs with one subject cover together: the columns `qcovs` and `qcovus`."""

import bisect
import functools
import weakref
from array import array
from collections.abc import Callable, Iterator

import numpy as np

from gpublast.blast.hsp import joined
from gpublast.blast.results import ROWS_AS_OBJECTS, ResultBlock, row_ranges
from gpublast.blast.subjects import merged
from gpublast.kernels.layout import SENTINEL, Array

_Measure = Callable[[ResultBlock], Array]


def percent_of(letters: Array, lengths: Array) -> Array:
    """Round as BLAST+ does, which never rounds up to 100."""
    percent = 100.0 * letters / lengths
    return np.where(percent < 99, percent + 0.5, percent).astype(np.int64)


def covered_letters(table: Array, starts: Array) -> Array:
    """Count the query letters that each HSP list covers. `starts` is as `ResultBlock.list_starts`."""
    if starts[-1] == len(starts) - 1:  # each list is one HSP
        lengths: Array = abs(table["query_end"][: starts[-1]] - table["query_start"][: starts[-1]]) + 1
        return lengths
    letters = np.zeros(len(starts) - 1, np.int64)
    spans = np.empty((0, 2), np.int64)  # a span's list is in the upper half of each of its numbers
    for rows in row_ranges(int(starts[-1])):
        lists = starts.searchsorted(np.arange(rows.start, rows.stop), "right") - 1
        ends = table["query_start"][rows], table["query_end"][rows]
        new = np.column_stack([joined(lists, np.minimum(*ends)), joined(lists, np.maximum(*ends)) + 1])
        continued = spans[spans[:, 0] >> 32 == lists[0]]
        spans, _ = merged(*np.concatenate([continued, new]).T)
        letters[lists[0] : lists[-1] + 1] = np.bincount((spans[:, 0] >> 32) - lists[0], spans[:, 1] - spans[:, 0])
    return letters


def _for_each_row(measure: _Measure) -> _Measure:
    """Turn a measure of a block's HSP lists into one that gives each row the value of its list.

    A list that is cut into several blocks is measured whole, and only once.
    """
    known = weakref.WeakKeyDictionary[ResultBlock, Array]()

    @functools.wraps(measure)
    def of_rows(block: ResultBlock) -> Array:
        if (whole := block.origin) is None:
            return measure(block).repeat(np.diff(block.list_starts))
        if whole not in known:
            known[whole] = measure(whole)
        return known[whole].repeat(len(block.table))

    return of_rows


@_for_each_row
def list_sizes(block: ResultBlock) -> Array:
    return np.diff(block.list_starts)


@_for_each_row
def subject_coverages(block: ResultBlock) -> Array:
    return covered_letters(block.table, block.list_starts)


@_for_each_row
def unique_coverages(block: ResultBlock) -> Array:
    """Count the covered query letters, where a subject's letter counts only in the first HSP that has it."""
    hsps = _placed_hsps(block)
    letters = []
    for size in np.diff(block.list_starts).tolist():
        of_subject = _Stretches()
        of_query = _Stretches()
        count = 0
        for _, (q_start, s_start, s_end, rows) in zip(range(size), hsps, strict=False):
            if not (fresh := of_subject.add(min(s_start, s_end), max(s_start, s_end) + 1)):
                continue
            has_query, has_subject = rows != SENTINEL
            facing = has_query.cumsum()[has_subject]  # for each subject letter, the query letters up to it
            for start, stop in fresh:
                low, high = sorted(q_start - 1 + int(facing[abs(place - s_start)]) for place in (start, stop - 1))
                count += sum(end - begin for begin, end in of_query.add(low, high + 1))
        letters.append(count)
    return np.array(letters, np.int64)


def _placed_hsps(block: ResultBlock) -> Iterator[tuple[int, int, int, Array]]:
    """Yield each HSP's start in the query, its start and end in the subject, and its two rows of letters."""
    for part in block.blocks(ROWS_AS_OBJECTS):
        places = part.table[["query_start", "subject_start", "subject_end", "length"]].tolist()
        for (q_start, s_start, s_end, length), column in zip(places, part.columns.tolist(), strict=True):
            yield q_start, s_start, s_end, part.rows[:, column : column + length]


class _Stretches:
    """A growing set of positions in a sequence. It takes eight bytes for each stretch that touches no other."""

    def __init__(self) -> None:
        self._edges = array("I")  # each stretch's start and stop, in ascending order

    def add(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Add a range, and return the parts of it that were not in the set."""
        first = bisect.bisect_left(self._edges, start)
        last = bisect.bisect_right(self._edges, stop)
        # An even number of edges before a position means that it lies outside every stretch.
        opening = [] if first % 2 else [start]
        closing = [] if last % 2 else [stop]
        gaps = [*opening, *self._edges[first:last], *closing]
        self._edges[first:last] = array("I", opening + closing)
        return [(begin, end) for begin, end in zip(gaps[::2], gaps[1::2], strict=True) if begin < end]
