"""Each query's highest numbers so far, of which it keeps a fixed count. Exact.

Layout      A query has a heap of its numbers, negated, so the lowest one is first.
"""

import numpy as np

from gpublast.kernels.cpu.util.heap import replace_top
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import Array


class BestLists:
    def __init__(self, least: Array, size: int) -> None:
        """Each query's list starts full of its entry of `least`, which a number must pass to be kept."""
        self._least = least.astype(np.int64)
        self._heaps = np.zeros((len(least), size), np.int64)  # a page takes no memory until it is written
        raised = np.flatnonzero(least)
        self._heaps[raised] = -self._least[raised, None]

    @property
    def lowest(self) -> Array:
        return -self._heaps[:, 0]

    def offer(self, queries: Array, numbers: Array) -> None:
        _offer(self._heaps, np.array(queries, np.int64), np.array(numbers, np.int64))

    def kept(self) -> tuple[Array, Array]:
        """Return the queries and the numbers that were offered and are kept."""
        queries, places = np.nonzero(-self._heaps > self._least[:, None])
        return queries, -self._heaps[queries, places]


@kernel
def _offer(heaps: Array, queries: Array, numbers: Array) -> None:
    for at in range(len(queries)):
        if -numbers[at] < heaps[queries[at], 0]:
            replace_top(heaps[queries[at]], -numbers[at])
