"""Compile kernels to machine code for a card, with no driver. This is the package's only import of numba.cuda."""

import re
import subprocess
import tempfile
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from cuda.pathfinder import find_nvidia_binary_utility
from llvmlite import ir
from numba import cuda
from numba import types as kinds
from numba.cuda.extending import models, overload, register_model
from numba.cuda.target import CUDATypingContext
from numpy import int32, int64, uint32

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import count_ones, leading_zeros, trailing_zeros
from gpublast.kernels.cuda.lanes import I32, WARP, Emitter, LanesType, primitive
from gpublast.kernels.cuda.launch import ENTRY, block_size
from gpublast.kernels.cuda.warp import WarpKernel
from gpublast.kernels.jit import Deferred

_compiling = threading.Lock()
_usual_type = CUDATypingContext.resolve_value_type


@register_model(LanesType)
class _OneLane(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.element)


@overload(claim, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_claim(count: Any) -> Any:
    return lambda count: cuda.atomic.add(count, 0, 1)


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


def _entry_point(kernel: Any) -> Callable[[int, tuple[Any, ...]], None]:
    if not isinstance(kernel, WarpKernel):

        def run_thread(threads: int, arguments: tuple[Any, ...]) -> None:
            thread = cuda.grid(1)
            if thread < threads:
                kernel(thread, *arguments)

        return run_thread

    program, warps, tile_words = kernel.program, kernel.warps, kernel.tile_words

    def run_block(count: int, arguments: tuple[Any, ...]) -> None:
        tiles, blocks, block = arguments[0], arguments[1], uint32(cuda.blockIdx.x)
        shared = cuda.shared.array(tile_words, kinds.uint32, alignment=16)
        # The shuffle tells the compiler that the lanes agree, so that it does not guard against their diverging.
        warp = uint32(block * warps + cuda.shfl_sync(-1, int32(cuda.threadIdx.x // WARP), 0))
        tile, stop = blocks[block, 0], blocks[block, 1]
        while tile < stop:
            source, word = tiles[uint32(tile)], uint32(4 * cuda.threadIdx.x)
            cuda.syncthreads()
            while word < tile_words:
                _copy_four(source, shared, word)
                word = uint32(word + 4 * warps * WARP)
            cuda.syncthreads()
            program(warp, tile, shared, *arguments)
            tile = int32(tile + 1)

    return run_block


def _type_on_device(context: Any, value: Any) -> Any:
    """numba.cuda compiles a step for the device only if it sees numba's own object."""
    return _usual_type(context, value.declared() if isinstance(value, Deferred) else value)


def to_ptx(kernel: Any, arguments: Any, capability: tuple[int, int]) -> str:
    """`arguments` is their numba type. The entry point is named ENTRY."""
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
    """One of the CUDA toolkit's programs."""
    if (path := find_nvidia_binary_utility(name)) is None:
        raise ImportError(f"the CUDA toolkit's {name} is missing")
    return str(path)


def to_cubin(ptx: str, capability: tuple[int, int]) -> tuple[bytes, str]:
    """Machine code, and ptxas's report on it.

    A driver loads machine code from any toolkit of its major version, but no PTX that is newer than itself.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, cubin = Path(folder, "kernel.ptx"), Path(folder, "kernel.cubin")
        source.write_text(ptx)
        command = [tool("ptxas"), "-v", "-arch=sm_{}{}".format(*capability), str(source), "-o", str(cubin)]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise RuntimeError(done.stderr)
        return cubin.read_bytes(), done.stderr
