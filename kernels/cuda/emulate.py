"""Run a CUDA kernel's own source without a GPU: a compiled loop takes its threads one at a time.

The kernels have no barriers, so any order of threads is one that a device might take. This takes the last first,
so that nothing downstream can lean on their order.
"""

import functools
from collections.abc import Callable
from typing import Any

from gpublast.kernels.jit import kernel_for


@functools.cache
def emulated(body: Any) -> Callable[[int, tuple[Any, ...]], None]:
    def launch(threads: int, arguments: tuple[Any, ...]) -> None:
        for thread in range(threads - 1, -1, -1):
            body(thread, *arguments)

    return kernel_for(body, launch)
