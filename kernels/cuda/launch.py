"""Start kernels through CuPy, on its current device and stream. Their machine code is cached beside the CPU's.

A kernel is a `WarpKernel`, or a plain function of its thread number. With a warm cache, numba.cuda is never imported.
"""

import contextlib
import functools
import importlib.metadata
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gpublast.kernels.cache import cache_folder, read_whole, short_digest, source_digest, write_whole
from gpublast.kernels.cuda.lanes import WARP
from gpublast.kernels.cuda.warp import WarpKernel
from gpublast.kernels.jit import loading

ENTRY = "gpublast_kernel"
_THREADS = 128
_functions: dict[tuple[Any, ...], Any] = {}
_loading = threading.Lock()


def block_size(kernel: Any) -> int:
    return kernel.warps * WARP if isinstance(kernel, WarpKernel) else _THREADS


def grid_size(kernel: Any, count: int) -> int:
    return count if isinstance(kernel, WarpKernel) else -(-count // _THREADS)


def launch(kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
    """Start so many threads, or a warp kernel's blocks. Arrays are contiguous. It does not wait."""
    import cupy

    device = cupy.cuda.Device()
    if (key := (kernel, device.id)) not in _functions:
        with loading(), _loading:
            if key not in _functions:
                capability = divmod(int(device.compute_capability), 10)
                _functions[key] = _load(cupy, compile_kernel(kernel, arguments, capability)), type_of(arguments)
    function, compiled_for = _functions[key]
    if type_of(arguments) != compiled_for:
        raise TypeError(f"{kernel.__name__} was compiled for other types")
    function((grid_size(kernel, count),), (block_size(kernel),), tuple(parameters((count, arguments))))


def _load(cupy: Any, cubin: bytes) -> Any:
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin)
        file.flush()
        return cupy.RawModule(path=file.name).get_function(ENTRY)  # this reads the file at once


def type_of(value: Any) -> Any:
    """The numba type of an argument, which is the same for a NumPy array and its copy on a device."""
    if isinstance(value, tuple):
        return numba.types.BaseTuple.from_types(list(map(type_of, value)), type(value))
    if getattr(value, "ndim", 0):
        return numba.types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    return numba.from_dtype(np.asarray(value).dtype)


def parameters(value: Any) -> Iterator[Any]:
    """An argument as NumPy scalars, one for each parameter that numba gives it in a kernel."""
    if isinstance(value, tuple):
        for item in value:
            yield from parameters(item)
    elif getattr(value, "ndim", 0):
        if not value.flags.c_contiguous:
            raise TypeError("a kernel's arrays must be contiguous")
        yield from map(np.uint64, (0, 0, value.size, value.itemsize, value.data.ptr, *value.shape, *value.strides))
    else:
        yield np.asarray(value)[()]


@functools.cache
def _toolkit() -> list[str]:
    names = ("numba-cuda", "nvidia-cuda-nvcc", "nvidia-nvvm")
    return sorted(
        f"{each.name} {each.version}" for each in importlib.metadata.distributions() if each.name.startswith(names)
    )


def compile_kernel(kernel: Any, arguments: tuple[Any, ...], capability: tuple[int, int]) -> bytes:
    """The machine code for these arguments' types, from the cache if it is there and whole. It needs no driver."""
    kind = type_of(arguments)
    name = short_digest(f"{kind} {capability} {_toolkit()}")
    path = (
        cache_folder()
        / f"{kernel.__name__}-{source_digest(*map(str, Path(__file__).parent.glob('*.py')))}-{name}.cubin"
    )
    if stored := read_whole(path):
        return stored
    from gpublast.kernels.cuda.compile import to_cubin, to_ptx

    cubin, _ = to_cubin(to_ptx(kernel, kind, capability), capability)
    with contextlib.suppress(OSError):  # a read-only cache
        write_whole(path, cubin)
    return cubin
