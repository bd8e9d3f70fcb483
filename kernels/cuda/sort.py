"""Sort rows of numbers on a CUDA device.

Recurrence  A merge sort. Each launch makes sorted runs four times as long as those that it is given.
Layout      A thread takes one row, and finds its place by a binary search in each of the other three runs. Neighbouring
            rows take nearly the same way through those, so most of their loads are shared.
Range       Under 2^31 rows of int32. The time does not depend on their values.
Result      Exact, and stable.
"""

from numpy import int32

from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import Array

WAYS = 4


@inline
def _precedes(rows: Array, a: int, b: int, keys: Array) -> bool:
    for key in range(len(keys)):
        column = uint64(keys[key, 0])
        divisor = keys[key, 1]
        first = rows[uint64(a), column]
        second = rows[uint64(b), column]
        if divisor > 1:
            first = int32(first // divisor)
            second = int32(second // divisor)
        if first != second:
            return bool((first < second) == (divisor > 0))
    return a < b


@inline
def merge_runs(row: int, rows: Array, keys: Array, run: int, merged: Array) -> None:
    """A row of `keys` has a column to sort by, and what to divide it by first. A divisor of -1 sorts downward."""
    first = row // (WAYS * run) * (WAYS * run)
    place = first
    for start in range(first, min(first + WAYS * run, len(rows)), run):
        low = start
        high = min(start + run, len(rows))
        if low <= row < high:
            low = high = row
        while low < high:
            middle = low + high >> 1
            if _precedes(rows, middle, row, keys):
                low = middle + 1
            else:
                high = middle
        place += low - start
    for column in range(rows.shape[1]):
        merged[place, column] = rows[row, column]
