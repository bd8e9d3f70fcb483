"""Keep queries' HSPs, and make result blocks of them for any run of queries, with no Python step for each."""

import array
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.arrays import batches, gather, joined_records
from gpublast.blast.hsp_store import HspStore, allocate, release
from gpublast.blast.results import NOTES, TABLE, ResultBlock, row_ranges
from gpublast.blast.stages.query_setup import Batch
from gpublast.db.store import Store
from gpublast.kernels.layout import Array

_KINDS = TABLE, NOTES, np.dtype(np.uint8), np.dtype(np.uint8)
_SIDES = 0, 0, 1, 1  # whether each of those arrays goes by rows or by columns
_BYTES = np.array([TABLE.itemsize + NOTES.itemsize, 2])  # for a row and for a column
_FOR_A_QUERY = 64
_COPIED_AT_ONCE = 1 << 16


class _Hsps(NamedTuple):
    """The HSPs of some queries."""

    arrays: list[Array]  # the table, the notes, and the aligned letters of each side
    edges: Array  # the row and the column at which each query starts, and then those at which the last one ends

    def of(self, queries: Array) -> "_Hsps":
        return _read(
            [functools.partial(gather, each) for each in self.arrays], self.edges[queries], self.edges[queries + 1]
        )

    def followed_by(self, other: "_Hsps") -> "_Hsps":
        arrays = [joined_records(list(pair)) for pair in zip(self.arrays, other.arrays, strict=True)]
        return _Hsps(arrays, np.vstack([self.edges, other.edges[1:] + self.edges[-1]]))


def sizes_in(block: ResultBlock) -> Array:
    """Return the bytes of each query's HSPs."""
    return _sizes(np.diff(_hsps_of(block).edges, axis=0))


class KeptHsps:
    """The kept queries' HSPs move to temporary files once they are many."""

    def __init__(self, store: Store, capacity: int, first: int) -> None:
        """The queries get numbers from `first` on."""
        self._first = first
        self._store = store
        self._capacity = capacity
        self._arrays = [HspStore(kind, capacity) for kind in _KINDS]
        self._edges = array.array("q", [0, 0])

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self._arrays)

    @property
    def next_number(self) -> int:
        return self._first + len(self._edges) // 2 - 1

    def add(self, block: ResultBlock, queries: Array) -> range:
        """Keep the HSPs of these of a block's queries, counted from its first. Return the numbers that they get."""
        hsps = _hsps_of(block)
        hsps = hsps.of(queries) if len(block.queries) > 1 else hsps
        first = self.next_number
        self._edges.frombytes((hsps.edges[1:] + self._edges[-2:].tolist()).tobytes())
        for kept, new in zip(self._arrays, hsps.arrays, strict=True):
            kept.extend(new[span].copy() for span in _pieces(new))
        return range(first, first + len(queries))

    def blocks(
        self, start: int, numbers: Array, current: ResultBlock | None, batches_of: Callable[[slice], Iterator[Batch]]
    ) -> Iterator[ResultBlock]:
        """Yield the results of queries that have these numbers. A negative number counts from the end of `current`.

        `batches_of` describes any run of these queries, and counts them from `start`.
        """
        fresh = _hsps_of(current) if current else _Hsps([np.empty(0, kind) for kind in _KINDS], np.zeros((1, 2), int))
        is_kept = numbers >= 0
        extents = np.empty((len(numbers), 2), np.int64)
        extents[is_kept] = np.diff(self._spans(numbers[is_kept]), axis=0)[0]
        extents[~is_kept] = np.diff(fresh.edges, axis=0)[numbers[~is_kept]]
        for run in batches(np.append(0, _sizes(extents).cumsum()), self._capacity):
            first = run.start
            for batch in batches_of(slice(start + run.start, start + run.stop)):
                its = numbers[first : first + len(batch.ids)]
                is_large = _sizes(extents[first]) > self._capacity and its[0] >= 0
                yield self._on_disk(batch, its) if is_large else self._in_memory(batch, its, fresh)
                first += len(its)

    def _spans(self, numbers: Array) -> Array:
        """Return the edges at which these queries start, and those at which they end."""
        places = numbers - self._first
        spans: Array = np.frombuffer(self._edges, np.int64).reshape(-1, 2)[[places, places + 1]]
        return spans

    def _of(self, numbers: Array) -> _Hsps:
        return _read([functools.partial(_copy_from, each) for each in self._arrays], *self._spans(numbers))

    def _in_memory(self, batch: Batch, numbers: Array, fresh: _Hsps) -> ResultBlock:
        if numbers.min() >= 0:
            hsps = self._of(numbers)
        else:
            distinct, which = np.unique(numbers, return_inverse=True)
            hsps = fresh.of(distinct[distinct < 0] + (len(fresh.edges) - 1))
            hsps = hsps.followed_by(self._of(distinct[distinct >= 0])).of(which)
        table, notes, *letters = hsps.arrays
        owners = np.arange(len(numbers)).repeat(np.diff(hsps.edges[:, 0]))
        lengths = table["length"].astype(np.int64)
        columns = lengths.cumsum() - lengths
        queries = range(len(numbers))
        if 2 * np.count_nonzero(numbers >= 0) > len(numbers):
            batch = dataclasses.replace(batch, originals=numbers.tolist())
        return ResultBlock(batch.plan, self._store, batch, queries, owners, table, np.stack(letters), columns, notes)

    def _on_disk(self, batch: Batch, number: Array) -> ResultBlock:
        """Return the results of a lone query that has more HSPs than memory may hold."""
        starts, stops = self._spans(number)
        count, width = (stops - starts)[0].tolist()
        owners, table, columns, notes = (allocate(count, kind, True) for kind in (np.int64, TABLE, np.int64, NOTES))
        rows = allocate(2 * width, np.uint8, True).reshape(2, -1)
        for kept, side, copy in zip(self._arrays, _SIDES, [table, notes, *rows], strict=True):
            for span in _pieces(copy):
                copy[span] = kept.read(starts[:, side] + span.start, starts[:, side] + span.stop)
        column = 0
        for span in row_ranges(count):
            lengths = table["length"][span]
            owners[span] = 0
            columns[span] = column + lengths.cumsum() - lengths
            column += int(lengths.sum())
        return ResultBlock(batch.plan, self._store, batch, range(1), owners, table, rows, columns, notes)


