"""One HDF5 volume: contiguous arrays in a group for each chunk, with a checksum for each block of each array."""

import math
import mmap
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np
import xxhash

from gpublast.database.manifest import VolumeEntry, damaged, sync
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

BLOCK = 1 << 20
_MOST_RESIDENT = 1 << 27
_FAULT = 1 << 16  # what the system maps around one touched byte


def _checksum(data: Array, block: int) -> int:
    return xxhash.xxh3_64_intdigest(data.reshape(-1).view(np.uint8)[block * BLOCK : (block + 1) * BLOCK].data)


def _blocks(data: Array) -> range:
    return range(-(-data.nbytes // BLOCK))


class VolumeWriter:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.chunks: list[list[int]] = []
        self.bytes = 0
        # Through a Python file, a full disk is an OSError and no state is left in HDF5's own driver.
        self._raw: BinaryIO = path.open("x+b")
        # Since 1.8, HDF5 checksums its own records.
        self._file = h5py.File(self._raw, "w", libver=("v108", "v110"), alignment_threshold=64, alignment_interval=64)

    def add_chunk(self, arrays: dict[str, Array], sequences: int, positions: int) -> None:
        group = self._file.create_group(f"chunks/{len(self.chunks)}")
        for name, data in arrays.items():
            group[name] = data
            group[f"checksums/{name}"] = np.array([_checksum(data, block) for block in _blocks(data)], "<u8")
            self.bytes += data.nbytes
        self.chunks.append([sequences, positions])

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
        except OSError as error:
            raise DatabaseError(f"{self.path}: {error.strerror}") from None
        try:
            self._file = h5py.File(self.path, "r", locking=False)
        except OSError:
            raise damaged(self.path, "its HDF5 header is unreadable") from None

    def array(self, chunk: int, name: str) -> "CheckedArray":
        data, checksums = (self._mapped(f"chunks/{chunk}/{part}") for part in (name, f"checksums/{name}"))
        return CheckedArray(self, f"chunks/{chunk}/{name}", data, checksums)

    def names(self, chunk: int) -> list[str]:
        try:
            return list(self._file[f"chunks/{chunk}/checksums"])
        except (KeyError, OSError, RuntimeError):
            raise damaged(self.path, f"chunk {chunk} is unreadable") from None

    def _mapped(self, name: str) -> Array:
        try:
            dataset = h5py.h5d.open(self._file.id, name.encode())
            shape, offset = dataset.shape, dataset.get_offset() or 0
            return np.frombuffer(self._map, dataset.dtype, math.prod(shape), offset).reshape(shape)
        except (KeyError, OSError, RuntimeError, ValueError):
            raise damaged(self.path, f"{name} is unreadable") from None

    def note_use(self, size: int) -> None:
        """Mapped pages count as resident memory once touched, so hand them back to the page cache now and then."""
        self._touched += size
        if self._touched > _MOST_RESIDENT:
            self._touched = 0
            self._map.madvise(mmap.MADV_DONTNEED)


class CheckedArray:
    """A mapped array, each block of which is verified when it is first read."""

    def __init__(self, volume: Volume, name: str, data: Array, checksums: Array) -> None:
        self._volume, self._name, self._data, self._checksums = volume, name, data, checksums
        self._unchecked = set(_blocks(data))

    def whole(self) -> Array:
        self._verify(_blocks(self._data))
        return self._data

    def read(self, start: int, stop: int) -> Array:
        """A view of a range of a byte array."""
        self._verify(range(start // BLOCK, -(-stop // BLOCK)))
        self._volume.note_use(max(stop - start, _FAULT))
        return self._data[start:stop]

    def _verify(self, blocks: Iterable[int]) -> None:
        for block in self._unchecked.intersection(blocks):
            self._volume.note_use(BLOCK)
            if _checksum(self._data, block) != self._checksums[block]:
                raise damaged(self._volume.path, f"block {block} of {self._name} fails its checksum")
            self._unchecked.discard(block)
