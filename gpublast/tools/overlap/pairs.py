"""The comparison of two parts, in units of some neighbouring queries."""

import functools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import Shared
from gpublast.kernels.cpu.overlap.overlap_lines import write_lines
from gpublast.kernels.layout import Array
from gpublast.tools.overlap.aligners import EXACT, StringComparer
from gpublast.tools.overlap.exact import ExactComparer
from gpublast.tools.overlap.merging import Lines
from gpublast.tools.overlap.parts import ReadPart, load_part

_FIRST_READS = 1 << 9  # in a unit
_MOST_WORDS = 1 << 18  # in the records of a unit's queries, for the exact aligner
_MOST_WORDS_AS_STRINGS = 1 << 14  # the same for the other aligners

# Given a range of queries and the rows that are wanted at most: the rows, and the query that it stopped before.
Comparer = Callable[[int, int, int], tuple[Array, int]]
_Result = tuple[Lines, int, int]
_SharedPair = Shared[Any]  # a Pair


class Pair:
    def __init__(self, queries: ReadPart | Path, targets: ReadPart | Path | None, aligner: str, least: int) -> None:
        """With no targets, the queries are compared with each other."""
        first = _opened(queries)
        second = first if targets is None else _opened(targets)
        self._queries = first.reads
        self._targets = second.reads
        self._compare: Comparer
        if aligner == EXACT:
            self._compare = ExactComparer(first.reads, second.reads, second.seeds, least)
        else:
            self._compare = StringComparer(first.reads, second.reads, aligner, least)

    def __call__(self, start: int, stop: int, most_rows: int) -> _Result:
        """The lines of at least one query, their number, and `stop`."""
        rows, reached = self._compare(start, stop, most_rows)
        text = write_lines(self._queries.records, self._queries.starts[start:reached], self._targets.records, rows)
        return Lines(start, *text), len(rows), stop


def _opened(part: ReadPart | Path) -> ReadPart:
    return load_part(part) if isinstance(part, Path) else part


class Pieces:
    """A read may have no rows or a million, so the rows of each unit set the size of later ones."""

    def __init__(self, scheduler: Scheduler, most_rows: int, mean_words: float, aligner: str) -> None:
        self._scheduler = scheduler
        self._most_rows = most_rows
        self._most_reads = max(int((_MOST_WORDS if aligner == EXACT else _MOST_WORDS_AS_STRINGS) / mean_words), 1)
        self._reads = min(_FIRST_READS, self._most_reads)

    def of(self, pairs: Iterable[_SharedPair], start: int, stop: int) -> Iterator[Iterator[Lines]]:
        for pair, results in self._scheduler.map_groups((pair, self._units(pair, start, stop)) for pair in pairs):
            yield self._whole(pair, results)

    def _units(self, pair: _SharedPair, start: int, stop: int) -> Iterator[Callable[[], _Result]]:
        while start < stop:
            yield functools.partial(pair, start, start := min(start + self._reads, stop), self._most_rows)

    def _whole(self, pair: _SharedPair, results: Iterator[_Result]) -> Iterator[Lines]:
        """What a full unit left is done before the next unit's lines are taken."""
        waiting = [results]
        while waiting:
            if (result := next(waiting[-1], None)) is None:
                waiting.pop()
                continue
            lines, rows, stop = result
            reads = lines.stop - lines.start
            self._reads = max(min(reads * self._most_rows // (2 * rows + 1), 8 * self._reads, self._most_reads), 1)
            yield lines
            if lines.stop < stop:
                waiting.append(self._scheduler.map(self._units(pair, lines.stop, stop)))
