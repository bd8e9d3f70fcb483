"""What `count` and `locate` share: the open index, the strands, and the threads."""

import functools
import os
import shlex
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from gpublast.db.build.opening import open_database
from gpublast.db.database import Database, folders_of
from gpublast.db.index.fm.search import FmIndex
from gpublast.errors import DatabaseError, SettingError
from gpublast.execution.limits import allowed_cores
from gpublast.execution.scheduler import within_threads
from gpublast.kernels.layout import COMPLEMENTS, Array, Sequences
from gpublast.options.settings import Settings
from gpublast.seqio.alphabets import DNA, TEXT
from gpublast.seqio.patterns import FOREIGN, Patterns, PatternSource, read_patterns
from gpublast.seqio.sources import Source

_Result = TypeVar("_Result")
_COMPLEMENTS = COMPLEMENTS.tobytes().ljust(256, bytes([FOREIGN]))


class Finder:
    def __init__(
        self, patterns: PatternSource, database: Source | Database, both_strands: bool, settings: Settings
    ) -> None:
        self.threads = settings.threads or allowed_cores()
        opened = open_indexed(database, self.threads)
        self.store, self.both_strands = opened._store, both_strands
        if both_strands and self.store.alphabet is not DNA:
            raise SettingError("`both_strands` needs a DNA database")
        self.index, self.scheduler = index_of(opened), within_threads(self.threads)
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


def open_indexed(source: Source | Database, threads: int) -> Database:
    """The database of this name that has the index, or else the source's sequences, indexed on the fly."""
    if isinstance(source, str | os.PathLike) and (folders := folders_of(Path(source))):
        named = {folder: Database(source, type=kind) for kind, folder in folders.items()}
        indexed = [folder for folder, database in named.items() if "fm" in database.indexes]
        if len(indexed) > 1:
            raise SettingError(f"{source} names several databases: give {' or '.join(map(str, indexed))}")
        return named[(indexed or list(named))[0]]
    return open_database(source, hint=" --index fm", index="fm", threads=threads)


def index_of(database: Database) -> FmIndex:
    if "fm" not in database.indexes:
        flags = f"--out {shlex.quote(database.name.removesuffix(f'.{database.type}.gpdb'))} --index fm"
        flags += " --index qgram" * ("qgram" in database.indexes) + " --type text" * (database.type == TEXT.name)
        raise DatabaseError(f"{database.name}: no FM-index; format it again with: gpublast formatdb FILE {flags}")
    return FmIndex(database._store)
