"""Arrays in temporary files, for the HSPs of a query that has more than memory may hold. The files have no names."""

import contextlib
import itertools
import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike

from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import Array

_LONGEST_RUN = 1 << 20
_PAGES_IN_A_RUN = 256
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


class SpillFile:
    """Records that are added at the end, and read by range."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self.count = np.dtype(dtype), 0
        with _advising():
            self._file = tempfile.TemporaryFile(buffering=0, prefix="gpublast-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, records: Array) -> None:
        rest = np.ascontiguousarray(records).reshape(-1).view(np.uint8).data
        with _advising():
            while rest:
                rest = rest[self._file.write(rest) :]
        self.count += len(records)

    def read(self, starts: Array, stops: Array) -> Array:
        """These ranges, end to end. It cannot be changed."""
        size, file = self._dtype.itemsize, itertools.repeat(self._file.fileno())
        parts = map(os.pread, file, ((stops - starts) * size).tolist(), (starts * size).tolist())
        return np.frombuffer(b"".join(parts), self._dtype)

    def whole(self) -> Array:
        """All its records, which take memory only once they are used."""
        return np.frombuffer(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_COPY), self._dtype)

    def blocks(self, most: int) -> Iterator[Array]:
        for start in range(0, self.count, size := min(most, _LONGEST_RUN)):
            yield self.read(np.array([start]), np.array([start + size]))


def parked(records: Array, most: int) -> Array:
    """The same records, for a wait. If they have more than so many bytes, it is in a file."""
    if records.nbytes <= most:
        return records
    (pile := SpillFile(records.dtype)).add(records)
    return pile.whole()


def in_order(blocks: Iterable[Array], keys: Callable[[Array], Sequence[Array]], most: int) -> Iterator[Array]:
    """A stable sort, in blocks, that holds about `most` records at a time, and a page of each of the given blocks.

    Each block is sorted into a run of pages. The pages of all runs are then read in the order of their first records,
    so all that sorts before the next page's first record has been read.
    """
    runs, firsts, most = None, [], min(most, _LONGEST_RUN)
    page = -(-most // _PAGES_IN_A_RUN)
    for block in filter(len, blocks):
        runs, block = runs or SpillFile(block.dtype), block.take(order_by(*keys(block)))
        firsts.append(np.arange(runs.count, runs.count + len(block), page))
        runs.add(block)
    if runs is None:
        return
    starts = np.concatenate(firsts)
    stops, heads = np.append(starts[1:], runs.count), runs.read(starts, starts + 1)
    turns, held, places, step = order_by(*keys(heads)), heads[:0], starts[:0], -(-most // page // 4)
    for at in range(0, len(turns), step):
        pages, following = turns[at : at + step], turns[at + step : at + step + 1]
        held = np.concatenate([held, runs.read(starts[pages], stops[pages]), heads[following]], dtype=held.dtype)
        places = np.concatenate([places, *map(np.arange, starts[pages], stops[pages]), starts[following]])
        order = order_by(*keys(held), places)
        ready = int(order.argmax()) if len(following) else len(order)
        yield held.take(order[:ready])
        held, places = held.take(order[ready + 1 :]), places[order[ready + 1 :]]


def mapped(count: int, dtype: DTypeLike) -> Array:
    """An empty array whose pages are in memory only from their use until the next `release`."""
    size = max(count * np.dtype(dtype).itemsize, 1)
    with _advising(), tempfile.TemporaryFile(prefix="gpublast-") as file:
        if hasattr(os, "posix_fallocate"):  # or else a full disk would be a bus error
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        _maps.add(pages := mmap.mmap(file.fileno(), size))
    return np.frombuffer(pages, dtype, count)


def release() -> None:
    for pages in list(_maps):
        pages.madvise(mmap.MADV_DONTNEED)


@contextlib.contextmanager
def _advising() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "set TMPDIR to a folder with room, or raise the memory limit"
        raise OSError(error.errno, f"{error.strerror}; {advice}", "a temporary file of hits") from None
