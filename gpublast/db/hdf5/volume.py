"""One HDF5 volume: contiguous arrays in a group for each chunk, with a checksum for each block of each array.

Verifying a block costs as much as reading it, which is too much for a scattered read of a few bytes. So an array
NAME of some size has a second array, NAME.pages, with a short checksum for each of its pages. Either kind will do.
"""

import atexit
import collections
import contextlib
import functools
import math
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal

import numpy as np
import xxhash

from gpublast.arrays import spread
from gpublast.db.hdf5.manifest import VolumeEntry, damaged
from gpublast.db.mapped import FAULT, MappedFile
from gpublast.disk import sync
from gpublast.kernels.layout import Array

if TYPE_CHECKING:
    import h5py  # which is slow to import, and which NCBI's volumes do not need

BLOCK = 1 << 20
PAGE = 1 << 10
_PAGES_IN_BLOCK = BLOCK // PAGE
_MANY_PAGES = 128  # cost as much to verify as their whole block
_LARGEST_UNPAGED = 1 << 16
_MOST_IN_HDF5 = 8  # volumes at once, since it takes over half a megabyte for each
_UNREADABLE = (KeyError, OSError, OverflowError, RuntimeError, ValueError)


def _checksum(data: Array, block: int) -> int:
    return xxhash.xxh3_64_intdigest(data.reshape(-1).view(np.uint8)[block * BLOCK : (block + 1) * BLOCK].data)


