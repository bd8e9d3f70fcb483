"""All that a search needs of a device. cupy_device.py and emulated_device.py each provide it."""

import abc
import contextlib
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpublast.kernels.layout import Array

INSTALL = "install gpublast's cuda12 or cuda13 extra, whichever matches the driver"
LEAST_TUNED = (8, 0)
HAS_DPX = (9, 10)  # the major capabilities that have those instructions in hardware
_RESERVED_BYTES = 1024  # of shared memory, for each block

# An array in a device's memory. The host may use its len, shape, dtype, nbytes, view and reshape, and slice its rows.
OnDevice = Any


class NoGpu(Exception):
    def __init__(self, reason: str, is_fault: bool = False) -> None:
        super().__init__(reason)
        self.is_fault = is_fault  # there is a GPU, and it cannot be used


class Queue(Protocol):
    """Work that a device does in order, at any time before `wait` returns. Until then its arrays must be kept.

    One thread at a time uses it, within `current`. A lack of memory is a MemoryError.
    """

    def current(self) -> contextlib.AbstractContextManager[None]: ...

    def allocate(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> OnDevice: ...

    def pinned(self, size: int) -> Array:
        """Bytes on the host that the device can copy while it computes."""

    def copy_in(self, target: OnDevice, offset: int, pinned: Array) -> None:
        """The offset is in bytes."""

    def copy_out(self, pinned: Array, source: OnDevice, offset: int) -> None: ...

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None: ...

    def mark(self) -> Any:
        """Note when the work so far has ended."""

    def seconds_between(self, first: Any, second: Any) -> float:
        """Of two marks that have been waited for."""

    def wait(self) -> None: ...


class Multiprocessors(NamedTuple):
    number: int
    warps: int  # that each can hold
    shared_bytes: int  # of each


class Device(abc.ABC):
    """It lasts as long as the process, and searches may share it."""

    errors: tuple[type[Exception], ...]  # what counts as its failure

    def __init__(
        self, number: int, name: str, capability: tuple[int, int], memory: int, multiprocessors: Multiprocessors
    ) -> None:
        self.number = number
        self.name = name
        self.capability = capability
        self.memory = memory
        self.multiprocessors = multiprocessors
        self.portable = capability < LEAST_TUNED  # which kernels it runs; settled by the known answers
        self.is_checked = False
        self.checking = threading.Lock()

    def __str__(self) -> str:
        return f"device {self.number} ({self.name})"

    @property
    def is_strict(self) -> bool:
        """Whether its failure stops a search, with a traceback."""
        return os.environ.get("GPUBLAST_STRICT_DEVICES", "") not in ("", "0")

    @property
    def faults(self) -> tuple[type[Exception], ...]:
        """The errors that a search survives."""
        return () if self.is_strict else self.errors

    def resident_blocks(self, kernel: Any) -> int:
        """How many of a warp kernel's blocks it runs at once."""
        number, warps, shared_bytes = self.multiprocessors
        by_memory = shared_bytes // (kernel.shared_bytes + _RESERVED_BYTES)
        return int(number * max(min(kernel.least_blocks, warps // kernel.warps, by_memory), 1))

    def compile_kernels(self, stop: threading.Event) -> None:  # noqa: B027
        """Make its kernels ready to load, or as many as it can before the event is set."""

    def current(self) -> contextlib.AbstractContextManager[None]:
        """Make it the calling thread's device, as it must be when its queues are dropped."""
        return contextlib.nullcontext()

    @abc.abstractmethod
    def queue(self) -> Queue: ...

    @abc.abstractmethod
    def free_bytes(self) -> int:
        """What this process could still allocate."""

    @abc.abstractmethod
    def release(self) -> None:
        """Let other processes have the memory that no array uses."""


def map_arrays(change: Callable[[Any], Any], value: Any) -> Any:
    """A copy of nested tuples and named tuples, with all but their numbers changed."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)([map_arrays(change, part) for part in value])
    return value if isinstance(value, int | float | np.generic) else change(value)


def first_line(error: BaseException) -> str:
    return next((line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))), type(error).__name__)
