"""One HDF5 volume: contiguous arrays in a group for each chunk, with a checksum for each block of each array.

Verifying a block costs as much as reading it, which is too much for a scattered read of a few bytes. So an array
NAME of some size has a second array, NAME.pages, with a short checksum for each of its pages. Either kind will do.
"""

import collections
import functools
import math
import mmap
import os
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np
import xxhash

from gpublast.database.manifest import VolumeEntry, damaged, sync
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

BLOCK = 1 << 20
PAGE = 1 << 10
_PAGES_IN_BLOCK = BLOCK // PAGE
_MANY_PAGES = 128  # cost as much to verify as their whole block
_LARGEST_UNPAGED = 1 << 16
_MOST_RESIDENT = 1 << 27
_FAULT = 1 << 16  # what the system maps around one touched byte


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
    def __init__(self, path: Path) -> None:
        self.path = path
        self.chunks: list[list[int]] = []
        self.bytes = 0
        self.bytes_of: collections.Counter[str] = collections.Counter()  # each array, with all its checksums
        # Through a Python file, a full disk is an OSError and no state is left in HDF5's own driver.
        self._raw: BinaryIO = path.open("x+b")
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


class Volume:
    """A volume mapped into memory. It stays readable if the database is replaced meanwhile."""

    def __init__(self, folder: Path, entry: VolumeEntry) -> None:
        self.path = folder / entry.file
        self._touched = 0
        try:
            with self.path.open("rb") as file:
                if (size := file.seek(0, 2)) != entry.bytes:
                    raise damaged(self.path, f"it has {size:,} bytes, not {entry.bytes:,}")
                self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                self._descriptor = os.dup(file.fileno())
                weakref.finalize(self, os.close, self._descriptor)
        except OSError as error:
            raise DatabaseError(f"{self.path}: {error.strerror}") from None
        try:
            self._file = h5py.File(self.path, "r", locking=False)
        except OSError:
            raise damaged(self.path, "its HDF5 header is unreadable") from None

    def array(self, group: str, name: str) -> "CheckedArray":
        data, checksums = (self._mapped(f"{group}/{part}") for part in (name, f"checksums/{name}"))
        path = f"{group}/{name}"
        return CheckedArray(self, path, data, checksums, functools.partial(self._mapped, f"{path}.pages"))

    def checksums(self, group: str, name: str) -> Array:
        """None of them, if there is no such array."""
        return self._mapped(f"{group}/checksums/{name}") if self.has(f"{group}/{name}") else np.empty(0, "<u8")

    def contents(self) -> bytes:
        return self._map[:]

    def has(self, name: str) -> bool:
        try:
            return bool(self._file.id.links.exists(name.encode()))
        except (KeyError, OSError, RuntimeError, ValueError):
            raise damaged(self.path, f"{name} is unreadable") from None

    def names(self, group: str) -> list[str]:
        try:
            return list(self._file[f"{group}/checksums"])
        except (KeyError, OSError, RuntimeError):
            raise damaged(self.path, f"{group} is unreadable") from None

    def _mapped(self, name: str) -> Array:
        try:
            dataset = h5py.h5d.open(self._file.id, name.encode())
            shape, offset = dataset.shape, dataset.get_offset() or 0
            return np.frombuffer(self._map, dataset.dtype, math.prod(shape), offset).reshape(shape)
        except (KeyError, OSError, RuntimeError, ValueError):
            raise damaged(self.path, f"{name} is unreadable") from None

    def copy(self, data: Array, starts: Array, sizes: Array, out: memoryview) -> None:
        """Read these bytes of a mapped array from the file, end to end, and leave the mapping untouched."""
        first, ends = data.ctypes.data - np.frombuffer(self._map, np.uint8).ctypes.data, sizes.cumsum()
        pieces, descriptor = (
            zip((first + starts).tolist(), (ends - sizes).tolist(), ends.tolist(), strict=True),
            self._descriptor,
        )
        try:
            copied = sum([os.preadv(descriptor, (out[low:high],), start) for start, low, high in pieces])
        except OSError as error:
            raise DatabaseError(f"{self.path}: {error.strerror}") from None
        if copied != ends[-1]:
            raise damaged(self.path, "it has been cut short")

    def note_use(self, size: int) -> None:
        """Mapped pages count as resident memory once touched, so hand them back to the page cache now and then."""
        self._touched += size
        if self._touched > _MOST_RESIDENT:
            self._touched = 0
            self._map.madvise(mmap.MADV_DONTNEED)


