"""Masks that are kept by gi, in files that an alias lists under MASKLIST. docs/file-format.md gives the layout.

They have no checksums, so every number that is taken from them is checked before it is used.
"""

import functools
import itertools
import os
import struct
import time
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from gpublast.arrays import spread
from gpublast.db.hdf5.manifest import damaged
from gpublast.db.lookup import search_path
from gpublast.db.mapped import MappedFile
from gpublast.db.masks.algorithms import Algorithm, from_stored
from gpublast.db.masks.column import Texts, as_text, padded
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.db.store import Store
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array

_HEAD = struct.Struct(">8I")  # the version, the data files, two sizes, the page, the samples, the gis, and its own end
_VERSION = 1
_WORD = 4
_ENTRY = 3  # words: a gi, the number of a data file, and a byte of that file
_PAGE = 512
_MOST_DATA = 2**31 - 1  # BLAST+ reads an offset as signed
_FIRST_GIS = 32  # the byte of a volume's .pog or .nog file at which they start
_mapped = functools.lru_cache(8)(lambda owner, path, size=None: MappedFile(path, size))


class GiMaskWriter:
    """It encodes one algorithm's masks, in both byte orders. It holds them until then."""

    def __init__(self, algorithm: Algorithm, stem: str, max_file_size: int) -> None:
        self.name = algorithm.files  # as the alias lists it
        self.stem = stem  # what the paths of its files start with
        self._description = algorithm.stored
        self._limit = min(max_file_size, _MOST_DATA)
        self._data = [array("I")]
        self._entries = array("I")

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add(self, gis: Iterable[int], ranges: "array[int]") -> None:
        if self._data[-1] and _WORD * (len(self._data[-1]) + 1 + len(ranges)) >= self._limit:
            self._data.append(array("I"))
        for gi in gis:
            self._entries.extend((gi, len(self._data) - 1, _WORD * len(self._data[-1])))
        self._data[-1].append(len(ranges) // 2)
        self._data[-1].extend(ranges)

    def files(self) -> Iterator[tuple[Path, bytes]]:
        entries = np.array(self._entries).reshape(-1, _ENTRY)
        entries = entries[entries[:, 0].argsort(kind="stable")]
        pages = np.concatenate([_page(entries[first : first + _PAGE]) for first in range(0, len(entries), _PAGE)])
        samples = entries[sorted({*range(0, len(entries), _PAGE), len(entries) - 1})]
        texts = padded(as_text(self._description) + as_text(time.strftime("%m/%d/%Y %H:%M:%S")))
        counts = _PAGE, len(samples), len(entries), _HEAD.size + len(texts)
        head = _HEAD.pack(_VERSION, len(self._data), _WORD, 2 * _WORD, *counts) + texts
        for ending, order in ((".gm", ">u4"), (".gn", "<u4")):
            for number, data in enumerate(self._data):
                name = _data_name(self.stem, number, len(self._data))
                yield Path(f"{name}{ending}d"), np.array(data, order).tobytes()
            yield Path(f"{self.stem}{ending}o"), pages.astype(order).tobytes()
            yield Path(f"{self.stem}{ending}i"), head + _page(samples).astype(order).tobytes()


def _page(entries: Array) -> Array:
    return np.append(entries[:, 0], entries[:, 1:])


def _data_name(name: str, number: int, count: int) -> str:
    return name if count == 1 else f"{name}.{number:02}"


def find_masks(alias: Path, name: str) -> str:
    """Return the stem of a set's files, if there is one. As in BLAST+, it is first sought where databases are."""
    index = Path(f"{name}.gni")
    paths = [*(folder / index for folder in (*search_path(), alias.parent)), alias.with_name(index.name)]
    return str(next(filter(os.path.isfile, paths), "")).removesuffix(".gni")


def files_of(stem: str) -> list[Path]:
    """Return the files that a set has. A numbered one with an index of its own is another set's."""
    numbered = (f"{stem}.{number:02}" for number in itertools.count())
    parts = itertools.takewhile(
        lambda part: os.path.isfile(f"{part}.gnd") and not os.path.isfile(f"{part}.gni"), numbered
    )
    names = [f"{part}.g{order}d" for part in parts for order in "mn"]
    names += (f"{stem}.g{order}{kind}" for order in "mn" for kind in "dio")
    return [Path(name) for name in names if os.path.lexists(name)]


class GiMasks:
    """One name of an alias's MASKLIST."""

    def __init__(self, alias: Path, name: str, number: int) -> None:
        self.stem = find_masks(alias, name)
        if not self.stem:
            raise DatabaseError(f"{alias}: its MASKLIST has {name}, but {name}.gni is missing")
        index = MappedFile(Path(f"{self.stem}.gni"))
        try:
            version, self._files, *sizes, self._page, _, self._count, end = _HEAD.unpack_from(index.bytes.data)
            if (version, sizes) != (_VERSION, [_WORD, 2 * _WORD]) or not (self._page and self._count):
                raise ValueError
            description = Texts(index.bytes[_HEAD.size : end].tobytes()).text()
            self.algorithm = from_stored(str(number), description)._replace(files=name)
        except (struct.error, IndexError, ValueError):
            raise damaged(index.path, "its heading has been cut short, or is unreadable") from None

    def ranges(self, gis: Array) -> tuple[Array, Array]:
        """For each range, return which of these gis has it, and a row of its start and stop."""
        owners, files, offsets = self._find(gis)
        parts = [np.empty((0, 3), np.int64)]
        for number in np.unique(files).tolist():
            data = _mapped(self, Path(f"{_data_name(self.stem, number, self._files)}.gnd"))
            words = np.frombuffer(data.bytes, "<u4", len(data.bytes) // _WORD)
            heads, rests = np.divmod(offsets[files == number], _WORD)
            stops = heads + 1 + 2 * words.take(heads, mode="clip").astype(np.int64) if len(words) else heads + 1
            if rests.any() or (stops > len(words)).any():
                raise damaged(data.path, "a sequence's masks lie past its end")
            data.note_ranges(heads, stops, width=_WORD)
            ranges = words[spread(heads + 1, stops)].reshape(-1, 2)
            if (ranges[:, 0] > ranges[:, 1]).any() or (ranges >= 2**31).any():
                raise damaged(data.path, "a mask is no range of letters")
            parts.append(np.column_stack([owners[files == number].repeat((stops - heads) // 2), ranges]))
        rows = np.concatenate(parts)
        rows = rows[rows[:, 0].argsort(kind="stable")]
        return rows[:, 0], rows[:, 1:]

    def _find(self, gis: Array) -> tuple[Array, Array, Array]:
        """Return the places of the gis that have masks, and for each its data file and its offset there."""
        table = _mapped(self, Path(f"{self.stem}.gno"), _WORD * _ENTRY * self._count)
        table.note_touches(len(gis), len(table.bytes))
        words = np.frombuffer(table.bytes, "<u4")
        places = np.zeros(len(gis), np.int64)  # of the last entry whose gi is no greater
        for bit in reversed(range(self._count.bit_length())):
            tried = np.minimum(places + (1 << bit), self._count - 1)
            places = np.where(words[_ENTRY * tried - 2 * (tried % self._page)] <= gis, tried, places)
        within = places % self._page
        firsts = places - within
        owners = np.flatnonzero(words[_ENTRY * firsts + within] == gis)
        at = (_ENTRY * firsts + np.minimum(self._page, self._count - firsts) + 2 * within)[owners]
        if (words[at] >= self._files).any():
            raise damaged(table.path, "it names a data file that there is not")
        return owners, words[at], words[at + 1].astype(np.int64)


def first_gis(store: Store, volume: BlastVolume | None, numbers: Array) -> Array:
    """Return the gi that each of a member's sequences has its masks under. A volume may have a table of them."""
    if volume and volume.file("og").is_file():
        table = _mapped(volume, volume.file("og"), _FIRST_GIS + _WORD * volume.sequences)
        table.note_touches(len(numbers), len(table.bytes))
        gis: Array = np.frombuffer(table.bytes, ">u4", offset=_FIRST_GIS)[store.oids(numbers, in_member=True)]
        return gis
    return np.array([next((one.gi for one in each if one.gi), -1) for each in store.deflines(numbers)], np.int64)
