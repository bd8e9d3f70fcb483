"""Files mapped into memory, ours and NCBI's, under one budget for the whole process.

A mapped page counts as resident memory once it is touched. So readers note what they touch, and once the budget is
spent, all the pages go back to the system's cache. Arrays stay valid, and fault their pages in again.
"""

import contextlib
import ctypes
import mmap
import os
import threading
import weakref
from pathlib import Path

import numpy as np

from gpublast.arrays import gather, strings_at
from gpublast.db.hdf5.manifest import damaged
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

USUAL_RESIDENT = 1 << 26
FAULT = 1 << 16  # the least that the system maps around one touched byte
_MANY_RANGES = 16
_FEW_FILES = 16
_SHORT_RANGE = 1 << 10
_LOOKS = 64  # at the memory in use, while the budget is spent
_WINDOW = 1 << 23  # a pass has the disk read from one to two of these ahead
_REQUEST = 1 << 20  # Linux cuts a larger request short
_MAP_FIXED = 0x10  # on Linux and macOS alike
_with_gil = ctypes.PyDLL(None)  # for calls that take far less time than it does to win the GIL back from many threads
_map = ctypes.CDLL(None, use_errno=True).mmap
_map.restype = ctypes.c_void_p
_map.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64
_advise = ctypes.CDLL(None).madvise  # unlike the method of a map, it lets go of the GIL
_advise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int


class _Budget:
    """Threads count with no lock: a count that is lost only puts a look off a little."""

    def __init__(self) -> None:
        self._files: dict[int, weakref.ref[MappedFile]] = {}
        self.most = USUAL_RESIDENT
        self._noted = self._next_look = 0
        self._releasing = threading.Lock()
        self._floor = _resident() or 0  # what is not ours to release: libraries, and files that are kept

    def add(self, file: "MappedFile") -> None:
        key = id(file)
        self._files[key] = weakref.ref(file, lambda _: self._files.pop(key, None))

    def spend(self, size: int) -> None:
        """One touch can map 2 MB, so what readers note only says when to ask the system, wherever it will tell."""
        self._noted += size
        if self._noted < self._next_look:
            return
        self._next_look = self._noted + self.most // _LOOKS
        if self._is_spent():
            with self._releasing:
                if self._is_spent():
                    self._release()

    def _is_spent(self) -> bool:
        resident = _resident()
        self._floor = min(self._floor, resident or 0)
        return (self._noted if resident is None else resident - self._floor) > self.most

    def _release(self) -> None:
        """Most pages go while other threads run. What those touch meanwhile goes next, or it would count as floor."""
        files = [file for reference in self._files.copy().values() if (file := reference()) and not file.is_kept]
        for file in files if len(files) <= _FEW_FILES else ():
            _advise(file.bytes.ctypes.data, len(file.bytes), mmap.MADV_DONTNEED)
        for file in files:
            file.map.madvise(mmap.MADV_DONTNEED)
        self._noted = 0
        self._next_look = 0
        self._floor = _resident() or 0


def _resident() -> int | None:
    """The bytes of all files that are in this process's memory, on Linux."""
    if (descriptor := _with_gil.open(b"/proc/self/statm", os.O_RDONLY | os.O_CLOEXEC)) < 0:
        return None
    text = ctypes.create_string_buffer(256)
    size = _with_gil.read(descriptor, text, ctypes.c_size_t(len(text)))
    _with_gil.close(descriptor)
    return (int(text.raw.split()[2]) * mmap.PAGESIZE or None) if size > 0 else None


_budget = _Budget()


def allow_resident(size: int) -> None:
    """Set the budget, in bytes."""
    _budget.most = size


