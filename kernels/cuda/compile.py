"""Compile kernels to machine code for a card, with no driver. This is the package's only import of numba.cuda."""

import re
import threading
import types
from collections.abc import Callable
from typing import Any
from unittest import mock

from cuda.bindings import nvjitlink
from numba import cuda
from numba import types as kinds
from numba.cuda.extending import models, overload, register_model
from numpy import int32, int64, uint32

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import leading_zeros, trailing_zeros
from gpublast.kernels.cuda.lanes import WARP, LanesType
from gpublast.kernels.cuda.launch import ENTRY, block_size
from gpublast.kernels.cuda.warp import WarpKernel

_compiling = threading.Lock()


@register_model(LanesType)
class _OneLane(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.element)


@overload(claim, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_claim(count: Any) -> Any:
    return lambda count: cuda.atomic.add(count, 0, 1)


@overload(leading_zeros, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_leading_zeros(bits: Any) -> Any:
    return lambda bits: int64(cuda.clz(bits))


@overload(trailing_zeros, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_trailing_zeros(bits: Any) -> Any:
    return lambda bits: int64(cuda.clz(cuda.brev(bits)))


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
        for tile in range(blocks[block, 0], blocks[block, 1]):
            cuda.syncthreads()
            for word in range(cuda.threadIdx.x, int32(tile_words), int32(warps * WARP)):
                shared[uint32(word)] = tiles[uint32(tile), uint32(word)]
            cuda.syncthreads()
            program(uint32(block * warps + uint32(cuda.threadIdx.x) // WARP), tile, shared, *arguments)

    return run_block


def to_ptx(kernel: Any, arguments: Any, capability: tuple[int, int]) -> str:
    """`arguments` is their numba type. The entry point is named ENTRY."""
    card = types.SimpleNamespace(compute_capability=capability)
    # numba.cuda asks the current device for the capability of each function that a kernel calls.
    with _compiling, mock.patch("numba.cuda.dispatcher.get_current_device", return_value=card):
        ptx, _ = cuda.compile_ptx(
            _entry_point(kernel), (kinds.int64, arguments), device=False, cc=capability, launch_bounds=block_size(kernel)
        )
    (name,) = re.findall(r"\.entry\s+([\w$]+)", ptx)
    return str(ptx.replace(name, ENTRY))


def to_cubin(ptx: str, capability: tuple[int, int]) -> bytes:
    """A driver loads machine code from any toolkit of its major version, but no PTX that is newer than itself."""
    text, linker = ptx.encode(), nvjitlink.create(1, ["-arch=sm_{}{}".format(*capability)])
    try:
        nvjitlink.add_data(linker, nvjitlink.InputType.PTX, text, len(text), ENTRY)
        nvjitlink.complete(linker)
        cubin = bytearray(nvjitlink.get_linked_cubin_size(linker))
        nvjitlink.get_linked_cubin(linker, cubin)
    finally:
        nvjitlink.destroy(linker)
    return bytes(cubin)
