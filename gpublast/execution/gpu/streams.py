"""A stream: how host code uses a device. All the staging and waiting is here, the same for every kind of device.

While a thread holds a stream it only copies and launches. Whatever it must work out, it does before or after.
"""

import contextlib
import math
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpublast.execution.gpu.devices import Device, OnDevice, map_arrays
from gpublast.execution.units import UnitTooLarge, current_unit
from gpublast.kernels.layout import Array

_LEAST_STAGING = 1 << 16  # bytes
_MOST_STAGING = 1 << 25  # a larger array goes through in pieces
_FIRST_HIT_BYTES = 1 << 20
_MOST_HIT_BYTES = 1 << 28
_FIRST_BYTES_FOR_A_LETTER = 4
_HIT_SHARE = 16  # a hit buffer takes at most one part in so many of the free memory


class Unseated(Exception):
    """The unit must be redone elsewhere: the device has failed, or the unit has been taken back."""


class Tables:
    """A batch's arrays, in nested tuples. Each device holds one copy for as long as this object lasts."""

    def __init__(self, *arrays: Any) -> None:
        self.arrays = arrays


class Residents(weakref.WeakKeyDictionary[Tables, tuple[Any, ...]]):
    """One device's copies, which its streams share."""

    def __init__(self) -> None:
        super().__init__()
        self.uploading = threading.Lock()


@dataclass
class Timing:
    seconds: float = 0.0


class Stream:
    """One thread at a time uses it, within `serving`. Only what returns a count or a host array is sure to wait."""

    def __init__(self, device: Device, residents: Residents | None = None) -> None:
        self.device = device
        self._residents = Residents() if residents is None else residents
        self._queue = device.queue()
        self._hit_limit = 0
        self._recalled = threading.Event()
        self._staging = np.empty(0, np.uint8)
        self._staged = 0
        self._in_use: list[Any] = []  # by work that may not have run yet
        self._hit_bytes: dict[str, float] = {}  # what each output last needed for a letter

    @contextlib.contextmanager
    def serving(self, recalled: threading.Event) -> Iterator["Stream"]:
        """However the block ends, it leaves the stream idle. Once the event is set, a launch raises Unseated."""
        self._recalled = recalled
        try:
            with self._queue.current():
                try:
                    yield self
                finally:
                    if self._in_use:
                        self.wait()
        except MemoryError:
            self._hit_limit = 0
            raise
        finally:
            self._in_use = []

    @contextlib.contextmanager
    def timing(self) -> Iterator[Timing]:
        """Time the block's work by the device's own clock. It waits for that work."""
        timing = Timing()
        start = self._queue.mark()
        yield timing
        end = self._queue.mark()
        self.wait()
        timing.seconds = self._queue.seconds_between(start, end)

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> OnDevice:
        return self._queue.allocate(shape if isinstance(shape, tuple) else (shape,), np.dtype(dtype))

    def counters(self, count: int = 1) -> OnDevice:
        """They start at zero."""
        return self._upload(np.zeros(count, np.int64))

    def upload(self, arrays: Any) -> Any:
        """An array, or nested tuples of arrays and numbers. The host's may be changed as soon as this returns."""
        return map_arrays(self._upload, arrays)

    def upload_with_margins(self, letters: Array, margin: int) -> OnDevice:
        """Bytes, with so many zeros before them, and enough after them to fill a whole number of margins."""
        after = margin + -len(letters) % margin
        target = self.empty(margin + len(letters) + after, np.uint8)
        self._copy_in(target, 0, np.zeros(margin, np.uint8))
        self._copy_in(target, margin, letters)
        self._copy_in(target, margin + len(letters), np.zeros(after, np.uint8))
        return target

    def tables(self, tables: Tables) -> tuple[Any, ...]:
        with self._residents.uploading:
            if tables not in self._residents:
                uploaded = self.upload(tables.arrays)
                self.wait()  # before the device's other streams can find them
                self._residents[tables] = uploaded
            return self._residents[tables]

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        if self._recalled.is_set():
            raise Unseated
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

    def read_counters(self, counters: OnDevice) -> list[int]:
        numbers: list[int] = self.download(counters).tolist()
        return numbers

    def collect(
        self,
        name: str,
        fill: Callable[[OnDevice, OnDevice], None],
        row: tuple[int, ...],
        dtype: DTypeLike,
        most: float = math.inf,
    ) -> tuple[OnDevice, int]:
        """Call `fill` with an output that has rows of this shape, and the counter by which kernels append to it.

        Returns the rows and their number. If that is above `most`, rows are missing. Otherwise a full output is
        filled again larger, or if it would be too large, the unit is redone in parts. Outputs that have one name are
        expected to be about as full as each other.
        """
        unit = current_unit()
        row_bytes = math.prod(row) * np.dtype(dtype).itemsize
        limit = self._most_hit_bytes()
        guess = _FIRST_HIT_BYTES + unit.letters * max(2 * self._hit_bytes.get(name, 0), _FIRST_BYTES_FOR_A_LETTER)
        capacity = int(min(max(min(guess, limit) // row_bytes, 1), most))
        while True:
            output = self.empty((capacity, *row), dtype)
            counter = self.counters()
            fill(output, counter)
            (needed,) = self.read_counters(counter)
            self._hit_bytes[name] = needed * row_bytes / (unit.letters or math.inf)
            if needed <= capacity or needed > most:
                return output[: min(needed, capacity)], needed
            if needed * row_bytes > limit and unit.can_split:
                raise UnitTooLarge(2 * needed * row_bytes // limit)
            capacity = needed + needed // 8  # a scan that is cut another way reports other cells
            output = None

    def collect_from(
        self,
        kernel: Any,
        count: int,
        arguments: tuple[Any, ...],
        row: tuple[int, ...],
        dtype: DTypeLike,
        most: float = math.inf,
    ) -> tuple[OnDevice, int]:
        """As `collect`, from one launch of a kernel whose last two arguments are the output and the counter."""
        return self.collect(
            kernel.__name__, lambda *output: self.launch(kernel, count, (*arguments, *output)), row, dtype, most
        )

    def wait(self) -> None:
        self._queue.wait()
        self._staged = 0
        self._in_use = []

    def _most_hit_bytes(self) -> int:
        """Asking the driver is slow, so it is asked again only after memory has run out."""
        self._hit_limit = self._hit_limit or min(max(self.device.free_bytes() // _HIT_SHARE, 1), _MOST_HIT_BYTES)
        return self._hit_limit

    def _upload(self, array: Array) -> OnDevice:
        target = self.empty(array.shape, array.dtype)
        self._copy_in(target, 0, array)
        return target

    def _copy_in(self, target: OnDevice, start: int, array: Array) -> None:
        for offset, piece in _pieces(np.ascontiguousarray(array)):
            staged = self._stage(len(piece))
            staged[:] = piece
            self._in_use.append(target)
            self._queue.copy_in(target, start + offset, staged)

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
