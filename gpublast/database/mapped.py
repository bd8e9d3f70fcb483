"""Files mapped into memory, ours and NCBI's, under one budget for the whole process.

A mapped page counts as resident memory once it is touched. So readers say what they touch, and when that adds up to
the budget, all the pages go back to the system's cache. Arrays stay valid, and fault their pages in again.
"""

import contextlib
import errno
import mmap
import os
import resource
import threading
import weakref
from pathlib import Path

import numpy as np

from gpublast.database.manifest import damaged
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

MOST_RESIDENT = 1 << 26
FAULT = 1 << 16  # what the system maps around one touched byte
_WINDOW = 1 << 23  # a pass has the disk read from one to two of these ahead
_REQUEST = 1 << 20  # Linux cuts a larger request short


class _Budget:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._touched: weakref.WeakKeyDictionary[MappedFile, int] = weakref.WeakKeyDictionary()
        self._total = 0

    def spend(self, file: "MappedFile", size: int) -> None:
        """A file counts for no more than its size, so a small database is never released."""
        with self._lock:
            before = self._touched.get(file, 0)
            self._touched[file] = after = min(before + size, len(file.bytes))
            self._total += after - before
            if self._total <= MOST_RESIDENT:
                return
            files, self._total = list(self._touched), 0
            self._touched.update(dict.fromkeys(files, 0))
        for each in files:  # the idle ones too, since an array may be read long after it was counted
            if not each.is_kept:
                each.map.madvise(mmap.MADV_DONTNEED)


_budget = _Budget()
os.register_at_fork(after_in_child=lambda: _Budget.__init__(_budget))  # another thread may have held the lock


class MappedFile:
    """It stays readable if it is deleted. `is_kept` exempts it from the budget."""

    def __init__(self, path: Path, size: int | None = None) -> None:
        self.path, self.is_kept = path, False
        try:
            try:
                self._open(size)
            except OSError as error:
                if error.errno != errno.EMFILE:
                    raise
                _allow_more_files()
                self._open(size)
        except OSError as error:
            raise DatabaseError(f"{path}: {error.strerror}") from None
        self.bytes: Array = np.frombuffer(self.map, np.uint8)

    def _open(self, size: int | None) -> None:
        with self.path.open("rb") as file:
            found = os.fstat(file.fileno()).st_size
            if size not in (None, found):
                raise damaged(self.path, f"it has {found:,} bytes, not {size:,}")
            if not found:
                raise damaged(self.path, "it is empty")
            self.map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            self._hold(file.fileno())

    def _hold(self, descriptor: int) -> None:
        """For a subclass that reads the file too."""

    def note_ranges(self, starts: Array, stops: Array) -> None:
        """These bytes are about to be read."""
        if len(starts):
            first, last, size = int(starts.min()), int(stops.max()), int((stops - starts).sum())
            if 2 * size >= last - first:
                self.note_run(first, last)
            else:
                _budget.spend(self, min(size + len(starts) * FAULT, last - first + FAULT))

    def note_run(self, start: int, stop: int) -> None:
        """A long run is taken for a part of a pass, and the one that enters a window asks for the next window."""
        _budget.spend(self, max(stop - start, FAULT))
        if stop - start >= FAULT // 4 and start // _WINDOW < (entered := stop // _WINDOW):
            for at in range((entered + 1) * _WINDOW, min((entered + 2) * _WINDOW, len(self.bytes)), _REQUEST):
                with contextlib.suppress(OSError):  # it is only advice
                    self.map.madvise(mmap.MADV_WILLNEED, at, _REQUEST)


def _allow_more_files() -> None:
    """A mapping holds a descriptor, and a large database has more files than the usual limit allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (16 * soft if hard < 0 else min(16 * soft, hard), hard))
