"""Run a CUDA kernel's own source without a GPU: a compiled loop takes its threads, or its warps, one at a time.

They meet only at barriers, so between those any order is one that a device might take. This takes the last first,
so that nothing downstream can lean on their order.
"""

import functools
from collections.abc import Callable
from typing import Any

from gpublast.kernels.cuda.warp import WarpKernel
from gpublast.kernels.jit import kernel_for


@functools.cache
def emulated(kernel: Any) -> Callable[[int, tuple[Any, ...]], None]:
    if not isinstance(kernel, WarpKernel):

        def run_threads(threads: int, arguments: tuple[Any, ...]) -> None:
            for thread in range(threads - 1, -1, -1):
                kernel(thread, *arguments)

        return kernel_for(kernel, run_threads)

    program, warps, tile_words = kernel.program, kernel.warps, kernel.tile_words

    def run_blocks(count: int, arguments: tuple[Any, ...]) -> None:
        tiles, blocks = arguments[0], arguments[1]
        if tiles.shape[1] != tile_words or count > len(blocks):
            raise IndexError("the tiles or the blocks do not fit the kernel")
        for block in range(count - 1, -1, -1):
            if not 0 <= blocks[block, 0] <= blocks[block, 1] <= len(tiles):
                raise IndexError("a block's tiles are out of bounds")
            for tile in range(blocks[block, 0], blocks[block, 1]):
                for warp in range((block + 1) * warps - 1, block * warps - 1, -1):
                    program(warp, tile, tiles[tile], *arguments)

    return kernel_for(program, run_blocks)
