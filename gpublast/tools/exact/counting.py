"""`count`: how often each pattern occurs."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from gpublast.db.database import Database
from gpublast.execution.backend_selection import BackendSelection
from gpublast.execution.scheduler import Scheduler
from gpublast.execution.shared import Divisible, Portion
from gpublast.kernels.cpu.util.rows import NUMBER, write_rows
from gpublast.kernels.layout import Array
from gpublast.options.runtime import runtime_options
from gpublast.options.settings import Settings
from gpublast.seqio.patterns import Patterns, PatternSource
from gpublast.seqio.sources import Source
from gpublast.tools.exact.finder import Finder

_Result = TypeVar("_Result")
_SECONDS_FOR_A_LETTER = 1e-8  # on one core, roughly


def count(
    patterns: PatternSource,
    database: Source | Database,
    *,
    both_strands: bool = False,
    threads: int | None = None,
    backend: str | None = None,
    devices: str | int | Sequence[int] | None = None,
) -> Iterator[tuple[str, int]]:
    """Each pattern, in order, with the number of places where it occurs.

    With `both_strands`, the reverse complement's places are added, so those of a palindrome count twice.
    """
    settings = Settings(threads=threads, backend=backend, devices=devices)
    return itertools.chain.from_iterable(counted(patterns, database, both_strands, settings, _as_pairs))


def counted(
    patterns: PatternSource,
    database: Source | Database,
    both_strands: bool,
    settings: Settings,
    finish: Callable[[Patterns, Array], _Result],
) -> Iterator[_Result]:
    """What `finish` makes of each batch and its counts."""
    finder = Finder(patterns, database, both_strands, settings)
    choice = BackendSelection(runtime_options(settings), finder.threads)
    if choice.queue:  # even one thread must hand its units to the queue
        finder.scheduler = Scheduler(finder.threads)
    counting = Divisible(lambda batches: [finish(each, finder.count(each)) for each in batches], "count", 1, 0)

    def portions() -> Iterator[Portion]:
        for batch in finder.batches:
            choice.expect(len(batch.letters) * (1 + both_strands) * _SECONDS_FOR_A_LETTER / finder.threads)
            finder.scheduler.queue = choice.queue
            yield Portion(counting, batch, len(batch.letters) + 1)

    def results() -> Iterator[_Result]:
        with contextlib.closing(choice), finder.scheduler:
            yield from finder.scheduler.map(portions())

    return results()


def as_lines(patterns: Patterns, counts: Array) -> bytes:
    cells = np.empty((2, 2, len(patterns)), np.int64)
    starts = patterns.codes.starts
    cells[0, 0], cells[0, 1], cells[1, 0], cells[1, 1] = starts[:-1], starts[1:] - 1, counts, NUMBER
    return write_rows(cells, patterns.letters, b"\t")


def _as_pairs(patterns: Patterns, counts: Array) -> Iterator[tuple[str, int]]:
    return zip(patterns.spellings(), counts.tolist(), strict=True)
