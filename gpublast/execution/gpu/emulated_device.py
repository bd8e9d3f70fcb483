"""A device made of the host, which is as unforgiving as CUDA allows a real one to be.

Nothing is copied or launched until its queue is waited for. Memory is separate and limited, and holds rubbish both
when it is new and once it is freed. So a missing wait, or an array that is dropped too soon, gives a wrong answer.
"""

import collections
import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from gpublast.execution.gpu.devices import Device, Multiprocessors, OnDevice, Queue, map_arrays
from gpublast.kernels.cuda.emulate import emulate
from gpublast.kernels.jit import loading_seconds
from gpublast.kernels.layout import Array

_RUBBISH = 0x15  # a letter's code as a byte, and a large number in any wider type


class EmulatedFault(Exception):
    """The failure of a device, for tests to inject."""


class EmulatedDevice(Device):
    errors: tuple[type[Exception], ...] = (EmulatedFault,)  # any other is a bug, which the CPU must not cover up

    def __init__(self, number: int = 0, memory: int = 1 << 30) -> None:
        super().__init__(number, "emulated", (9, 0), memory, Multiprocessors(1, 64, 228 << 10))
        self._used = 0
        self._lock = threading.RLock()  # the collector may free a block while this is held

    def queue(self) -> Queue:
        return _EmulatedQueue(self)

    def free_bytes(self) -> int:
        return self.memory - self._used

    def release(self) -> None:
        pass

    def take(self, size: int) -> None:
        """A negative size gives memory back."""
        with self._lock:
            if size > max(self.free_bytes(), 0):
                raise MemoryError(f"out of memory for {size:,} bytes")
            self._used += size

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        """Run a launch whose time has come, on NumPy arrays."""
        emulate(kernel, count, arguments)

    def clock(self) -> float:
        """In seconds, for the thread that runs its work."""
        return time.perf_counter() - loading_seconds()


class _Block:
    size = 0

    def __init__(self, device: EmulatedDevice, size: int) -> None:
        self.device = device
        self.bytes = np.full(size, _RUBBISH, np.uint8)
        device.take(size)
        self.size = size

    def __del__(self) -> None:
        if self.size:
            self.bytes.fill(_RUBBISH)
            self.device.take(-self.size)


class EmulatedArray:
    def __init__(self, block: _Block, contents: Array) -> None:
        self._block = block
        self._contents = contents
        self.shape = contents.shape
        self.dtype = contents.dtype
        self.nbytes = contents.nbytes

    def __len__(self) -> int:
        return len(self._contents)

    def __getitem__(self, rows: slice) -> "EmulatedArray":
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("the host can take only a run of a device array's rows")
        return EmulatedArray(self._block, self._contents[rows])

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("the host cannot read a device's array")

    def view(self, dtype: Any) -> "EmulatedArray":
        return EmulatedArray(self._block, self._contents.view(dtype))

    def reshape(self, *shape: Any) -> "EmulatedArray":
        return EmulatedArray(self._block, self._contents.reshape(*shape))


class _EmulatedQueue:
    def __init__(self, device: EmulatedDevice) -> None:
        self._device = device
        self._pending: collections.deque[Callable[[], None]] = collections.deque()  # these keep no block alive

    def current(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def allocate(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> OnDevice:
        block = _Block(self._device, math.prod(shape) * dtype.itemsize)
        return EmulatedArray(block, block.bytes.view(dtype).reshape(shape))

    def pinned(self, size: int) -> Array:
        return np.full(size, _RUBBISH, np.uint8)

    def copy_in(self, target: OnDevice, offset: int, pinned: Array) -> None:
        self._pending.append(functools.partial(np.copyto, self._bytes(target, offset, len(pinned)), pinned))

    def copy_out(self, pinned: Array, source: OnDevice, offset: int) -> None:
        self._pending.append(functools.partial(np.copyto, pinned, self._bytes(source, offset, len(pinned))))

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        self._pending.append(functools.partial(self._device.launch, kernel, count, map_arrays(self._own, arguments)))

    def mark(self) -> list[float]:
        reading: list[float] = []
        self._pending.append(lambda: reading.append(self._device.clock()))
        return reading

    def seconds_between(self, first: list[float], second: list[float]) -> float:
        return second[0] - first[0]

    def wait(self) -> None:
        pending = self._pending
        self._pending = collections.deque()
        while pending:
            pending.popleft()()

    def _own(self, array: OnDevice) -> Array:
        if not isinstance(array, EmulatedArray) or array._block.device is not self._device:
            raise TypeError(f"{self._device} was given an array that is not in its memory")
        return array._contents

    def _bytes(self, array: OnDevice, offset: int, size: int) -> Array:
        return self._own(array).reshape(-1).view(np.uint8)[offset : offset + size]


_device = functools.cache(EmulatedDevice)


def open_emulated(numbers: Sequence[int] | None) -> list[Device]:
    return [_device(number) for number in numbers or [0]]