def _blocks(data: Array) -> range:
    return range(-(-data.nbytes // BLOCK))


def _page_checksums(data: memoryview, pages: list[int] | range) -> Array:
    digest = xxhash.xxh3_64_intdigest
    return np.array([digest(data[page * PAGE : page * PAGE + PAGE]) for page in pages], np.uint64).astype("<u4")


def _with_pages(arrays: dict[str, Array]) -> dict[str, Array]:
    return arrays | {
        f"{name}.pages": _page_checksums(data.reshape(-1).view(np.uint8).data, range(-(-data.nbytes // PAGE)))
        for name, data in arrays.items()
        if data.nbytes > _LARGEST_UNPAGED
    }


class VolumeWriter:
    def __init__(self, path: Path, mode: Literal["x+b", "r+b"] = "x+b") -> None:
        import h5py

        self.path = path
        self.chunks: list[list[int]] = []
        self.bytes = 0
        self.bytes_of: collections.Counter[str] = collections.Counter()  # each array, with all its checksums
        # Through a Python file, a full disk is an OSError and no state is left in HDF5's own driver.
        self._raw: BinaryIO = path.open(mode)
        # Since 1.8, HDF5 checksums its own records.
        self._file = h5py.File(self._raw, "w", libver=("v108", "v110"), alignment_threshold=64, alignment_interval=64)

    def add_chunk(self, arrays: dict[str, Array], sequences: int, positions: int) -> None:
        self.add_group(f"chunks/{len(self.chunks)}", arrays)
        self.chunks.append([sequences, positions])

    def add_group(self, path: str, arrays: dict[str, Array]) -> None:
        group = self._file.create_group(path)
        for name, data in _with_pages(arrays).items():
            group[name] = data
            group[f"checksums/{name}"] = np.array([_checksum(data, block) for block in _blocks(data)], "<u8")
            self.bytes += data.nbytes
            self.bytes_of[name.removesuffix(".pages")] += data.nbytes + 8 * len(_blocks(data))

    def close(self) -> None:
        try:
            self._file.close()
        finally:
            self._raw.close()

    def finish(self) -> VolumeEntry:
        self.close()
        sync(self.path)
        return VolumeEntry(self.path.name, self.path.stat().st_size, self.chunks)


class Volume(MappedFile):
    """HDF5 only says where the arrays lie. It reads the mapping, so it takes no lock and needs no path."""

    def __init__(self, folder: Path, entry: VolumeEntry) -> None:
        super().__init__(folder / entry.file, entry.bytes)
        self._hdf5: h5py.File | None = None

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator["h5py.File"]:
        import h5py

        self.note_run(0, 0)
        if (file := self._hdf5) is None:
            try:
                file = self._hdf5 = h5py.File(self.map, "r")
            except _UNREADABLE:
                raise damaged(self.path, "its HDF5 header is unreadable") from None
            _in_hdf5.append(weakref.ref(self))
            _close_hdf5(_MOST_IN_HDF5)
        try:
            yield file
        except _UNREADABLE:
            raise damaged(self.path, f"{name} is unreadable") from None

    def array(self, group: str, name: str) -> "CheckedArray":
        data, checksums = (self._mapped(f"{group}/{part}") for part in (name, f"checksums/{name}"))
        path = f"{group}/{name}"
        return CheckedArray(self, path, data, checksums, functools.partial(self._mapped, f"{path}.pages"))

    def checksums(self, group: str, name: str) -> Array:
        """None of them, if there is no such array."""
        return self._mapped(f"{group}/checksums/{name}") if self.has(f"{group}/{name}") else np.empty(0, "<u8")

    def contents(self) -> bytes:
        return self.map[:]

    def has(self, name: str) -> bool:
        with self._reading(name) as file:
            return bool(file.id.links.exists(name.encode()))

    def names(self, group: str) -> list[str]:
        with self._reading(group) as file:
            return list(file[f"{group}/checksums"])

    def _mapped(self, name: str) -> Array:
        import h5py

        with self._reading(name) as file:
            dataset = h5py.h5d.open(file.id, name.encode())
            shape = dataset.shape
            offset = dataset.get_offset() or 0
            return np.frombuffer(self.map, dataset.dtype, math.prod(shape), offset).reshape(shape)

    def place_of(self, data: Array) -> int:
        """Where a mapped array starts in the file."""
        return int(data.ctypes.data - self.bytes.ctypes.data)


_in_hdf5: collections.deque[weakref.ref[Volume]] = collections.deque()


@atexit.register  # HDF5 would close them itself, but only once Python is gone
def _close_hdf5(most: int = 0) -> None:
    """Close the files that were opened first. A thread that is reading one keeps it open until it has done."""
    with contextlib.suppress(IndexError):
        while len(_in_hdf5) > most:
            if volume := _in_hdf5.popleft()():
                volume._hdf5 = None


class Group:
    """The arrays of a chunk, or of a part of the FM-index."""

    def __init__(self, volume: Volume, path: str) -> None:
        self.volume = volume
        self.path = path
        self._arrays: dict[str, CheckedArray] = {}

    def array(self, name: str) -> "CheckedArray":
        if name not in self._arrays:
            self._arrays[name] = self.volume.array(self.path, name)
        return self._arrays[name]

    def has(self, name: str) -> bool:
        return self.volume.has(f"{self.path}/{name}")

    def verify(self) -> None:
        """From the file as it is now, whatever has been verified before."""
        for name in self.volume.names(self.path):
            self.volume.array(self.path, name).whole()


class CheckedArray:
    """A mapped array, each part of which is verified when it is first read. Threads may share it."""

    def __init__(self, volume: Volume, name: str, data: Array, checksums: Array, pages: Callable[[], Array]) -> None:
        self._volume = volume
        self._name = name
        self._data = data
        self._checksums = checksums
        self._bytes = data.reshape(-1).view(np.uint8).data
        self._row = data.itemsize * math.prod(data.shape[1:])
        self._page_checksums = functools.cache(pages)
        self._unchecked = set(_blocks(data))
        self._checked_pages = np.zeros(-(-data.nbytes // PAGE), bool)
        self._first = volume.place_of(data)

    def __len__(self) -> int:
        return len(self._data)

    @property
    def stored_bytes(self) -> int:
        """With its checksums."""
        pages = self._page_checksums() if self._data.nbytes > _LARGEST_UNPAGED else self._data[:0]
        return int(self._data.nbytes + pages.nbytes + 8 * (len(self._checksums) + len(_blocks(pages))))

    def open(self) -> None:
        """Read the page checksums now, and not during the first scattered read."""
        if self._data.nbytes > _LARGEST_UNPAGED:
            self._page_checksums()[:: FAULT // 4].max()

    def whole(self) -> Array:
        for block in sorted(self._unchecked):
            self._verify_block(block)
        return self._data

    def read(self, start: int, stop: int) -> Array:
        """A view of a range of rows."""
        low = start * self._row
        high = min(stop * self._row, len(self._bytes))
        self._volume.note_run(self._first + low, self._first + high)
        if self._unchecked and (blocks := self._unchecked.intersection(range(low // BLOCK, -(-high // BLOCK)))):
            if high - low >= _MANY_PAGES * PAGE or len(self._bytes) <= _LARGEST_UNPAGED:
                for block in blocks:
                    self._verify_block(block)
            elif pages := [page for page in range(low // PAGE, -(-high // PAGE)) if not self._checked_pages[page]]:
                self._verify_pages(np.array(pages))
        return self._data[start:stop]

    def unverified(self, touches: int) -> Array:
        """The whole array, for a search that touches about so many places and then verifies those that decide it."""
        self._volume.note_touches(touches, self._data.nbytes)
        return self._data

    def take(self, rows: Array) -> Array:
        """A copy of these rows, which may come in any order."""
        taken: Array = self.ranges(rows, rows + 1).take(rows, axis=0)
        return taken

    def pairs(self, rows: Array) -> Array:
        """A copy of each of these entries, which ascend, beside the one that follows it."""
        if self._unchecked:
            self.ranges(rows, rows + 2)
        elif len(rows):
            first, last = (self._first + self._row * row for row in (int(rows[0]), int(rows[-1]) + 2))
            self._volume.note_within(first, last, len(rows), 2 * self._row * len(rows))
        pairs: Array = np.ndarray((len(self) - 1, 2), self._data.dtype, self._data, strides=(self._row,) * 2)[rows]
        return pairs

    def ranges(self, starts: Array, stops: Array) -> Array:
        """The whole array, of which only the rows from each start to its stop are verified and may be read."""
        self._volume.note_ranges(starts, stops, self._first, self._row)
        if self._unchecked and len(starts) and len(self._bytes) <= _LARGEST_UNPAGED:
            self.read(int(starts.min()), int(stops.max()))
        elif self._unchecked and len(starts):
            firsts = starts.astype(np.int64, copy=False) * self._row // PAGE
            ends = (stops.astype(np.int64, copy=False) * self._row + (PAGE - 1)) // PAGE
            pages = _covered(firsts, np.minimum(ends, len(self._checked_pages)))
            pages = pages[~self._checked_pages[pages]]
            if len(pages) >= _MANY_PAGES:
                for block in np.flatnonzero(np.bincount(pages // _PAGES_IN_BLOCK) >= _MANY_PAGES).tolist():
                    self._verify_block(block)
                pages = pages[~self._checked_pages[pages]]
            self._verify_pages(pages)
        return self._data

    def copy_ranges(self, starts: Array, stops: Array, out: Array) -> tuple[Array, int] | None:
        """Copy the pages under these ranges of a byte array, and return where each range starts and the bytes used.

        This is faster than faulting scattered pages in. It returns None if they do not fit, or the array is small.
        """
        if len(self._bytes) <= _LARGEST_UNPAGED or not 0 < len(starts) * PAGE <= 2 * len(out):
            return None
        pages = _covered(starts // PAGE, (stops + (PAGE - 1)) // PAGE)
        if not 0 < len(pages) * PAGE <= len(out):
            return None
        edges = np.flatnonzero(np.concatenate([[True], pages[1:] != pages[:-1] + 1, [True]]))
        firsts = pages[edges[:-1]] * PAGE
        sizes = (edges[1:] - edges[:-1]) * PAGE
        sizes[-1] = min(sizes[-1], len(self._bytes) - firsts[-1])
        copy = out[: sizes.sum()].data
        self._volume.copy(self._first + firsts, sizes, copy)
        places = np.flatnonzero(~self._checked_pages[pages])
        self._accept(pages[places], _page_checksums(copy, places.tolist()))
        return pages.searchsorted(starts // PAGE) * PAGE + starts % PAGE, len(pages) * PAGE

    def _verify_block(self, block: int) -> None:
        self._volume.note_run(self._first + block * BLOCK, self._first + min((block + 1) * BLOCK, len(self._bytes)))
        if _checksum(self._data, block) != self._checksums[block]:
            raise damaged(self._volume.path, f"block {block} of {self._name} fails its checksum")
        self._unchecked.discard(block)
        self._mark(slice(block * _PAGES_IN_BLOCK, (block + 1) * _PAGES_IN_BLOCK))

    def _verify_pages(self, pages: Array) -> None:
        self._accept(pages, _page_checksums(self._bytes, pages.tolist()))

    def _accept(self, pages: Array, checksums: Array) -> None:
        wrong = checksums != self._page_checksums()[pages]
        if wrong.any():
            self._verify_block(int(pages[wrong][0]) // _PAGES_IN_BLOCK)
            raise damaged(self._volume.path, f"entry {pages[wrong][0]} of {self._name}.pages is wrong")
        self._mark(pages)

    def _mark(self, pages: Array | slice) -> None:
        """Once all pages are verified, one flag stands for them, so that a pass leaves nothing behind."""
        self._checked_pages[pages] = True
        if self._unchecked and len(self._bytes) > BLOCK and self._checked_pages.all():
            self._unchecked = set()
        if not self._unchecked:
            self._checked_pages = np.ndarray(self._checked_pages.shape, bool, bytearray([True]), strides=(0,))


def _covered(starts: Array, stops: Array) -> Array:
    """The numbers that lie in any of these ranges, in order."""
    order = starts.argsort(kind="stable")
    starts = starts[order]
    stops = np.maximum.accumulate(stops[order])
    starts[1:] = np.maximum(starts[1:], stops[:-1])
    return spread(starts, np.maximum(stops, starts))
