"""Run a CUDA kernel's own source without a GPU: a compiled loop takes its threads, or its warps, one at a time.

They meet only at barriers, so between those any order is one that a device might take. This takes the last first,
so that nothing downstream can lean on their order.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpublast.kernels.cuda.lanes import WARP
from gpublast.kernels.cuda.warp import EVENTS, Tiling, WarpKernel, count_copy
from gpublast.kernels.jit import kernel_for
from gpublast.kernels.layout import Array

_RUBBISH = 0x95959595


def emulate(kernel: Any, count: int, arguments: tuple[Any, ...]) -> Array:
    """Run so many threads, or a warp kernel's blocks. Returns how often each counted turn followed each other."""
    turns = np.zeros((EVENTS + 1, EVENTS), np.int64)
    turns[EVENTS, 0] = EVENTS - 1
    if not isinstance(kernel, WarpKernel):
        _each_in_turn(kernel)(count, arguments)
    elif tiling := kernel.tiling:
        shared = np.empty(tiling.tile_words + tiling.own_words, np.uint32)
        _blocks_in_turn(kernel.program, kernel.warps, tiling)(count, shared, turns, arguments)
    else:
        _each_in_turn(kernel.program)(count * kernel.warps, arguments)
    return turns[:EVENTS]


@functools.cache
def _each_in_turn(function: Any) -> Callable[[int, tuple[Any, ...]], None]:
    def run_threads(threads: int, arguments: tuple[Any, ...]) -> None:
        for thread in range(threads - 1, -1, -1):
            function(thread, *arguments)

    return kernel_for(function, run_threads)


@functools.cache
def _blocks_in_turn(program: Any, warps: int, tiling: Tiling) -> Callable[..., None]:
    span = tiling.span
    tile_words = tiling.tile_words

    def run_blocks(count: int, shared: Array, turns: Array, arguments: tuple[Any, ...]) -> None:
        """Shared memory has the tile and one warp's own part, so a warp cannot reach another's."""
        tiles = arguments[0]
        if tiles.shape[1] != tile_words:
            raise IndexError("the tiles do not fit the kernel")
        for block in range(count - 1, -1, -1):
            first, stop = span(block, arguments)
            if first < stop and not 0 <= first < stop <= len(tiles):
                raise IndexError("a block's tiles are out of bounds")
            for tile in range(first, stop):
                for word in range(tile_words):
                    shared[word] = tiles[tile, word]
                for warp in range((block + 1) * warps - 1, block * warps - 1, -1):
                    for _ in range(0, tile_words, 4 * warps * WARP):
                        count_copy(turns)
                    for word in range(tile_words, len(shared)):
                        shared[word] = _RUBBISH
                    program(warp, tile, shared, 4 * tile_words, turns, *arguments)

    return kernel_for(program, run_blocks)
