"""Load kernels through CuPy, and start them on its current device. Their machine code is cached beside the CPU's.

A kernel is a `WarpKernel`, or a plain function of its thread number. With a warm cache, numba.cuda is never imported.
"""

import functools
import struct
import tempfile
import threading
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gpublast.kernels.cache import cache_folder, read_whole, short_digest, source_digest, write_whole
from gpublast.kernels.cuda import driver
from gpublast.kernels.cuda.entry_point import ENTRY, block_size, installed_packages
from gpublast.kernels.cuda.warp import WarpKernel
from gpublast.kernels.jit import loading

_USUAL_SHARED_BYTES = 48 << 10  # a block gets more only if its kernel asks
_functions: dict[tuple[Any, ...], Any] = {}
_compiled: dict[Path, bytes] = {}  # this process's, in case the cache cannot be written
_loading = threading.Lock()


def grid_size(kernel: Any, count: int) -> int:
    return count if isinstance(kernel, WarpKernel) else -(-count // block_size(kernel))


def launch(kernel: Any, count: int, arguments: tuple[Any, ...], stream: int) -> None:
    """Start so many threads, or a warp kernel's blocks. Arrays are contiguous. It does not wait.

    A scan fills the card for a long time, so the short kernels that other units wait for go before its blocks.
    """
    import cupy

    device = cupy.cuda.Device()
    shared_bytes = kernel.shared_bytes if isinstance(kernel, WarpKernel) else 0
    if (key := (kernel, device.id)) not in _functions:
        with loading(), _loading:
            if key not in _functions:
                capability = divmod(int(device.compute_capability), 10)
                code = compile_kernel(kernel, arguments, capability)
                _functions[key] = _load(cupy, code, shared_bytes), kinds_of(arguments), layout_of((count, arguments))
    function, compiled_for, layout = _functions[key]
    if kinds_of(arguments) != compiled_for:
        raise TypeError(f"{kernel.__name__} was compiled for other types")
    packed = struct.pack(layout, *parameters((count, arguments)))
    shape = grid_size(kernel, count), block_size(kernel), shared_bytes
    is_scan = isinstance(kernel, WarpKernel) and kernel.tiling is not None
    driver.start(function.kernel.ptr, shape, packed, not is_scan, stream)


def _load(cupy: Any, code: bytes, shared_bytes: int) -> Any:
    with tempfile.NamedTemporaryFile(suffix=".cubin" if code.startswith(b"\x7fELF") else ".ptx") as file:
        file.write(code)
        file.flush()
        function = cupy.RawModule(path=file.name).get_function(ENTRY)  # this reads the file at once
    if shared_bytes > _USUAL_SHARED_BYTES:
        function.max_dynamic_shared_size_bytes = shared_bytes
    return function


def kinds_of(value: Any) -> Any:
    """All that decides `type_of`, which is too slow to call for each launch."""
    if isinstance(value, tuple):
        return tuple(map(kinds_of, value))
    return (value.dtype, value.ndim) if getattr(value, "ndim", 0) else np.dtype(type(value))


def type_of(value: Any) -> Any:
    """The numba type of an argument, which is the same for a NumPy array and its copy on a device."""
    if isinstance(value, tuple):
        return numba.types.BaseTuple.from_types(list(map(type_of, value)), type(value))
    if getattr(value, "ndim", 0):
        # A card would load the fields of a record that is not said to be aligned a byte at a time.
        dtype = np.dtype(value.dtype.descr, align=True) if value.dtype.names else value.dtype
        assert dtype == value.dtype
        return numba.types.Array(numba.from_dtype(dtype), value.ndim, "C")
    return numba.from_dtype(np.asarray(value).dtype)


def parameters(values: tuple[Any, ...]) -> list[Any]:
    """Arguments as numbers, one for each parameter that numba gives them in a kernel."""
    numbers = []
    for value in values:
        if isinstance(value, tuple):
            numbers += parameters(value)
        elif not getattr(value, "ndim", 0):
            numbers.append(value)
        elif value.flags.c_contiguous:
            numbers += 0, 0, value.size, value.itemsize, value.data.ptr, *value.shape, *value.strides
        else:
            raise TypeError("a kernel's arrays must be contiguous")
    return numbers


def layout_of(value: Any) -> str:
    """The types of those parameters, as `struct` names them."""
    if isinstance(value, tuple):
        return "".join(map(layout_of, value))
    return "Q" * len(parameters((value,))) if getattr(value, "ndim", 0) else np.dtype(type(value)).char


@functools.cache
def _toolkit() -> list[str]:
    packages = installed_packages("numba-cuda", "nvidia-cuda-nvcc", "nvidia-nvvm")
    return sorted(f"{each.name} {each.version}" for each in packages)


@functools.cache
def _source() -> str:
    folder = Path(__file__).parent
    return source_digest(*map(str, [*folder.glob("*.py"), *folder.with_name("common").glob("*.py")]))


def cache_path(kernel: Any, arguments: tuple[Any, ...], capability: tuple[int, int]) -> Path:
    name = short_digest(f"{type_of(arguments)} {capability} {_toolkit()}")
    return cache_folder() / f"{kernel.__name__}-{_source()}-{name}.cubin"


def is_compiled(kernel: Any, arguments: tuple[Any, ...], capability: tuple[int, int]) -> bool:
    path = cache_path(kernel, arguments, capability)
    return path in _compiled or read_whole(path) is not None


def compile_kernel(kernel: Any, arguments: tuple[Any, ...], capability: tuple[int, int]) -> bytes:
    """What a card loads for these arguments' types, from the cache if it is there and whole. It needs no driver."""
    path = cache_path(kernel, arguments, capability)
    if code := _compiled.get(path) or read_whole(path):
        return code
    from gpublast.kernels.cuda.compile import code_for

    code = code_for(kernel, type_of(arguments), capability)
    try:
        write_whole(path, code)
    except OSError:
        _compiled[path] = code
    return code
