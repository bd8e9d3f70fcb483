"""The part of CuPy that gpublast uses, with two devices, and an error for whatever CUDA forbids or leaves undefined.

Its public names and parameters are CuPy's own, which a test checks. Streams do their work only when waited for.
`DRIVER` stands in for gpublast.kernels.cuda.driver, which knows CuPy's objects by their addresses.
"""

import ctypes
import itertools
import math
import threading
import time
import types
import weakref

import numpy as np

from gpublast.kernels.cuda.emulate import emulate

MEMORY = 1 << 26
RUBBISH = 0x15  # in new memory


class _Thread(threading.local):
    device = None  # in CUDA it is 0, and any call would take memory there
    stream = None


_thread, _pinned, _blocks = _Thread(), {}, {}  # the size of each live piece of memory, by its place
_addresses, _objects = itertools.count(1 << 32, 1 << 32), weakref.WeakValueDictionary()


def _address_for(thing):
    _objects[address := next(_addresses)] = thing
    return address


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"cudaError {status}")
        self.status = status


def _device():
    assert _thread.device is not None, "this thread has chosen no device"
    return _thread.device


def _used(device):
    return sum(size for (owner, _), size in _blocks.copy().items() if owner == device)


def _while_alive(memory, sizes, place, size):
    sizes[place] = size
    weakref.finalize(memory, sizes.pop, place)
    return memory


def getDeviceCount():
    return 2


def driverGetVersion():
    return 13000


def runtimeGetVersion():
    return 12090


def getDeviceProperties(device):
    major, minor = [(9, 0), (7, 5)][device]
    sizes = {"multiProcessorCount": 2, "maxThreadsPerMultiProcessor": 1024, "sharedMemPerMultiprocessor": 1 << 16}
    return {"name": b"Stand-in", "major": major, "minor": minor, "totalGlobalMem": MEMORY, "warpSize": 32, **sizes}


def setDevice(device):
    assert 0 <= device < getDeviceCount()
    _thread.device = device


def memGetInfo():
    return MEMORY - _used(_device()), MEMORY


class Stream:
    def __init__(self, null=False, non_blocking=False, ptds=False):
        assert (null, non_blocking, ptds) == (False, True, False)
        self._device, self._work, self.ptr = _device(), [], _address_for(self)

    def __enter__(self):
        assert (self._device, _thread.stream) == (_device(), None)
        _thread.stream = self
        return self

    def __exit__(self, *args):
        _thread.stream = None

    def _add(self, work, *blocks):
        assert {_device(), *(block.device for block in blocks)} == {self._device}
        self._work.append((work, [weakref.ref(block) for block in blocks]))


class Event:
    def __init__(self, block=False, disable_timing=False, interprocess=False):
        self._device, self._is_timed, self._times = _device(), not disable_timing, []
        self.ptr = _address_for(self)

    def _record(self, stream):
        times, self._stream = [], stream
        assert stream._device == self._device
        stream._add(lambda: times.append(time.perf_counter()))
        self._times = times

    def synchronize(self):
        while not self._times:
            work, blocks = self._stream._work.pop(0)
            try:
                assert all(block() for block in blocks), "memory was freed while a stream had work for it"
                work()
            except BaseException:
                self._stream._work.clear()
                raise


def seconds_between(first, second):
    start_event, end_event = _objects[first], _objects[second]
    assert (start_event._is_timed, end_event._is_timed) == (True, True)
    assert end_event._times, "the event has not been waited for"
    return end_event._times[0] - start_event._times[0]


class _Block:
    def __init__(self, size):
        self.device, self.bytes = _device(), np.full(size, RUBBISH, np.uint8)
        self.address = _address_for(self)


def alloc_pinned_memory(size):
    memory = np.empty(size + 100, np.int8)  # the pool rounds up
    return _while_alive(memory, _pinned, memory.ctypes.data, len(memory))


