"""A stable sort of 64-bit items by their upper halves, least significant digit first. Exact.

It makes one round for each 11 bits of the keys' range, and items with equal keys keep their order.
"""

import numpy as np

from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import Array

_MOST_BITS = 11


def sort_by_upper(items: Array, spare: Array, low: int, high: int) -> Array:
    """Sort items whose upper halves lie from `low` to `high`. The result is in one of the two arrays."""
    bits, spare = (high - low - 1).bit_length(), spare[: len(items)]
    rounds = -(-bits // _MOST_BITS)
    for done in range(rounds):
        width = -(-bits // rounds)
        _distribute(items, low << 32, 32 + done * width, np.zeros(1 << width, np.int64), spare)
        items, spare = spare, items
    return items


@kernel
def _distribute(items: Array, least: int, shift: int, places: Array, out: Array) -> None:
    mask, total = len(places) - 1, 0
    for row in range(len(items)):
        places[np.uint64(items[row] - least >> shift & mask)] += 1
    for digit in range(len(places)):
        places[digit], total = total, total + places[digit]
    for row in range(len(items)):
        slot = np.uint64(items[row] - least >> shift & mask)
        out[np.uint64(places[slot])] = items[row]
        places[slot] += 1