class MappedFile:
    """It holds no descriptor, and stays readable if it is deleted. `is_kept` exempts it from the budget."""

    def __init__(self, path: Path, size: int | None = None) -> None:
        self.path = path
        self.is_kept = False
        try:
            self._open(size)
        except OSError as error:
            raise DatabaseError(f"{path}: {error.strerror}") from None
        self.bytes: Array = np.frombuffer(self.map, np.uint8)
        _budget.add(self)

    def _open(self, size: int | None) -> None:
        with open(self.path, "rb", buffering=0) as file:
            self.status = os.fstat(file.fileno())
            found = self.status.st_size
            if size not in (None, found):
                raise damaged(self.path, f"it has {found:,} bytes, not {size:,}")
            if not found:
                raise damaged(self.path, "it is empty")
            self.map = _mapping(file.fileno(), found)

    def is_scattered(self, starts: Array, stops: Array) -> bool:
        """Say whether copying these ranges of bytes is quicker than mapping the pages around each of them."""
        is_far = len(starts) >= _MANY_RANGES and stops[-1] - starts[0] >= len(starts) * FAULT // 2
        return bool(is_far and len(self.bytes) > _budget.most and (stops - starts).sum() <= len(starts) * _SHORT_RANGE)

    def copy(self, starts: Array, sizes: Array, out: memoryview) -> None:
        """Read these ranges of bytes from the file, end to end. One that has left its path is read as mapped."""
        ends = sizes.cumsum()
        pieces = list(zip(starts.tolist(), (ends - sizes).tolist(), ends.tolist(), strict=True))
        try:
            with contextlib.suppress(FileNotFoundError), open(self.path, "rb", buffering=0) as file:
                if os.path.samestat(os.fstat(descriptor := file.fileno()), self.status):
                    if sum([os.preadv(descriptor, (out[low:high],), start) for start, low, high in pieces]) != ends[-1]:
                        raise damaged(self.path, "it has been cut short")
                    return
        except OSError as error:
            raise DatabaseError(f"{self.path}: {error.strerror}") from None
        self.note_ranges(starts, starts + sizes)
        out[: ends[-1]] = gather(self.bytes, starts, starts + sizes).data

    def note_ranges(self, starts: Array, stops: Array, origin: int = 0, width: int = 1) -> None:
        """These ranges of rows are about to be read. Rows have so many bytes each, and start at the origin."""
        if len(starts):
            first = origin + width * int(starts.min())
            last = origin + width * int(stops.max())
            self.note_within(first, last, len(starts), width * int((stops - starts).sum()))

    def note_within(self, first: int, last: int, count: int, size: int) -> None:
        """So many ranges are about to be read, which have so many bytes in all and lie between these two."""
        if 2 * size >= last - first:
            self.note_run(first, last)
        else:
            _budget.spend(min(size + count * FAULT, last - first + FAULT))

    def note_touches(self, count: int, span: int) -> None:
        """So many places are about to be read, which lie within so many bytes."""
        _budget.spend(min(count * FAULT, span + FAULT))

    def strings(self, starts: Array, sizes: Array) -> Array:
        """Return the byte strings at these places."""
        self.note_touches(len(starts), int(np.ptp(starts)) if len(starts) else 0)
        return strings_at(self.bytes, starts, sizes)

    def note_run(self, start: int, stop: int) -> None:
        """A long run is taken for a part of a pass, and the one that enters a window asks for the next window."""
        _budget.spend(max(stop - start, FAULT))
        if stop - start >= FAULT // 4 and start // _WINDOW < (entered := stop // _WINDOW):
            for at in range((entered + 1) * _WINDOW, min((entered + 2) * _WINDOW, len(self.bytes)), _REQUEST):
                with contextlib.suppress(OSError):  # it is only advice
                    self.map.madvise(mmap.MADV_WILLNEED, at, _REQUEST)


def _mapping(descriptor: int, size: int) -> mmap.mmap:
    """Before Python 3.13, `mmap` keeps a file's descriptor. So it maps blank pages, and the file takes their place."""
    mapping = mmap.mmap(-1, size, mmap.MAP_PRIVATE, mmap.PROT_READ)
    address = np.frombuffer(mapping, np.uint8).ctypes.data
    if _map(address, size, mmap.PROT_READ, mmap.MAP_SHARED | _MAP_FIXED, descriptor, 0) != address:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return mapping
