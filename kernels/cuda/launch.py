"""Make numba.cuda kernels of the thread functions. This is the package's only import of numba.cuda."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

from numba import cuda
from numba.cuda.extending import overload
from numpy import int64

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.bits import leading_zeros, trailing_zeros

_BLOCK = 128


@overload(claim, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_claim(count: Any) -> Any:
    return lambda count: cuda.atomic.add(count, 0, 1)


@overload(leading_zeros, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_leading_zeros(bits: Any) -> Any:
    return lambda bits: int64(cuda.clz(bits))


@overload(trailing_zeros, target="cuda", strict=False)  # type: ignore[untyped-decorator]
def _compile_trailing_zeros(bits: Any) -> Any:
    return lambda bits: int64(cuda.clz(cuda.brev(bits)))


def entry_point(body: Any) -> Callable[[int, tuple[Any, ...]], None]:
    def entry(threads: int, arguments: tuple[Any, ...]) -> None:
        thread = cuda.grid(1)
        if thread < threads:
            body(thread, *arguments)

    return entry


@functools.cache
def _compiled(body: Any) -> Any:
    warnings.filterwarnings("ignore", message=".*Grid size .* will likely result in GPU under-utilization")
    return cuda.jit(entry_point(body))


def launch(body: Any, threads: int, arguments: tuple[Any, ...]) -> None:
    """Start `body(thread, *arguments)` for each thread on the default stream, which is CuPy's too."""
    _compiled(body)[-(-threads // _BLOCK), _BLOCK](threads, arguments)
