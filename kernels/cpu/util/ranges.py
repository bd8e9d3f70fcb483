"""Copy many ranges of an array, end to end, in one call.

NumPy takes a Python object for each range, and gives up the GIL for each long one. Beside many threads, winning it back
takes far longer than the copy does.
Range       Any. Every range is checked.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.jit import kernel, uint64
from gpublast.kernels.layout import Array


def copy_ranges(source: Array, starts: Array, stops: Array, out: Array) -> None:
    """Fill `out` with these ranges of the source. Both are contiguous, of one dimension and of the same type."""
    data = source.view(np.uint8)
    data.flags.writeable = False
    if not _copy_ranges(data, _as_places(starts), _as_places(stops), source.itemsize, out.view(np.uint8)):
        raise IndexError("the ranges do not lie within their array, or do not fill the other")


def _as_places(numbers: Array) -> Array:
    """Return them as one type of array, so that one kernel serves every caller."""
    places = np.ascontiguousarray(numbers, np.int64).view()
    places.flags.writeable = False
    return places


@kernel
def _copy_ranges(source: Array, starts: Array, stops: Array, size: int, out: Array) -> bool:
    at = 0
    for number in range(len(starts)):
        start = starts[number] * size
        count = stops[number] * size - start
        if count and not (start >= 0 and 0 < count <= min(len(source) - start, len(out) - at)):
            return False
        for byte in range(count):
            out[uint64(at + byte)] = source[uint64(start + byte)]
        at += count
    return at == len(out)
