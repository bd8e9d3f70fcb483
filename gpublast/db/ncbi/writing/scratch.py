"""Hold the tables of a build in memory while they are small, and in temporary files once they are large."""

import contextlib
import heapq
import itertools
import marshal
import operator
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from gpublast.kernels.layout import Array

_HELD_BYTES = 1 << 22
_HELD_ENTRIES = 1 << 19
_READ_BACK = 1 << 9  # entries of each run that a merge holds
_BLOCK = 1 << 15  # entries that are handed on at once


class Scratch(contextlib.ExitStack):
    """Temporary files in one folder. They have no names, and last until this is closed."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def file(self) -> IO[bytes]:
        return self.enter_context(tempfile.SpooledTemporaryFile(_HELD_BYTES, dir=str(self.folder)))


def write_joined(path: Path, *parts: bytes | IO[bytes]) -> None:
    """Write a file of these parts, each of which is bytes or a scratch file."""
    with path.open("wb") as file:
        for part in parts:
            if isinstance(part, bytes):
                file.write(part)
            else:
                part.seek(0)
                shutil.copyfileobj(part, file)


def as_entries(*columns: Array) -> list[bytes]:
    """Return each row of these numbers as four big-endian bytes for each, so that it sorts as they do."""
    rows = np.column_stack(columns).astype(">u4")
    entries: list[bytes] = rows.view(f"V{4 * len(columns)}").ravel().tolist()
    return entries


class Sorter:
    """Sort any number of byte strings, by merging sorted runs."""

    def __init__(self, scratch: Scratch) -> None:
        self.count = 0
        self._file = scratch.file()
        self._held: list[bytes] = []
        self._runs: list[range] = []  # of the file

    def add(self, entries: Iterable[bytes]) -> None:
        before = len(self._held)
        self._held += entries
        self.count += len(self._held) - before
        if len(self._held) >= _HELD_ENTRIES:
            self._spill()

    def blocks(self) -> Iterator[list[bytes]]:
        """Yield all the entries in order, some at a time. This can be done only once."""
        held = self._held
        self._held = []
        held.sort()
        entries = heapq.merge(held, *map(self._read, self._runs)) if self._runs else iter(held)
        while block := list(itertools.islice(entries, _BLOCK)):
            yield block

    def repeated(self) -> bytes | None:
        """Return the first entry that was added twice, if there is one. This takes the place of `blocks`."""
        if not self._runs and len(set(self._held)) == self.count:
            return None
        last = None
        for block in self.blocks():
            for entry in itertools.compress(block, map(operator.eq, block, [last, *block])):
                return entry
            last = block[-1]
        return None

    def _spill(self) -> None:
        self._held.sort()
        start = self._file.tell()
        for first in range(0, len(self._held), _READ_BACK):
            data = marshal.dumps(self._held[first : first + _READ_BACK])
            self._file.write(len(data).to_bytes(4) + data)
        self._runs.append(range(start, self._file.tell()))
        self._held = []

    def _read(self, run: range) -> Iterator[bytes]:
        at = run.start
        while at < run.stop:
            self._file.seek(at)
            size = int.from_bytes(self._file.read(4))
            at += 4 + size
            yield from marshal.loads(self._file.read(size))
