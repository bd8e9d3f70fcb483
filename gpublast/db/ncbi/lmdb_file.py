"""Read the tables of an LMDB file, as BLAST+ writes them, checking every page that is read.

LMDB's own library trusts its pages, and a damaged one makes it fault or answer wrongly. Here the pages of a tree's
level are copied and parsed together, so a long list of keys costs little more than the leaves that hold them.

A page starts with its number, its kind, and the two ends of its free space. Then come the places of its nodes, in the
order of their keys. A node has four 16-bit words (two of a size or page number, its flags, its key's size), the key
and the value. The values of a repeated key lie in a small page within the node, or in a tree of their own.
"""

import bisect
import contextlib
import functools
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.arrays import ascending, spread, strings_at
from gpublast.db.hdf5.manifest import damaged
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

_MAGIC = 0xBEEFC0DE, 1
_META = struct.Struct("<16x2I16xI44x48sQQ")  # the magic, the version, a page's size, the main table, last page, commit
_TABLE = struct.Struct("<6xH24xQQ")  # its depth, its entries and its root
_HEAD = struct.Struct("<Q4H")
_BRANCH, _LEAF, _FIXED_LEAF = 0x01, 0x02, 0x22  # kinds of page
_KIND = 0x2F
_OWN_TREE, _REPEATED = 0x02, 0x04  # flags of a node
_NODE = 8
_NODE_HEAD = struct.Struct("<IHH")
_FEW = 4  # keys, which are first looked for one by one
_LONGEST_KEY = 511
_DEEPEST = 16
_BYTES_AT_ONCE = 1 << 20


class Table(NamedTuple):
    depth: int
    entries: int
    root: int


class Rows(NamedTuple):
    """Entries of a table whose values are numbers."""

    places: Array  # of the keys that were looked for, or -1 for an entry that lies beside one that is absent
    keys: Array
    values: Array


class _Pages(NamedTuple):
    """Some pages of one level, in order. Each holds the keys from its `low` to its `high`, and b"" sets no limit."""

    numbers: Array
    lows: Array
    highs: Array


class _Nodes(NamedTuple):
    data: Array  # the pages, end to end
    firsts: Array  # each page's first node, and then their total
    keys: Array
    flags: Array
    sizes: Array  # of a leaf's values; in a branch, with the flags, a page's number
    values: Array  # where they start in `data`


@contextlib.contextmanager
def open_lmdb(path: Path) -> Iterator["LmdbFile"]:
    try:
        with open(path, "rb", buffering=0) as file:
            yield LmdbFile(path, file.fileno())
    except OSError as error:
        raise DatabaseError(f"{path}: {error.strerror}") from None


