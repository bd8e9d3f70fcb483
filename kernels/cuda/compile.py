"""Compile kernels to machine code for a card, with no driver. This is the package's only import of numba.cuda."""

import contextlib
import functools
import re
import shutil
import subprocess
import tempfile
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from llvmlite import ir
from numba import types as kinds
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numpy import int32, int64, uint32

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import count_ones, leading_zeros, trailing_zeros
from gpublast.kernels.cuda.entry_point import ENTRY, block_size, installed_packages
from gpublast.kernels.cuda.lanes import I32, WARP, Emitter, LanesType, primitive
from gpublast.kernels.cuda.warp import WarpKernel, count_copy
from gpublast.kernels.jit import Deferred

# numba must have taken in its own overloads first. Otherwise numba-cuda's hide some, and CPU kernels fail to compile.
with global_compiler_lock:
    cpu_target.target_context.refresh()
    cpu_target.typing_context.refresh()

# numba-cuda 0.30 overloads this function as it is imported, and NumPy 2.5 no longer has it.
with mock.patch.object(np, "row_stack", getattr(np, "row_stack", lambda arrays: np.vstack(arrays)), create=True):
    from numba import cuda
    from numba.cuda.extending import models, overload, register_model
    from numba.cuda.np import arrayobj  # noqa: F401
    from numba.cuda.target import CUDATypingContext

_PTX_TARGETS = (9, 0), (8, 0), (7, 5)  # no kernel uses anything newer, and PTX runs on every later card
_compiling = threading.Lock()
_usual_type = CUDATypingContext.resolve_value_type


@register_model(LanesType)
class _OneLane(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.element)


@overload(claim, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_claim(count: Any, rows: Any = 1) -> Any:
    return lambda count, rows=1: cuda.atomic.add(count, 0, rows)


@overload(count_ones, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_count_ones(bits: Any) -> Any:
    return lambda bits: int64(cuda.popc(bits))


@overload(leading_zeros, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_leading_zeros(bits: Any) -> Any:
    return lambda bits: int64(cuda.clz(bits))


@overload(trailing_zeros, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_trailing_zeros(bits: Any) -> Any:
    return lambda bits: int64(cuda.clz(cuda.brev(bits)))


@primitive(kinds.void)
def _copy_four(e: Emitter, source: Any, target: Any, index: Any) -> None:
    four = ir.VectorType(I32, 4).as_pointer()
    here, there = (e.builder.bitcast(e.builder.gep(array.data, [index]), four) for array in (source, target))
    e.builder.store(e.builder.load(here, align=16), there, align=16)


@cuda.jit(device=True, forceinline=True)  # type: ignore[untyped-decorator]
def _warp_in_block() -> Any:
    """The shuffle tells the compiler that the lanes agree, so that it does not guard against their diverging."""
    return cuda.shfl_sync(-1, int32(cuda.threadIdx.x // WARP), 0)


def _entry_point(kernel: Any) -> Callable[[int, tuple[Any, ...]], None]:
    if not isinstance(kernel, WarpKernel):

        def run_thread(threads: int, arguments: tuple[Any, ...]) -> None:
            thread = cuda.grid(1)
            if thread < threads:
                kernel(thread, *arguments)

        return run_thread

    program = kernel.program
    warps = kernel.warps
    if not kernel.tiling:

        def run_warp(count: int, arguments: tuple[Any, ...]) -> None:
            program(int32(cuda.blockIdx.x * warps + _warp_in_block()), *arguments)

        return run_warp

    span = kernel.tiling.span
    tile_words = kernel.tiling.tile_words
    own_words = kernel.tiling.own_words

    def run_block(count: int, arguments: tuple[Any, ...]) -> None:
        tiles = arguments[0]
        block = int32(cuda.blockIdx.x)
        in_block = _warp_in_block()
        shared = cuda.shared.array(0, kinds.uint32, alignment=16)  # the launch gives its size
        warp = int32(block * warps + in_block)
        own = int32(4 * (tile_words + in_block * own_words))
        first, stop = span(block, arguments)
        tile = int32(first)
        while tile < stop:
            source = tiles[uint32(tile)]
            word = uint32(4 * cuda.threadIdx.x)
            cuda.syncthreads()
            while word < tile_words:
                count_copy(shared)
                _copy_four(source, shared, word)
                word = uint32(word + 4 * warps * WARP)
            cuda.syncthreads()
            program(warp, tile, shared, own, shared, *arguments)  # a card counts turns in no array
            tile = int32(tile + 1)

    return run_block


def _type_on_device(context: Any, value: Any) -> Any:
    """numba.cuda compiles a step for the device only if it sees numba's own object."""
    return _usual_type(context, value.declared() if isinstance(value, Deferred) else value)


def ptx_target(capability: tuple[int, int]) -> tuple[int, int]:
    return next((target for target in _PTX_TARGETS if target <= capability), capability)


def to_ptx(kernel: Any, arguments: Any, capability: tuple[int, int]) -> str:
    """`arguments` is their numba type. The entry point is named ENTRY."""
    capability = ptx_target(capability)
    bounds = block_size(kernel), kernel.least_blocks if isinstance(kernel, WarpKernel) else 1
    card = types.SimpleNamespace(compute_capability=capability)
    # numba.cuda asks the current device for the capability of each function that a kernel calls.
    with (
        _compiling,
        mock.patch("numba.cuda.dispatcher.get_current_device", return_value=card),
        mock.patch.object(CUDATypingContext, "resolve_value_type", _type_on_device),
    ):
        ptx, _ = cuda.compile_ptx(
            _entry_point(kernel), (kinds.int64, arguments), device=False, cc=capability, launch_bounds=bounds
        )
    (name,) = re.findall(r"\.entry\s+([\w$]+)", ptx)
    return str(ptx.replace(name, ENTRY))


def tool(name: str) -> str:
    """One of the CUDA toolkit's programs: from NVIDIA's wheels, or else from PATH."""
    for wheel in installed_packages("nvidia-cuda-nv"):
        for file in wheel.files or ():
            if file.name == name:
                return str(file.locate())
    if path := shutil.which(name):
        return path
    raise ImportError(f"the CUDA toolkit's {name} is missing")


@functools.cache
def _known_cards() -> set[str]:
    with contextlib.suppress(ImportError):
        return set(re.findall(r"sm_\d+\b", subprocess.check_output([tool("ptxas"), "--help"], text=True)))
    return set()


def code_for(kernel: Any, arguments: Any, capability: tuple[int, int]) -> bytes:
    """Machine code or, for a card that ptxas does not know, PTX for its driver to compile."""
    ptx = to_ptx(kernel, arguments, capability)
    return to_cubin(ptx, capability)[0] if "sm_{}{}".format(*capability) in _known_cards() else ptx.encode()


def to_cubin(ptx: str, capability: tuple[int, int]) -> tuple[bytes, str]:
    """Machine code, and ptxas's report on it.

    A driver loads machine code from any toolkit of its major version, but no PTX that is newer than itself.
    """
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "kernel.ptx")
        cubin = Path(folder, "kernel.cubin")
        source.write_text(ptx)
        command = [tool("ptxas"), "-v", "-arch=sm_{}{}".format(*capability), str(source), "-o", str(cubin)]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise RuntimeError(done.stderr)
        return cubin.read_bytes(), done.stderr
