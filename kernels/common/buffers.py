"""Running a kernel whose output has no size known in advance."""

from collections.abc import Callable

from gpublast.kernels.layout import Array


def until_it_fits(run: Callable[[int], tuple[Array, int]], capacity: int) -> Array:
    """Call `run(capacity)`, which returns an output of that many rows and the rows it needed, until none is lost."""
    while True:
        output, needed = run(capacity)
        if needed <= capacity:
            return output[:needed]
        capacity = needed
