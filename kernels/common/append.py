"""Appending to an output that many threads may share."""

from gpublast.kernels.jit import before_compiling
from gpublast.kernels.layout import Array


def claim(count: Array, rows: int = 1) -> int:
    """Add to `count[0]` and return its old value: the first of the caller's own rows of the output.

    The count runs on past a full output, so the host can see that rows were lost and how much room they need.
    On the CPU each launch has a count of its own. kernels/cuda/compile.py gives the atomic version.
    """
    row = int(count[0])
    count[0] = row + rows
    return row


@before_compiling
def _register_claim() -> None:
    from numba.extending import overload

    overload(claim, target="cpu", strict=False, jit_options={"_nrt": False})(lambda count, rows=1: claim)
