"""The store that every stage keeps its HSPs in. It lives in memory while they are few, and on disk once they are many.

A stage reads a store in blocks, so it is written once for both cases: in memory, there is a single block.
The temporary files have no names, so none is left behind.
"""

import contextlib
import itertools
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from gpublast.arrays import gather, joined_records
from gpublast.kernels.cpu.util.order import order_by
from gpublast.kernels.layout import Array

SortKeys = Callable[[Array], Sequence[Array]]

_LONGEST_BLOCK = 1 << 18  # records
_PAGES_IN_A_BLOCK = 256
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_maps_lock = threading.Lock()  # one thread may release the pages while another allocates


class HspStore:
    """Records in the order in which they were added. They move to a file once they pass `capacity` bytes."""

    def __init__(self, dtype: DTypeLike, capacity: int, blocks: Iterable[Array] = ()) -> None:
        self.dtype = np.dtype(dtype)
        self.capacity = capacity
        self._count = 0
        self._parts: list[Array] = []
        self._file: IO[bytes] | None = None
        self.extend(blocks)

    def __len__(self) -> int:
        return self._count

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's worker sends the records, and not its file."""
        return HspStore, (self.dtype, self.capacity, list(self.blocks()))

    @property
    def nbytes(self) -> int:
        return self._count * self.dtype.itemsize

    @property
    def is_on_disk(self) -> bool:
        return self._file is not None

    @property
    def block_size(self) -> int:
        """The most records in a block that is read from disk."""
        return max(min(self.capacity // self.dtype.itemsize, _LONGEST_BLOCK), 1)

    def add(self, records: Array) -> None:
        """The store may keep this very array, so the caller must not change it afterwards."""
        if not len(records):
            return
        self._parts.append(records)
        self._count += len(records)
        if self.nbytes > self.capacity:
            self._write_parts()

    def extend(self, blocks: Iterable[Array]) -> None:
        for block in blocks:
            self.add(block)

    def holding(self, blocks: Iterable[Array] = ()) -> "HspStore":
        """Return a new store of the same type and capacity, with these records."""
        return HspStore(self.dtype, self.capacity, blocks)

    def where(self, is_kept: Callable[[Array], Array]) -> "HspStore":
        """Return a new store of the records for which the function, given a block, returns true."""
        return self.holding(only(block, is_kept(block)) for block in self.blocks())

    def blocks(self) -> Iterator[Array]:
        """Yield the records in blocks that are not empty. One from memory is the store's own array."""
        size = self.block_size if self.is_on_disk else max(self._count, 1)
        for start in range(0, self._count, size):
            yield self.read(np.array([start]), np.array([min(start + size, self._count)]))

    def whole(self) -> Array:
        """Return all the records in memory, for a caller that knows that they fit."""
        return self.read(np.array([0]), np.array([self._count]))

    def read(self, starts: Array, stops: Array) -> Array:
        """Return these ranges of records, end to end."""
        if self._file is None:
            return gather(self._in_one_part(), starts, stops) if self._parts else np.empty(0, self.dtype)
        size = self.dtype.itemsize
        descriptors = itertools.repeat(self._file.fileno())
        parts = map(os.pread, descriptors, ((stops - starts) * size).tolist(), (starts * size).tolist())
        return np.frombuffer(bytearray().join(parts), self.dtype)

    def read_into(self, starts: Array, stops: Array, out: Array) -> None:
        """Fill an array with these ranges of records, end to end."""
        if self._parts:
            gather(self._in_one_part(), starts, stops, out)
        else:
            out[:] = self.read(starts, stops)

    def sorted_by(self, keys: SortKeys) -> Iterator[Array]:
        """Yield the records in blocks, in ascending order of these keys. The sort is stable."""
        runs = (block.take(order_by(*keys(block))) for block in self.blocks())
        return _merged_runs(self.holding(runs), keys) if self.is_on_disk else runs

    def in_whole_groups(self, group_of: Callable[[Array], Array]) -> Iterator[list[Array]]:
        """Yield blocks that divide no group. Each comes as a list of its parts, since one group may be very large."""
        if not self.is_on_disk:
            return ([block] for block in self.blocks())
        return _regrouped(self.sorted_by(lambda block: [group_of(block)]), group_of)

    def _in_one_part(self) -> Array:
        if len(self._parts) > 1:
            self._parts = [joined_records(self._parts)]
        return self._parts[0]

    def _write_parts(self) -> None:
        with _advising():
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0, prefix="gpublast-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            for part in self._parts:
                rest = np.ascontiguousarray(part).view(np.uint8).data
                while rest:
                    rest = rest[self._file.write(rest) :]
        self._parts = []


def only(records: Array, is_kept: Array) -> Array:
    """Return the records that are kept, which may be the array itself."""
    return records if is_kept.all() else records.compress(is_kept)


def _merged_runs(runs: HspStore, keys: SortKeys) -> Iterator[Array]:
    """Merge a store whose blocks are each sorted, while holding about one block, and one page of each.

    The pages of all the blocks are read in the order of their first records. So everything that sorts before the next
    page's first record has been read, and can be handed on.
    """
    page = -(-runs.block_size // _PAGES_IN_A_BLOCK)
    starts = (np.arange(0, len(runs), runs.block_size)[:, None] + np.arange(0, runs.block_size, page)).ravel()
    starts = starts[starts < len(runs)]
    stops = np.append(starts[1:], len(runs))
    heads = runs.read(starts, starts + 1)
    turns = order_by(*keys(heads))
    pages_at_once = -(-runs.block_size // page // 4)
    held = heads[:0]
    places = starts[:0]  # of the held records in the store, which settle ties
    for at in range(0, len(turns), pages_at_once):
        pages = turns[at : at + pages_at_once]
        following = turns[at + pages_at_once : at + pages_at_once + 1]
        held = joined_records([held, runs.read(starts[pages], stops[pages]), heads[following]])
        places = np.concatenate([places, *map(np.arange, starts[pages], stops[pages]), starts[following]])
        order = order_by(*keys(held), places)
        ready = int(order.argmax()) if len(following) else len(order)
        if ready:
            yield held.take(order[:ready])
        held = held.take(order[ready + 1 :])
        places = places[order[ready + 1 :]]


def _regrouped(blocks: Iterable[Array], group_of: Callable[[Array], Array]) -> Iterator[list[Array]]:
    """The blocks are sorted by group."""
    waiting: list[Array] = []
    for block in blocks:
        groups = group_of(block)
        if waiting and group_of(waiting[-1][-1:])[0] != groups[0]:
            yield waiting
            waiting = []
        last_start = int(groups.searchsorted(groups[-1]))
        if last_start:
            yield [*waiting, block[:last_start]]
            waiting = []
        waiting.append(block[last_start:])
    if waiting:
        yield waiting


def allocate(count: int, dtype: DTypeLike, is_on_disk: bool) -> Array:
    """Return an empty array. If it is on disk, its pages are in memory only from their use until the next `release`."""
    if not is_on_disk:
        return np.empty(count, dtype)
    size = max(count * np.dtype(dtype).itemsize, 1)
    with _advising(), tempfile.TemporaryFile(prefix="gpublast-") as file:
        if hasattr(os, "posix_fallocate"):  # or else a full disk would be a bus error
            os.posix_fallocate(file.fileno(), 0, size)
        file.truncate(size)
        pages = mmap.mmap(file.fileno(), size)
    with _maps_lock:
        _maps.add(pages)
    return np.frombuffer(pages, dtype, count)


def release() -> None:
    """Take the pages of every array that is on disk out of memory."""
    with _maps_lock:
        maps = list(_maps)
    for pages in maps:
        pages.madvise(mmap.MADV_DONTNEED)


@contextlib.contextmanager
def _advising() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "set TMPDIR to a folder with room, or raise the memory limit"
        raise OSError(error.errno, f"{error.strerror}; {advice}", "a temporary file of hits") from None
