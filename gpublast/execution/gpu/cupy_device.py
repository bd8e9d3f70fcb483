"""CUDA devices, with CuPy for their memory and streams. This is the package's only import of CuPy."""

import contextlib
import functools
import importlib.util
import math
import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gpublast.execution.gpu.devices import INSTALL, Device, Multiprocessors, NoGpu, OnDevice, Queue, first_line
from gpublast.kernels.cuda import driver
from gpublast.kernels.layout import Array

_OUT_OF_MEMORY = 2  # the runtime's status, and the driver's
_NO_DEVICE = 100


class _CupyDevice(Device):
    errors = (Exception,)  # CuPy, the driver and the compiler each have errors of their own

    def __init__(self, cupy: Any, number: int) -> None:
        facts = cupy.cuda.runtime.getDeviceProperties(number)  # this makes no context, so it takes no memory
        name = facts["name"].decode(errors="replace")
        warps = facts["maxThreadsPerMultiProcessor"] // facts["warpSize"]
        multiprocessors = Multiprocessors(facts["multiProcessorCount"], warps, facts["sharedMemPerMultiprocessor"])
        super().__init__(number, name, (facts["major"], facts["minor"]), facts["totalGlobalMem"], multiprocessors)
        self.cupy = cupy
        self.pool = cupy.cuda.MemoryPool()  # a caller's own CuPy arrays stay in the default pool

    @contextlib.contextmanager
    def current(self) -> Iterator[None]:
        # Leaving CuPy's own `with Device` selects device 0 again, which would take memory there for a context.
        driver.make_context(self.number)
        try:
            self.cupy.cuda.runtime.setDevice(self.number)
            yield
        except RuntimeError as error:
            if getattr(error, "status", None) == _OUT_OF_MEMORY:
                raise MemoryError(first_line(error)) from None
            raise

    def compile_kernels(self, stop: threading.Event) -> None:
        from gpublast.execution.gpu import compiling

        compiling.compile_missing(self.capability, self.portable, stop)

    def queue(self) -> Queue:
        with self.current():
            return _CupyQueue(self)

    def free_bytes(self) -> int:
        with self.current():
            free = self.cupy.cuda.runtime.memGetInfo()[0] + self.pool.free_bytes()
            limit = self.pool.get_limit()  # from CUPY_GPU_MEMORY_LIMIT
            return int(min(free, limit - self.pool.used_bytes()) if limit else free)

    def release(self) -> None:
        with self.current():
            self.pool.free_all_blocks()


class _CupyQueue:
    def __init__(self, device: _CupyDevice) -> None:
        self._device = device
        self._cuda = device.cupy.cuda
        self._stream = self._cuda.Stream(non_blocking=True)
        self._done = self._cuda.Event(block=True, disable_timing=True)  # waiting on the stream would spin a core

    @contextlib.contextmanager
    def current(self) -> Iterator[None]:
        with self._device.current(), self._stream:
            yield

    def allocate(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> OnDevice:
        memory = self._device.pool.malloc(max(math.prod(shape) * dtype.itemsize, 1))  # never a null pointer
        return self._device.cupy.ndarray(shape, dtype, memory)

    def pinned(self, size: int) -> Array:
        return np.frombuffer(self._cuda.alloc_pinned_memory(size), np.uint8, size)

    def copy_in(self, target: OnDevice, offset: int, pinned: Array) -> None:
        driver.copy_in(target.data.ptr + offset, pinned.ctypes.data, len(pinned), self._stream.ptr)

    def copy_out(self, pinned: Array, source: OnDevice, offset: int) -> None:
        driver.copy_out(pinned.ctypes.data, source.data.ptr + offset, len(pinned), self._stream.ptr)

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        from gpublast.kernels.cuda.launch import launch

        launch(kernel, count, arguments, self._stream.ptr)

    def mark(self) -> Any:
        event = self._cuda.Event()
        driver.record(event.ptr, self._stream.ptr)
        return event

    def seconds_between(self, first: Any, second: Any) -> float:
        return driver.seconds_between(first.ptr, second.ptr)

    def wait(self) -> None:
        driver.record(self._done.ptr, self._stream.ptr)
        self._done.synchronize()


_device = functools.cache(_CupyDevice)


def is_installed() -> bool:
    """Whether CuPy is, without importing it."""
    return importlib.util.find_spec("cupy") is not None


def open_gpus(numbers: Sequence[int] | None) -> list[Device]:
    """These devices, or all. CUDA numbers the ones that CUDA_VISIBLE_DEVICES leaves, from 0."""
    try:
        with ThreadPoolExecutor(1) as meanwhile:
            meanwhile.submit(driver.start_driver)
            import cupy
    except ImportError as error:
        problem = f"CuPy does not load ({first_line(error)})" if is_installed() else "CuPy is missing"
        raise NoGpu(f"{problem}: {INSTALL}") from None
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    among = "" if visible is None else f" with CUDA_VISIBLE_DEVICES={visible!r}"
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        if getattr(error, "status", None) != _NO_DEVICE:
            raise NoGpu(
                f"no NVIDIA driver works with this CuPy ({first_line(error)}): install one, and then {INSTALL}",
                is_fault=bool(cupy.cuda.runtime.driverGetVersion()),
            ) from None
        count = 0
    if not count:
        raise NoGpu(f"there is no CUDA device{among}")
    if numbers and max(numbers) >= count:
        raise NoGpu(f"there is no device {max(numbers)}: the last is {count - 1}{among}", is_fault=True)
    if not importlib.util.find_spec("numba_cuda"):
        raise NoGpu(f"numba-cuda is missing: {INSTALL}", is_fault=True)
    try:
        return [_device(cupy, number) for number in numbers or range(count)]
    except RuntimeError as error:
        raise NoGpu(f"CUDA does not start ({first_line(error)})", is_fault=True) from None


def cuda_versions() -> str:
    """Call it once `open_gpus` has found a device."""
    import cupy

    versions = cupy.cuda.runtime.driverGetVersion(), cupy.cuda.runtime.runtimeGetVersion()
    return "driver for CUDA {}, runtime {}".format(*(f"{each // 1000}.{each % 1000 // 10}" for each in versions))
