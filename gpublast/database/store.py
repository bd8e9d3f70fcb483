"""Sequences and titles by number, from a database's volumes. This is all that a search sees of a database."""

import bisect
import functools
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.database.chunker import hash_ids
from gpublast.database.manifest import read_manifest
from gpublast.database.packing import PACKINGS
from gpublast.database.volume import CheckedArray, Volume
from gpublast.kernels.layout import SENTINEL, Array, Sequences
from gpublast.sequences.alphabets import ALPHABETS
from gpublast.sequences.records import id_of


class _Chunk:
    def __init__(self, volume: Volume, number: int) -> None:
        self.volume, self.number = volume, number
        self._arrays: dict[str, CheckedArray] = {}

    def array(self, name: str) -> CheckedArray:
        if name not in self._arrays:
            self._arrays[name] = self.volume.array(self.number, name)
        return self._arrays[name]


class Store:
    """Sequences are numbered from 0 in input order. Positions count their letters and a sentinel after each."""

    def __init__(self, folder: Path) -> None:
        self.manifest = read_manifest(folder)
        self.alphabet = ALPHABETS[self.manifest.alphabet]
        volumes = [(Volume(folder, entry), entry) for entry in self.manifest.volumes]
        self._chunks = [_Chunk(volume, number) for volume, entry in volumes for number in range(len(entry.chunks))]
        sizes = np.array([[0, 0], *(chunk for _, entry in volumes for chunk in entry.chunks)])
        self._first_sequences, self._first_positions = sizes.cumsum(axis=0).T.tolist()

    @property
    def chunks(self) -> int:
        return len(self._chunks)

    def slices(self, letters: int) -> Iterator[range]:
        """Runs of sequences that cover the database in order, each within a chunk and of about this size."""
        for chunk, first in zip(self._chunks, self._first_sequences, strict=False):
            offsets = chunk.array("offsets").whole()
            parts = -(-int(offsets[-1] - offsets[0]) // letters)
            cuts = offsets.searchsorted(np.linspace(offsets[0], offsets[-1], parts + 1).astype(np.int64))
            yield from itertools.starmap(range, itertools.pairwise((first + np.unique(cuts)).tolist()))

    def read(self, numbers: range) -> Sequences:
        """One of the slices. Protein is a view of the volume."""
        chunk, local = self._find(numbers.start)
        offsets = chunk.array("offsets").whole()[local : local + len(numbers) + 1]
        return _with_sentinels(self._letters(int(offsets[0]), int(offsets[-1])), offsets - offsets[0])

    def gather(self, numbers: Array) -> Sequences:
        """A copy of these sequences."""
        ranges = self._ranges("offsets", numbers)
        letters = np.concatenate([self._letters(start, stop) for _, start, stop in ranges])
        return _with_sentinels(letters, np.cumsum([0, *(stop - start for _, start, stop in ranges)]))

    def part(self, number: int, letters: slice) -> Array:
        ((_, start, stop),) = self._ranges("offsets", np.array([number]))
        wanted = range(start, stop - 1)[letters]
        return self._letters(wanted.start, wanted.stop) if wanted else np.empty(0, np.uint8)

    def titles(self, numbers: Array) -> list[str]:
        ranges = self._ranges("title_offsets", numbers)
        return [chunk.array("titles").read(start, stop - 1).tobytes().decode() for chunk, start, stop in ranges]

    def find(self, ids: list[str]) -> dict[str, list[int]]:
        """The numbers of the sequences that have each id."""
        wanted = hash_ids([name.encode(errors="replace") for name in ids])
        found: dict[str, list[int]] = {name: [] for name in ids}
        for chunk, first in zip(self._chunks, self._first_sequences, strict=False):
            numbers = first + np.flatnonzero(np.isin(chunk.array("id_hashes").whole(), wanted))
            for number, title in zip(numbers.tolist(), self.titles(numbers), strict=True):
                found.get(id_of(title), []).append(number)
        return found

    def first_repeated_id(self) -> str | None:
        """An id that two sequences of one volume share."""
        first = 0
        for _, chunks in itertools.groupby(self._chunks, lambda chunk: chunk.volume):
            hashes = np.concatenate([chunk.array("id_hashes").whole() for chunk in chunks])
            ordered = np.sort(hashes)
            repeats = np.setdiff1d(ordered[1:][ordered[1:] == ordered[:-1]], hash_ids([b""]))
            if len(repeats):
                return id_of(self.titles(first + np.flatnonzero(np.isin(hashes, repeats))[:1])[0])
            first += len(hashes)
        return None

    def verify(self) -> None:
        for chunk in self._chunks:
            for name in chunk.volume.names(chunk.number):
                chunk.array(name).whole()

    def _find(self, number: int) -> tuple[_Chunk, int]:
        place = bisect.bisect_right(self._first_sequences, number) - 1
        return self._chunks[place], number - self._first_sequences[place]

    def _ranges(self, name: str, numbers: Array) -> list[tuple[_Chunk, int, int]]:
        """Each sequence's chunk, and its two entries in one of the chunk's arrays of offsets."""
        offsets_of = functools.cache(lambda chunk: chunk.array(name).whole().data.cast("B").cast("q"))
        places = map(self._find, numbers.tolist())
        return [(chunk, offsets_of(chunk)[local], offsets_of(chunk)[local + 1]) for chunk, local in places]

    def _letters(self, start: int, stop: int) -> Array:
        """A range of positions, which crosses chunks only in a sequence that is longer than one."""
        unpack, parts = PACKINGS[self.alphabet.name].unpack, []
        place = bisect.bisect_right(self._first_positions, start) - 1
        while start < stop:
            first, end = self._first_positions[place], min(stop, self._first_positions[place + 1])
            parts.append(unpack(self._chunks[place].array, start - first, end - first))
            start, place = end, place + 1
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _with_sentinels(letters: Array, starts: Array) -> Sequences:
    if letters.flags.writeable:  # not a view of the volume, and so perhaps unpacked
        letters[starts[1:] - 1] = SENTINEL
        letters.flags.writeable = False
    return Sequences(letters, starts)
