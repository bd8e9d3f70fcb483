"""The calls of NVIDIA's driver for which CuPy does the wrong thing with the GIL.

It lets the GIL go to queue work, which takes microseconds. Beside sixteen busy threads the GIL takes most of a
millisecond to win back, and a work unit makes over a hundred such calls. It keeps the GIL while the driver starts,
which stops every thread for a third of a second.

Streams, events, functions and memory are CuPy's, and are given by their addresses.
"""

import contextlib
import ctypes
import functools
from ctypes import byref, c_char_p, c_float, c_int, c_size_t, c_uint, c_void_p
from typing import Any

_LIBRARY = "libcuda.so.1"
_PRIORITY = 8  # the id of that attribute of a launch
_BUFFER = 1
_BUFFER_SIZE = 2


class DriverError(RuntimeError):
    def __init__(self, name: str, status: int) -> None:
        super().__init__(name)
        self.status = status


class _Attribute(ctypes.Structure):
    _fields_ = (("id", c_int), ("padding", c_int), ("value", c_int * 16))


class _Launch(ctypes.Structure):
    _fields_ = (
        ("grid", c_uint * 3),
        ("block", c_uint * 3),
        ("shared_bytes", c_uint),
        ("stream", c_void_p),
        ("attributes", ctypes.POINTER(_Attribute)),
        ("attribute_count", c_uint),
    )


@functools.cache
def _library() -> Any:
    return ctypes.PyDLL(_LIBRARY)


def start_driver() -> None:
    """If this fails, so does CuPy's first call, which says why."""
    with contextlib.suppress(OSError):
        ctypes.CDLL(_LIBRARY).cuInit(0)


@functools.cache
def make_context(number: int) -> None:
    """Make the one that CuPy will use for this device. Errors are left to CuPy here too."""
    library = ctypes.CDLL(_LIBRARY)
    device = c_int()
    if not library.cuDeviceGet(byref(device), number):
        library.cuDevicePrimaryCtxRetain(byref(c_void_p()), device)


def _call(function: str, *arguments: Any) -> None:
    if status := getattr(_library(), function)(*arguments):
        name = c_char_p()
        _library().cuGetErrorName(status, byref(name))
        raise DriverError(f"{function}: {(name.value or b'').decode() or status}", status)


def copy_in(target: int, pinned: int, size: int, stream: int) -> None:
    _call("cuMemcpyHtoDAsync_v2", c_void_p(target), c_void_p(pinned), c_size_t(size), c_void_p(stream))


def copy_out(pinned: int, source: int, size: int, stream: int) -> None:
    _call("cuMemcpyDtoHAsync_v2", c_void_p(pinned), c_void_p(source), c_size_t(size), c_void_p(stream))


def record(event: int, stream: int) -> None:
    _call("cuEventRecord", c_void_p(event), c_void_p(stream))


def seconds_between(first: int, second: int) -> float:
    milliseconds = c_float()
    _call("cuEventElapsedTime", byref(milliseconds), c_void_p(first), c_void_p(second))
    return milliseconds.value / 1000


def start(function: int, shape: tuple[int, int, int], parameters: bytes, is_urgent: bool, stream: int) -> None:
    """The shape is the blocks, and the threads and shared bytes of each. Urgent blocks go before others that wait."""
    blocks, threads, shared_bytes = shape
    priority = _Attribute(_PRIORITY, 0, (-is_urgent,))
    launch = _Launch((blocks, 1, 1), (threads, 1, 1), shared_bytes, stream, ctypes.pointer(priority), 1)
    size = c_size_t(len(parameters))
    buffer = ctypes.create_string_buffer(parameters)
    extra = (c_void_p * 5)(_BUFFER, ctypes.addressof(buffer), _BUFFER_SIZE, ctypes.addressof(size), None)
    _call("cuLaunchKernelEx", byref(launch), c_void_p(function), None, extra)
