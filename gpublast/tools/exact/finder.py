"""What `count` and `locate` share: the open index, the strands, and the threads."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, store_of
from gpublast.db.index.fm.search import FmIndex
from gpublast.errors import SettingError
from gpublast.execution.limits import allowed_cores
from gpublast.execution.scheduler import within_threads
from gpublast.kernels.layout import COMPLEMENTS, Array, Sequences
from gpublast.options.settings import Settings
from gpublast.seqio.alphabets import DNA
from gpublast.seqio.patterns import FOREIGN, Patterns, PatternSource, read_patterns
from gpublast.seqio.sources import Source

_Result = TypeVar("_Result")
_COMPLEMENTS = COMPLEMENTS.tobytes().ljust(256, bytes([FOREIGN]))


class Finder:
    def __init__(
        self, patterns: PatternSource, database: Source | Database, both_strands: bool, settings: Settings
    ) -> None:
        self.threads = settings.threads or allowed_cores()
        opened = open_database(database, hint=" --index fm", index="fm", threads=self.threads)
        self.store = store_of(opened)
        self.both_strands = both_strands
        if both_strands and self.store.alphabet is not DNA:
            raise SettingError("`both_strands` needs a DNA database")
        self.index = FmIndex(store_of(opened))
        self.scheduler = within_threads(self.threads)
        self.batches = read_patterns(patterns, self.store.alphabet)

    def map(self, work: Callable[[Patterns], _Result], batches: Iterable[Patterns]) -> Iterator[_Result]:
        """Each batch's result, in order."""
        return self.scheduler.map(functools.partial(work, batch) for batch in batches)

    def count(self, patterns: Patterns) -> Array:
        counts = self.index.count(patterns.codes)
        if self.both_strands:
            counts = counts + self.index.count(other_strand(patterns.codes))[::-1]
        return counts


def other_strand(patterns: Sequences) -> Sequences:
    """The reverse complements, last one first."""
    letters = np.append(patterns.letters[-2::-1], np.uint8(0)).tobytes().translate(_COMPLEMENTS)
    return Sequences(np.frombuffer(letters, np.uint8), len(letters) - patterns.starts[::-1])
