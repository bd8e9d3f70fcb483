"""Read ahead in the queries, to learn which will come again. Only their results are worth keeping."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpublast.kernels.layout import Array

_MOST_LETTERS = 1 << 28  # that are read ahead, so that the first results of a huge file do not wait for its end


class Forecast:
    """It holds only hashes. A wrong forecast costs time or room, and never changes a result."""

    def __init__(self, blocks: Iterator[tuple[list[bytes], int]], first: int, most_queries: int) -> None:
        """Each block is some queries' keys, and how many letters they have. The first query has the number `first`."""
        self._blocks = blocks
        self._most_queries = most_queries
        self._read = first  # the number of the next query to be read
        self._renewal = first  # more is read once the search has come so far
        self._hashes = np.empty(0, np.int64)  # in ascending order
        self._numbers = np.empty(0, np.int64)  # of their queries, ascending where the hashes are equal

    def recur(self, keys: list[bytes], since: int) -> Array:
        """Say which of these keys a query has whose number is `since` or more."""
        while since >= self._renewal:
            self._read_on(since)
        if not len(self._hashes):
            return np.zeros(len(keys), bool)
        hashes = _hashes_of(keys)
        last = self._hashes.searchsorted(hashes, "right") - 1
        recur: Array = (self._hashes[last] == hashes) & (self._numbers[last] >= since)
        return recur

    def _read_on(self, since: int) -> None:
        first = self._read
        is_ahead = self._numbers >= since
        parts = [self._hashes[is_ahead]]
        letters = 0
        self._renewal = np.iinfo(np.int64).max
        for keys, size in self._blocks:
            parts.append(_hashes_of(keys))
            self._read += len(keys)
            letters += size
            if self._read - first >= self._most_queries // 2 or letters >= _MOST_LETTERS // 2:
                self._renewal = first
                break
        hashes = np.concatenate(parts)
        order = hashes.argsort(kind="stable")
        self._hashes = hashes[order]
        self._numbers = np.append(self._numbers[is_ahead], np.arange(first, self._read))[order]


def _hashes_of(keys: Iterable[bytes]) -> Array:
    return np.fromiter(map(hash, keys), np.int64)