def _hsps_of(block: ResultBlock) -> _Hsps:
    edges = np.zeros((len(block.bounds), 2), np.int64)
    edges[:, 0] = block.bounds
    letters = block.rows[:, :0]
    if block.rows.size and len(block.table):
        letters = block.rows[:, block.columns[0] : block.columns[-1] + block.table["length"][-1]]
        starts = block.columns.take(edges[:, 0], mode="clip") - block.columns[0]
        edges[:, 1] = np.where(edges[:, 0] < len(block.table), starts, letters.shape[1])
    return _Hsps([block.table, block.notes, *letters], edges)


def _read(readers: list[Callable[[Array, Array], Array]], starts: Array, stops: Array) -> _Hsps:
    """Read the queries that lie between these edges. Neighbours are read as one."""
    edges = np.zeros((len(starts) + 1, 2), np.int64)
    edges[1:] = (stops - starts).cumsum(axis=0)
    is_apart = np.ones(len(edges), bool)
    is_apart[1:-1] = starts[1:, 0] != stops[:-1, 0]
    starts = starts[is_apart[:-1]]
    stops = stops[is_apart[1:]]
    return _Hsps([read(starts[:, side], stops[:, side]) for read, side in zip(readers, _SIDES, strict=True)], edges)


def _copy_from(kept: HspStore, starts: Array, stops: Array) -> Array:
    """A store gives a single range as a view, but a user may write to a result's table."""
    records = kept.read(starts, stops)
    return joined_records([records]) if len(starts) == 1 else records


def _sizes(extents: Array) -> Array:
    """Return the bytes of queries that have so many rows and columns."""
    sizes: Array = extents @ _BYTES + _FOR_A_QUERY
    return sizes


def _pieces(records: Array) -> Iterator[slice]:
    """Cut an array that may be on disk. Its pages leave memory after each piece."""
    size = _COPIED_AT_ONCE * TABLE.itemsize // records.itemsize
    for start, stop in itertools.pairwise([*range(0, len(records), size), len(records)]):
        if start:
            release()
        yield slice(start, stop)