class LmdbFile:
    def __init__(self, path: Path, descriptor: int) -> None:
        self.path = path
        self._descriptor = descriptor
        first = self._meta(0)
        self._page = first[0]
        older, newer = sorted([first, second := self._meta(self._page)], key=lambda meta: meta[3])
        _, main, self._last, commit = newer
        if second[0] != self._page or commit != older[3] + 1 or first[3] % 2 or self._last < older[2]:
            raise damaged(path, "its two heads do not agree")
        if os.fstat(descriptor).st_size < (self._last + 1) * self._page:
            raise damaged(path, "it has been cut short")
        self._main = Table(*_TABLE.unpack(main))

    def _meta(self, place: int) -> tuple[int, bytes, int, int]:
        fields = _META.unpack(os.pread(self._descriptor, _META.size, place).ljust(_META.size))
        if fields[:2] != _MAGIC or fields[2] not in (4096, 8192, 16384, 32768):
            raise damaged(self.path, "it is no LMDB file")
        return fields[2:]

    def table(self, name: str) -> Table:
        if len(record := self._probe(self._main, name.encode())) != _TABLE.size:
            raise damaged(self.path, f"it has no table {name}")
        return Table(*_TABLE.unpack(record))

    def _probe(self, table: Table, key: bytes) -> bytes:
        """Return a key's only value, or nothing. This is quick and checks little, so nothing does not mean absent."""
        number = table.root
        try:
            for depth in range(min(table.depth, _DEEPEST), 0, -1):
                page = os.pread(self._descriptor, self._page, min(number, self._last + 1) * self._page)
                places = struct.unpack_from(f"<{(_HEAD.unpack_from(page)[3] - _HEAD.size) // 2}H", page, _HEAD.size)
                place = places[bisect.bisect(places, key, lo=1, key=functools.partial(_key_at, page)) - 1]
                size, flags, key_size = _NODE_HEAD.unpack_from(page, place)
                number = size | flags << 32
                if depth == 1 and not flags & _REPEATED and _key_at(page, place) == key:
                    return page[place + _NODE + key_size :][:size]
        except (struct.error, IndexError):
            pass
        return b""

    def items(self, table: Table) -> list[tuple[bytes, bytes]]:
        """Return all of a small table. Keys lose the zero bytes at their ends."""
        return [
            (key, nodes.data[start : start + size].tobytes())
            for nodes, *_ in self._leaves(table, None)
            for key, start, size in zip(nodes.keys.tolist(), nodes.values.tolist(), nodes.sizes.tolist(), strict=True)
        ]

    def scan(self, table: Table, kind: str) -> Iterator[Rows]:
        """Yield all of a table whose values are numbers of this NumPy type."""
        entries = 0
        for nodes, *_ in self._leaves(table, None):
            everything = np.arange(len(nodes.keys))
            rows = self._rows(nodes, everything, everything, kind)
            entries += len(rows.keys)
            yield rows
        if entries != table.entries:
            raise damaged(self.path, f"a table has {entries:,} entries, not {table.entries:,}")

    def find(self, table: Table, keys: Array, kind: str) -> Iterator[Rows]:
        """Yield the entries with these keys, which are in ascending order.

        The file has no checksums, and a damaged key hides its entry. So the entries on both sides of each absent key
        are yielded too, for the caller to confirm.
        """
        values = [self._probe(table, key) for key in keys.tolist()] if len(keys) <= _FEW else []
        if {len(value) for value in values} == {np.dtype(kind).itemsize}:
            yield Rows(np.arange(len(keys)), keys, np.frombuffer(b"".join(values), kind).astype(np.int64))
            return
        limits = []
        for nodes, pages, part in self._leaves(table, keys):
            wanted = keys[part]
            at = nodes.keys.searchsorted(wanted)
            is_found = nodes.keys.take(at, mode="clip") == wanted
            places = np.flatnonzero(is_found) + part.start
            taken = at[is_found]
            if not is_found.all():
                owners = pages.lows.searchsorted(wanted[~is_found], "right") - 1
                at = at[~is_found]
                is_last = at == nodes.firsts[owners + 1]
                limits.append(pages.highs[ascending(owners[is_last])])
                beside = ascending(np.concatenate([at[at > 0] - 1, at[~is_last]]))
                places = np.append(places, np.full(len(beside), -1))
                taken = np.append(taken, beside)
            yield self._rows(nodes, places, taken, kind)
        if limits and len(following := (joined := np.concatenate(limits))[joined != b""]):
            for _ in self._leaves(table, following):  # which checks that each of these does start the next leaf
                pass

    def _leaves(self, table: Table, keys: Array | None) -> Iterator[tuple[_Nodes, _Pages, slice]]:
        """Yield the leaves that would hold these keys, or else all, some at a time and with their share of the keys."""
        if not 0 < table.depth <= _DEEPEST or table.root > self._last:
            raise damaged(self.path, "a table has no root")
        root = _Pages(np.array([table.root]), np.zeros(1, "S1"), np.zeros(1, "S1"))
        return self._below(root, table.depth, keys, slice(0, 0 if keys is None else len(keys)))

    def _below(
        self, pages: _Pages, depth: int, keys: Array | None, part: slice
    ) -> Iterator[tuple[_Nodes, _Pages, slice]]:
        """Take `pages` in batches. `part` is their share of the keys."""
        step = _BYTES_AT_ONCE // self._page
        edges = [part.start] * -(-len(pages.numbers) // step)
        if keys is not None and len(edges) > 1:
            edges[1:] = (part.start + keys[part].searchsorted(pages.lows[step::step])).tolist()
        for batch, share in enumerate(map(slice, edges, [*edges[1:], part.stop])):
            some = _Pages(*(column[batch * step :][:step] for column in pages))
            nodes = self._nodes(some.numbers, _BRANCH if depth > 1 else _LEAF)
            if depth == 1:
                if keys is not None:
                    self._check_order(nodes.keys, nodes, some)
                yield nodes, some, share
                continue
            children = self._children(nodes, some)
            if keys is not None:
                self._check_order(children.lows, nodes, some)
                taken = np.flatnonzero(np.diff(keys[share].searchsorted(children.lows), append=len(keys[share])))
                children = _Pages(*(column[taken] for column in children))
            yield from self._below(children, depth - 1, keys, share)

    @staticmethod
    def _children(nodes: _Nodes, pages: _Pages) -> _Pages:
        """A branch's first node has no key, and takes its page's limit."""
        lows = nodes.keys.astype(np.result_type(nodes.keys, pages.lows, pages.highs))
        lows[nodes.firsts[:-1]] = pages.lows
        highs = np.concatenate([lows[1:], lows[:1]])
        highs[nodes.firsts[1:] - 1] = pages.highs
        return _Pages(nodes.sizes | nodes.flags.astype(np.int64) << 32, lows, highs)

    def _check_order(self, keys: Array, nodes: _Nodes, pages: _Pages) -> None:
        """Nothing is ever deleted from these files, so a page starts with the very key that leads to it."""
        is_misplaced = (keys[nodes.firsts[:-1]] != pages.lows) & (pages.lows != b"")
        overruns = (keys[nodes.firsts[1:] - 1] >= pages.highs) & (pages.highs != b"")
        if is_misplaced.any() or overruns.any() or (keys[1:] <= keys[:-1]).any():
            raise damaged(self.path, "its keys are out of order")

    def _read(self, numbers: Array) -> Array:
        pages = numbers.tolist()
        if max(pages) > self._last or len(set(pages)) < len(pages):
            raise damaged(self.path, "a branch leads to a page that cannot be its child")
        size = self._page
        data = b"".join([os.pread(self._descriptor, size, page * size) for page in pages])
        if len(data) != size * len(pages):
            raise damaged(self.path, "it has been cut short")
        return np.frombuffer(data, np.uint8)

    def _nodes(self, numbers: Array, kind: int) -> _Nodes:
        """The nodes of a sound page fill it exactly, from the end of its free space."""
        size = self._page
        data = self._read(numbers)
        words = data.view("<u2")
        kinds, lower, upper = words.reshape(len(numbers), -1)[:, 5:8].T.astype(np.int64)
        counts = (lower - _HEAD.size) >> 1
        is_sound = (data.view("<i8")[:: size // 8] == numbers) & (kinds & _KIND == kind)
        self._require(is_sound & (counts > 0) & (lower <= upper) & (upper < size), numbers)
        firsts = np.append(0, counts.cumsum())
        origins = np.arange(0, len(data), size)
        places = words[spread(origins // 2 + 8, origins // 2 + 8 + counts)].astype(np.int64)
        starts = np.minimum(places, size - _NODE) + origins.repeat(counts)
        heads = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))[starts].view("<u2").reshape(-1, 4)
        sizes = heads.view("<u4")[:, 0].astype(np.int64)
        key_sizes = heads[:, 3].astype(np.int64)
        spans = (_NODE + 1 + key_sizes + (sizes if kind == _LEAF else 0)) & -2
        is_wrong = (places + spans > size) | (key_sizes > _LONGEST_KEY)
        is_sound = np.minimum.reduceat(places, firsts[:-1]) == upper
        is_sound &= np.add.reduceat(spans + size * is_wrong, firsts[:-1]) == size - upper
        self._require(is_sound, numbers)
        keys = strings_at(data, starts + _NODE, key_sizes)
        return _Nodes(data, firsts, keys, heads[:, 2], sizes, starts + _NODE + key_sizes)

    def _require(self, is_sound: Array, numbers: Array) -> None:
        if not is_sound.all():
            raise damaged(self.path, f"page {numbers[is_sound.argmin()]:,} is unreadable")

    def _rows(self, nodes: _Nodes, places: Array, taken: Array, kind: str) -> Rows:
        """Return a row for each value of these nodes."""
        width = np.dtype(kind).itemsize
        is_single = (nodes.flags[taken] == 0) & (nodes.sizes[taken] == width)
        numbers = np.ndarray(len(nodes.data) - width + 1, kind, nodes.data, strides=(1,))
        values = numbers[nodes.values[taken[is_single]]]
        if not is_single.all():
            lists = [np.frombuffer(self._repeats(nodes, node, width), kind) for node in taken[~is_single].tolist()]
            counts = list(map(len, lists))
            values = np.concatenate([values, *lists])
            places, taken = (np.append(each[is_single], each[~is_single].repeat(counts)) for each in (places, taken))
        return Rows(places, nodes.keys[taken], values.astype(np.int64))

    def _repeats(self, nodes: _Nodes, node: int, width: int) -> bytes:
        """Return the values of a repeated key, end to end."""
        value = nodes.data[nodes.values[node] :][: nodes.sizes[node]].tobytes()
        values = b""
        if nodes.flags[node] == _REPEATED:
            values = self._fixed_values(value, width)
        elif nodes.flags[node] == _REPEATED | _OWN_TREE and len(value) == _TABLE.size:
            depth, entries, root = _TABLE.unpack(value)
            pages = np.array([min(root, self._last + 1)])
            for _ in range(min(depth, _DEEPEST) - 1):
                branches = self._nodes(pages, _BRANCH)
                pages = branches.sizes | branches.flags.astype(np.int64) << 32
            values = b"".join(
                self._fixed_values(page.tobytes(), width) for page in np.split(self._read(pages), len(pages))
            )
            values *= len(values) == entries * width
        each = np.frombuffer(values, f"S{width}")
        if not values or (each[1:] <= each[:-1]).any():
            raise damaged(self.path, "a key's values are unreadable")
        return values

    @staticmethod
    def _fixed_values(page: bytes, width: int) -> bytes:
        """Return the values that lie end to end in a page, or none if it is unsound."""
        *_, kind, lower, upper = _HEAD.unpack(page[: _HEAD.size].ljust(_HEAD.size))
        end = _HEAD.size + (lower - _HEAD.size) // 2 * width
        return page[_HEAD.size : end] if kind & _KIND == _FIXED_LEAF and 0 <= upper - lower == len(page) - end else b""


def _key_at(page: bytes, place: int) -> bytes:
    return page[place + _NODE : place + _NODE + _NODE_HEAD.unpack_from(page, place)[2]]
