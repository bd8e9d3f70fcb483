"""A stable sort of 64-bit items by their upper halves, or by both, least significant digit first. Exact.

It makes one round for each 11 bits of the keys' range, and items with equal keys keep their order.
"""

import numpy as np

from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import Array

_MOST_BITS = 11


def sort_by_upper(items: Array, spare: Array, low: int, high: int) -> Array:
    """Sort items whose upper halves lie from `low` to `high`. The result is in one of the two arrays."""
    return _sort(items, spare[: len(items)], low << 32, 32, (high - low - 1).bit_length())[0]


def sort_by_halves(items: Array, low: int, high: int, lower_limit: int) -> Array:
    """The same, and then by their lower halves, which are below the limit. `items` is overwritten."""
    return sort_by_upper(*_sort(items, np.empty_like(items), 0, 0, lower_limit.bit_length()), low, high)


def _sort(items: Array, spare: Array, least: int, shift: int, bits: int) -> tuple[Array, Array]:
    rounds = -(-bits // _MOST_BITS)
    for done in range(rounds):
        width = -(-bits // rounds)
        _distribute(items, least, shift + done * width, np.zeros(1 << width, np.int64), spare)
        items, spare = spare, items
    return items, spare


@kernel
def _distribute(items: Array, least: int, shift: int, places: Array, out: Array) -> None:
    mask = len(places) - 1
    total = 0
    for row in range(len(items)):
        places[np.uint64(items[row] - least >> shift & mask)] += 1
    for digit in range(len(places)):
        places[digit], total = total, total + places[digit]
    for row in range(len(items)):
        slot = np.uint64(items[row] - least >> shift & mask)
        out[np.uint64(places[slot])] = items[row]
        places[slot] += 1