def _pinned_bytes(address, size):
    assert (type(address), type(size)) == (int, int)
    assert any(0 <= address - start <= length - size for start, length in _pinned.copy().items()), "it is not pinned"
    return np.frombuffer((ctypes.c_uint8 * size).from_address(address), np.uint8)


class MemoryPointer:
    def __init__(self, mem, offset):
        self._block, self._bytes, self._offset = mem, mem.bytes[offset:], offset

    def __add__(self, offset):
        return MemoryPointer(self._block, self._offset + offset)

    ptr = property(lambda self: self._block.address + self._offset)


def _there(address, size):
    block = _objects[address >> 32 << 32]
    return block, block.bytes[address - block.address :][:size]


def copy_in(target, pinned, size, stream):
    block, there = _there(target, size)
    _objects[stream]._add(lambda: np.copyto(there, _pinned_bytes(pinned, size)), block)


def copy_out(pinned, source, size, stream):
    block, there = _there(source, size)
    _objects[stream]._add(lambda: np.copyto(_pinned_bytes(pinned, size), there), block)


def record(event, stream):
    _objects[event]._record(_objects[stream])


DRIVER = types.SimpleNamespace(copy_in=copy_in, copy_out=copy_out, record=record, seconds_between=seconds_between)
DRIVER.start_driver = DRIVER.make_context = lambda *_: None


class MemoryPool:
    def malloc(self, size):
        assert _thread.stream, "the pool would take it for the default stream's"
        assert type(size) is int
        if size > memGetInfo()[0]:
            raise MemoryError(f"Out of memory allocating {size:,} bytes")
        block = _Block(size)
        return MemoryPointer(_while_alive(block, _blocks, (block.device, id(block)), size), 0)

    def used_bytes(self):
        return _used(_device())

    def free_bytes(self):
        return _device() * 0

    def get_limit(self):
        return _device() * 0

    def free_all_blocks(self, stream=None):
        _device()


class ndarray:
    def __init__(self, shape, dtype=float, memptr=None):
        self._array = memptr._bytes[: math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)
        self._pointer = memptr

    shape = property(lambda self: self._array.shape)
    dtype = property(lambda self: self._array.dtype)
    nbytes = property(lambda self: self._array.nbytes)
    data = property(lambda self: self._pointer)

    def __len__(self):
        return len(self._array)

    def __getitem__(self, rows):
        start, _, step = rows.indices(len(self))
        assert step == 1
        return ndarray(self._array[rows].shape, self.dtype, self.data + start * self._array.strides[0])

    def view(self, dtype=None):
        return ndarray(self._array.view(dtype).shape, np.dtype(dtype), self.data)

    def reshape(self, *shape):
        return ndarray(self._array.reshape(*shape).shape, self.dtype, self.data)


def launch(kernel, count, arguments, stream):
    """In place of gpublast.kernels.cuda.launch's."""
    assert count > 0, "CUDA refuses an empty grid"
    blocks = []

    def unwrapped(value):
        assert not isinstance(value, np.ndarray), "an array was not uploaded"
        if isinstance(value, ndarray):
            blocks.append(value.data._block)
            return value._array
        return getattr(value, "_make", tuple)([*map(unwrapped, value)]) if isinstance(value, tuple) else value

    plain = unwrapped(arguments)
    _objects[stream]._add(lambda: emulate(kernel, count, plain), *blocks)
    blocks.clear()


def make():
    """A new copy of the module, which a test may change."""

    def holding(*things):
        return types.SimpleNamespace(**{thing.__name__: thing for thing in things})

    cupy = types.ModuleType("cupy")
    cupy.ndarray, cupy.cuda = (
        ndarray,
        holding(Stream, Event, MemoryPool, MemoryPointer, alloc_pinned_memory),
    )
    cupy.cuda.runtime = holding(
        getDeviceCount, getDeviceProperties, setDevice, memGetInfo, driverGetVersion, runtimeGetVersion
    )
    return cupy
