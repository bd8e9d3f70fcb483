"""The column of masks in one of NCBI's volumes. docs/file-format.md gives the layout.

It has no checksums, so every number that is taken from it is checked before it is used.
"""

import functools
import itertools
import os
import string
import struct
import time
from array import array
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpublast.arrays import spread
from gpublast.db.hdf5.manifest import damaged
from gpublast.db.mapped import MappedFile
from gpublast.db.masks.algorithms import Algorithm, from_stored
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

_TITLE = "BlastDb/MaskData"
_HEAD = struct.Struct(">4IQ2I")  # the three of _FORMAT, the sequences, the data's size, and where two tables start
_FORMAT = (1, 1, 4)  # the version, the kind of column, and the size of an offset
_WORD = 4
_ALIGNMENT = 8
_MOST_ALGORITHMS = 255
_MOST_DATA = 2**31 - 1  # BLAST+ reads an offset as signed


def blob_of(masks: Sequence[tuple[int, "array[int]"]]) -> bytes:
    """Return one sequence's entry, given each algorithm's number and the starts and stops of its ranges."""
    words = [len(masks)]
    for number, ranges in masks:
        words += [number, len(ranges) // 2, *ranges]
    return struct.pack(f">{len(words)}I", *words)


class ColumnWriter:
    """It writes the index and the data in both byte orders. A volume with no masks gets none of the three files."""

    def __init__(self, volume: Path, is_protein: bool, algorithms: Iterable[Algorithm]) -> None:
        self.size = 0  # of each data file so far
        self._stem = f"{volume}.{'p' if is_protein else 'n'}a"
        self._algorithms = sorted(algorithms, key=lambda each: str(each.id))
        self._offsets = array("I", [0])

    def add(self, blobs: Sequence[bytes]) -> None:
        """Append the entries of the volume's next sequences."""
        ends = list(itertools.accumulate(map(len, blobs), initial=self.size))
        if ends[-1] > _MOST_DATA:
            raise DatabaseError(f"{self._stem}b: a volume's masks are past 2 GB; give a smaller -max_file_sz")
        if ends[-1] > self.size:
            data = b"".join(blobs)
            with self._open("b") as big_endian, self._open("c") as little_endian:
                big_endian.write(data)
                little_endian.write(_with_little_endian_ranges(data))
        self._offsets.extend(ends[1:])
        self.size = ends[-1]

    def close(self) -> None:
        if not self.size:
            return
        names = as_text(_TITLE) + as_text(time.strftime("%m/%d/%Y %H:%M:%S"))
        entries = b"".join(as_text(str(each.id)) + as_text(each.stored) for each in self._algorithms)
        texts = padded(names + _varint(len(self._algorithms)) + entries)
        head = _HEAD.pack(*_FORMAT, len(self._offsets) - 1, self.size, _HEAD.size + len(names), _HEAD.size + len(texts))
        Path(f"{self._stem}a").write_bytes(head + texts + np.array(self._offsets, ">u4").tobytes())

    def _open(self, ending: str) -> BinaryIO:
        return open(self._stem + ending, "ab" if self.size else "wb")


def _with_little_endian_ranges(data: bytes) -> bytes:
    """The counts and the algorithms' numbers stay big-endian."""
    words = np.frombuffer(data, ">u4")
    swapped = words.byteswap()
    kept = []
    at = 0
    while at < len(words):
        kept.append(at)
        algorithms = words.item(at)
        at += 1
        for _ in range(algorithms):
            kept += [at, at + 1]
            at += 2 + 2 * words.item(at + 1)
    swapped[kept] = words[kept]
    return swapped.tobytes()


def _varint(number: int) -> bytes:
    """The last byte has six bits of the number, and each before it has seven and its top bit set."""
    digits = [number & 0x3F]
    number >>= 6
    while number:
        digits.insert(0, 0x80 | number & 0x7F)
        number >>= 7
    return bytes(digits)


def as_text(text: str) -> bytes:
    data = text.encode(errors="surrogateescape")
    return _varint(len(data)) + data


def padded(texts: bytes) -> bytes:
    return texts + b"#" * (-(len(texts) + 1) % _ALIGNMENT) + b"\0"


class Column:
    """Only its heading is read at first. Its files are mapped while they are among the last few that were used."""

    def __init__(self, path: Path, sequences: int) -> None:
        self._path = path
        self._sequences = sequences
        self.algorithms: list[Algorithm] = []
        try:
            with path.open("rb") as file:
                self.has_masks = self._read_heading(file)
        except OSError as error:
            raise DatabaseError(f"{path}: {error.strerror}") from None
        except (struct.error, IndexError, ValueError):
            raise damaged(path, "its heading has been cut short, or is unreadable") from None

    def _read_heading(self, file: BinaryIO) -> bool:
        *kind, sequences, self._data_size, _, self._table = _HEAD.unpack(file.read(_HEAD.size))
        if tuple(kind) != _FORMAT or not _HEAD.size < self._table < os.fstat(file.fileno()).st_size:
            raise ValueError
        texts = Texts(file.read(self._table - _HEAD.size))
        if texts.text() != _TITLE:
            return False
        if sequences != self._sequences:
            raise damaged(self._path, f"it has {sequences:,} sequences, but its volume has {self._sequences:,}")
        texts.text()  # the date
        self.algorithms = [from_stored(texts.text(), texts.text()) for _ in range(texts.number())]
        return True

    def ranges(self, algorithm: int, oids: Array) -> tuple[Array, Array]:
        """For each range, return which of these sequences has it, and a row of its start and stop."""
        index, data = _mapped(self)
        offsets = np.frombuffer(index.bytes, ">u4", offset=self._table)
        index.note_ranges(_WORD * oids, _WORD * oids + 2 * _WORD)
        starts, stops = (offsets[oids + step].astype(np.int64) for step in (0, 1))
        if (starts > stops).any() or (stops > self._data_size).any() or ((starts | stops) % _WORD).any():
            raise damaged(self._path, "its offsets are out of order")
        data.note_ranges(starts, stops)
        words = np.frombuffer(data.bytes, ">u4", self._data_size // _WORD)
        located = _locate(words, algorithm, starts // _WORD, stops // _WORD)
        if located is None:
            raise damaged(data.path, "a sequence's masks do not fill their place")
        firsts, counts = located
        ranges = words[spread(firsts, firsts + 2 * counts)].astype(np.int64).reshape(-1, 2)
        if (ranges[:, 0] > ranges[:, 1]).any() or (ranges >= 2**31).any():
            raise damaged(data.path, "a mask is no range of letters")
        return np.arange(len(oids)).repeat(counts), ranges

    def open_files(self) -> tuple[MappedFile, MappedFile]:
        index = MappedFile(self._path, self._table + _WORD * (self._sequences + 1))
        return index, MappedFile(self._path.with_name(self._path.name[:-1] + "b"), self._data_size)


_mapped = functools.lru_cache(8)(Column.open_files)


def column_of(volume: BlastVolume) -> Column | None:
    """A volume's columns have the endings aa, ba and so on. One of them may hold masks."""
    paths = itertools.takewhile(os.path.isfile, (volume.file(f"{letter}a") for letter in string.ascii_lowercase))
    columns = (Column(path, volume.sequences) for path in paths)
    return next((column for column in columns if column.has_masks), None)


def _locate(words: Array, algorithm: int, starts: Array, stops: Array) -> tuple[Array, Array] | None:
    """Return where each entry's ranges of this algorithm start, and how many it has. Damaged entries give None."""
    firsts = np.zeros(len(starts), np.int64)
    counts = np.zeros(len(starts), np.int64)
    unread = np.zeros(len(starts), np.int64)  # algorithms
    unread[starts < stops] = words[starts[starts < stops]]
    if unread.max(initial=0) > _MOST_ALGORITHMS:
        return None
    at = np.minimum(starts + 1, stops)
    while len(live := np.flatnonzero(unread)):
        if (at[live] + 2 > stops[live]).any():
            return None
        sizes = words[at[live] + 1].astype(np.int64)
        is_wanted = (words[at[live]] == algorithm) & (counts[live] == 0)
        firsts[live[is_wanted]] = at[live[is_wanted]] + 2
        counts[live[is_wanted]] = sizes[is_wanted]
        at[live] += 2 + 2 * sizes
        unread[live] -= 1
    return (firsts, counts) if (at == stops).all() else None


class Texts:
    """The reverse of `_varint` and `as_text`. Going past the end raises IndexError."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def number(self) -> int:
        number = 0
        while (byte := self._take(1)[0]) & 0x80 and number < len(self._data):
            number = number << 7 | byte & 0x7F
        return number << 6 | byte & 0x3F

    def text(self) -> str:
        return self._take(self.number()).decode(errors="replace")

    def _take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise IndexError
        return self._data[self._at - size : self._at]