class Group:
    """The arrays of a chunk, or of a part of the FM-index."""

    def __init__(self, volume: Volume, path: str) -> None:
        self.volume, self.path = volume, path
        self._arrays: dict[str, CheckedArray] = {}

    def array(self, name: str) -> "CheckedArray":
        if name not in self._arrays:
            self._arrays[name] = self.volume.array(self.path, name)
        return self._arrays[name]

    def verify(self) -> None:
        for name in self.volume.names(self.path):
            self.array(name).whole()


class CheckedArray:
    """A mapped array, each part of which is verified when it is first read. Threads may share it."""

    def __init__(self, volume: Volume, name: str, data: Array, checksums: Array, pages: Callable[[], Array]) -> None:
        self._volume, self._name, self._data, self._checksums = volume, name, data, checksums
        self._bytes = data.reshape(-1).view(np.uint8).data
        self._row = data.itemsize * math.prod(data.shape[1:])
        self._page_checksums = functools.cache(pages)
        self._unchecked = set(_blocks(data))
        self._checked_pages = np.full(-(-data.nbytes // PAGE), False)

    def __len__(self) -> int:
        return len(self._data)

    def open(self) -> None:
        """Read the page checksums now, and not during the first scattered read."""
        if self._data.nbytes > _LARGEST_UNPAGED:
            self._page_checksums()[:: _FAULT // 4].max()

    def whole(self) -> Array:
        for block in sorted(self._unchecked):
            self._verify_block(block)
        return self._data

    def read(self, start: int, stop: int) -> Array:
        """A view of a range of rows."""
        low, high = start * self._row, min(stop * self._row, len(self._bytes))
        if self._unchecked and (blocks := self._unchecked.intersection(range(low // BLOCK, -(-high // BLOCK)))):
            if high - low >= _MANY_PAGES * PAGE or len(self._bytes) <= _LARGEST_UNPAGED:
                for block in blocks:
                    self._verify_block(block)
            elif pages := [page for page in range(low // PAGE, -(-high // PAGE)) if not self._checked_pages[page]]:
                self._verify_pages(np.array(pages))
        self._volume.note_use(max(high - low, _FAULT))
        return self._data[start:stop]

    def take(self, rows: Array) -> Array:
        """A copy of these rows, which may come in any order."""
        taken: Array = self.ranges(rows, rows + 1).take(rows, axis=0)
        return taken

    def ranges(self, starts: Array, stops: Array) -> Array:
        """The whole array, of which only the rows from each start to its stop are verified and may be read."""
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
        self._volume.note_use(min(len(starts) * _FAULT + int((stops - starts).sum()) * self._row, len(self._bytes)))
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
        firsts, sizes = pages[edges[:-1]] * PAGE, (edges[1:] - edges[:-1]) * PAGE
        sizes[-1] = min(sizes[-1], len(self._bytes) - firsts[-1])
        copy = out[: sizes.sum()].data
        self._volume.copy(self._data, firsts, sizes, copy)
        places = np.flatnonzero(~self._checked_pages[pages])
        self._accept(pages[places], _page_checksums(copy, places.tolist()))
        return pages.searchsorted(starts // PAGE) * PAGE + starts % PAGE, len(pages) * PAGE

    def _verify_block(self, block: int) -> None:
        self._volume.note_use(BLOCK)
        if _checksum(self._data, block) != self._checksums[block]:
            raise damaged(self._volume.path, f"block {block} of {self._name} fails its checksum")
        self._checked_pages[block * _PAGES_IN_BLOCK : (block + 1) * _PAGES_IN_BLOCK] = True
        self._unchecked.discard(block)

    def _verify_pages(self, pages: Array) -> None:
        self._accept(pages, _page_checksums(self._bytes, pages.tolist()))

    def _accept(self, pages: Array, checksums: Array) -> None:
        wrong = checksums != self._page_checksums()[pages]
        if wrong.any():
            self._verify_block(int(pages[wrong][0]) // _PAGES_IN_BLOCK)
            raise damaged(self._volume.path, f"entry {pages[wrong][0]} of {self._name}.pages is wrong")
        self._checked_pages[pages] = True


def _covered(starts: Array, stops: Array) -> Array:
    """The numbers that lie in any of these ranges, in order."""
    order = starts.argsort(kind="stable")
    starts, stops = starts[order], np.maximum.accumulate(stops[order])
    starts[1:] = np.maximum(starts[1:], stops[:-1])
    counts = np.maximum(stops - starts, 0)
    ends = counts.cumsum()
    covered: Array = np.arange(ends[-1]) + (stops - ends).repeat(counts)
    return covered
