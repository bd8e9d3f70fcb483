"""A stream: how host code uses a device. All the staging and waiting is here, the same for every kind of device."""

import contextlib
import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpublast.kernels.layout import Array, Packed, Sequences
from gpublast.runtime.devices import Device, OnDevice, map_arrays
from gpublast.runtime.residents import Residents, Tables
from gpublast.runtime.units import Crowded, Unit

_LEAST_STAGING, _MOST_STAGING = 1 << 16, 1 << 25  # bytes; a larger array goes through in pieces
_FIRST_HIT_BYTES, _MOST_HIT_BYTES = 1 << 20, 1 << 28
_HIT_SHARE = 8  # a hit buffer takes at most one part in so many of the free memory


class Stream:
    """One thread at a time uses it, within `serving`. Only `download`, `collect` and `wait` are sure to wait."""

    def __init__(self, device: Device, residents: Residents | None = None) -> None:
        self.device, self._residents = device, residents or Residents(device)
        self._queue, self._unit, self._hit_limit = device.queue(), Unit(), 0
        self._uploads: dict[Hashable, OnDevice] = {}  # the unit's letters, some perhaps still on their way
        self._staging, self._staged = np.empty(0, np.uint8), 0
        self._in_use: list[Any] = []  # by work that may not have run yet
        self._hit_bytes: dict[str, int] = {}  # what each kernel last needed

    @contextlib.contextmanager
    def serving(self, unit: Unit) -> Iterator["Stream"]:
        """However the block ends, it leaves the stream idle. A unit has letters only once they have arrived."""
        self._unit, self._uploads = unit, unit.uploads or self._residents.letters_of(unit)
        unit.uploads = {}
        try:
            with self._queue.current():
                try:
                    yield self
                finally:
                    self.wait()
            unit.uploads = self._uploads
        except MemoryError:
            self._hit_limit = 0
            raise
        finally:
            self._unit, self._uploads, self._in_use = Unit(), {}, []

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> OnDevice:
        return self._queue.allocate(tuple(map(int, np.atleast_1d(shape))), np.dtype(dtype))

    def upload(self, arrays: Any) -> Any:
        """An array, or nested tuples of arrays and numbers. The host's may be changed as soon as this returns."""
        return map_arrays(self._upload, arrays)

    def tables(self, tables: Tables) -> tuple[Any, ...]:
        with self._residents.uploading:
            if tables not in self._residents.tables:
                uploaded = self.upload(tables.arrays)
                self.wait()  # before the device's other stream can find them
                self._residents.tables[tables] = uploaded
            return self._residents.tables[tables]

    def subjects(self, subjects: Array | Sequences | Packed) -> Any:
        """As `upload`, but the letters of the unit's whole slice are copied only if they are not there yet."""
        letters, size = (subjects[0], subjects[1][-1]) if isinstance(subjects, tuple) else (subjects, len(subjects))
        if size != self._unit.letters:
            return self.upload(subjects)
        if letters.dtype not in self._uploads:
            self._uploads[letters.dtype] = self._upload(letters)
        there = self._uploads[letters.dtype]
        return type(subjects)(there, self._upload(subjects[1])) if isinstance(subjects, tuple) else there

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        if count:  # CUDA refuses an empty grid
            self._in_use.append(arguments)
            self._queue.launch(kernel, count, arguments)

    def download(self, source: OnDevice) -> Array:
        array = np.empty(source.shape, source.dtype)
        for offset, piece in _pieces(array):
            staged = self._stage(len(piece))
            self._queue.copy_out(staged, source, offset)
            self.wait()
            piece[:] = staged
        return array

    def collect(
        self,
        kernel: Any,
        count: int,
        arguments: tuple[Any, ...],
        row: tuple[int, ...],
        dtype: DTypeLike,
        most: float = math.inf,
    ) -> tuple[Array, int]:
        """Launch a kernel that takes two more arguments: an output with rows of this shape, and an int64 counter.

        Returns the rows and their number. If that is above `most`, rows are missing. Otherwise a full output is
        run again larger, or if it would be too large, the unit is redone in parts.
        """
        row_bytes, limit = math.prod(row) * np.dtype(dtype).itemsize, self._most_hit_bytes()
        guess = max(_FIRST_HIT_BYTES + self._unit.letters, 2 * self._hit_bytes.get(kernel.__name__, 0))
        capacity = int(min(max(min(guess, limit) // row_bytes, 1), most))
        while True:
            output, counter = self.empty((capacity, *row), dtype), self._upload(np.zeros(1, np.int64))
            self.launch(kernel, count, (*arguments, output, counter))
            needed = int(self.download(counter)[0])
            self._hit_bytes[kernel.__name__] = needed * row_bytes
            if needed <= capacity or needed > most:
                return self.download(output[: min(needed, capacity)]), needed
            if needed * row_bytes > limit and self._unit.can_split:
                raise Crowded(2 * needed * row_bytes // limit)
            capacity, output = needed, None

    def wait(self) -> None:
        self._queue.wait()
        self._staged, self._in_use = 0, []

    def _most_hit_bytes(self) -> int:
        """Asking the driver is slow, so it is asked again only after memory has run out."""
        self._hit_limit = self._hit_limit or min(max(self.device.free_bytes() // _HIT_SHARE, 1), _MOST_HIT_BYTES)
        return self._hit_limit

    def _upload(self, array: Array) -> OnDevice:
        target = self.empty(array.shape, array.dtype)
        for offset, piece in _pieces(np.ascontiguousarray(array)):
            staged = self._stage(len(piece))
            staged[:] = piece
            self._in_use.append(target)
            self._queue.copy_in(target, offset, staged)
        return target

    def _stage(self, size: int) -> Array:
        """Pinned bytes that no pending copy uses."""
        if (wanted := self._staged + size) > len(self._staging):
            self.wait()
            if len(self._staging) < _MOST_STAGING:
                self._staging = self._queue.pinned(min(max(1 << wanted.bit_length(), _LEAST_STAGING), _MOST_STAGING))
        self._staged += size
        return self._staging[self._staged - size : self._staged]


def _pieces(array: Array) -> Iterator[tuple[int, Array]]:
    contents = array.reshape(-1).view(np.uint8)
    return ((offset, contents[offset : offset + _MOST_STAGING]) for offset in range(0, len(contents), _MOST_STAGING))
