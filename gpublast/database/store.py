"""Sequences and titles by number, from a database's volumes. This is all that a search sees of a database."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.database.chunker import hash_ids
from gpublast.database.manifest import FM_GROUP, Manifest, read_manifest
from gpublast.database.packing import PACKINGS, Share, gather_bytes, gather_packed
from gpublast.database.volume import CheckedArray, Volume
from gpublast.kernels.layout import Array, Packed, Sequences
from gpublast.sequences.alphabets import ALPHABETS
from gpublast.sequences.records import id_of


class Group:
    """The arrays of a chunk, or of a part of the FM-index."""

    def __init__(self, volume: Volume, path: str) -> None:
        self.volume, self.path = volume, path
        self._arrays: dict[str, CheckedArray] = {}

    def array(self, name: str) -> CheckedArray:
        if name not in self._arrays:
            self._arrays[name] = self.volume.array(self.path, name)
        return self._arrays[name]


class Store:
    """Sequences are numbered from 0 in input order. Positions count their letters and a sentinel after each.

    A span is a row of a start and a stop position. Its last position is read as a sentinel, so it may be a whole
    sequence or a part of one. Spans, numbers and positions are always given in ascending order.
    """

    def __init__(self, folder: Path, manifest: Manifest | None = None) -> None:
        """A build gives the manifest that it has yet to write."""
        self.manifest = manifest or read_manifest(folder)
        self.alphabet = ALPHABETS[self.manifest.alphabet]
        volumes = [(Volume(folder, entry), entry) for entry in self.manifest.volumes]
        self._chunks = [Group(volume, f"chunks/{n}") for volume, entry in volumes for n in range(len(entry.chunks))]
        parts = self.manifest.indexes.get("fm", {}).get("volumes", [])
        self.fm_parts = [Group(volumes[number][0], FM_GROUP) for number in parts]
        sizes = np.array([[0, 0], *(chunk for _, entry in volumes for chunk in entry.chunks)])
        self._firsts = np.ascontiguousarray(sizes.cumsum(axis=0).T)
        self.first_sequences: list[int] = self._firsts[0].tolist()  # of each chunk, and then the total
        self.first_positions: list[int] = self._firsts[1].tolist()

    @property
    def chunks(self) -> int:
        return len(self._chunks)

    def array(self, chunk: int, name: str) -> CheckedArray:
        return self._chunks[chunk].array(name)

    def offsets(self, chunk: int) -> Array:
        """Where each sequence that starts in this chunk does so, and then where the last one ends."""
        return self.array(chunk, "offsets").whole()

    def spans(self, numbers: Array) -> Array:
        parts = (self._entries(chunk, "offsets", local) for chunk, local in self._by_chunk(numbers))
        return np.concatenate([np.empty((0, 2), np.int64), *parts])

    def subjects_at(self, positions: Array) -> Array:
        numbers = np.empty(len(positions), np.int64)
        for chunk, part in _groups(self._firsts[1].searchsorted(positions, "right") - 1):
            numbers[part] = self.first_sequences[chunk] + self.offsets(chunk).searchsorted(positions[part], "right") - 1
        return numbers

    def read(self, spans: Array) -> Sequences:
        """The letter codes of these spans."""
        sequences = PACKINGS[self.alphabet.name].unpack(*self._shares(spans))
        sequences.letters.flags.writeable = False
        return sequences

    def read_packed(self, spans: Array) -> Packed:
        """The bases of these spans of a DNA database, with a drawn one for each ambiguity code."""
        return gather_packed(*self._shares(spans))

    def letters(self, start: int, stop: int) -> Array:
        """The letter codes of a range of positions. Those of sentinels mean nothing."""
        return self.read(np.array([[start, min(stop + 1, self.first_positions[-1])]])).letters[: stop - start]

    def bases(self, start: int, stop: int) -> Array:
        """The packed bases of a range of positions, from 0 to 3."""
        from gpublast.kernels.cpu.twobit import unpack

        codes = unpack(self.read_packed(np.array([[start, stop + 1]])), np.ones(1, bool)).letters[:-1]
        bases: Array = (codes >> 1) - (codes >> 3)
        return bases

    def part(self, number: int, letters: slice) -> Array:
        ((start, stop),) = self.spans(np.array([number])).tolist()
        wanted = range(start, stop - 1)[letters]
        return self.letters(wanted.start, wanted.stop) if wanted else np.empty(0, np.uint8)

    def title_lines(self, numbers: Array) -> bytes:
        """These sequences' titles in UTF-8, with a line break after each."""
        return b"".join(
            gather_bytes(self.array(chunk, "titles"), *self._entries(chunk, "title_offsets", local).T).tobytes()
            for chunk, local in self._by_chunk(numbers)
        )

    def titles(self, numbers: Array) -> list[str]:
        return self.title_lines(numbers).decode().split("\n")[:-1]

    def find(self, ids: list[str]) -> dict[str, list[int]]:
        """The numbers of the sequences that have each id."""
        wanted = hash_ids([name.encode(errors="replace") for name in ids])
        found: dict[str, list[int]] = {name: [] for name in ids}
        for chunk, first in zip(self._chunks, self.first_sequences, strict=False):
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
        for group in self._chunks + self.fm_parts:
            for name in group.volume.names(group.path):
                group.array(name).whole()

    def _by_chunk(self, numbers: Array) -> Iterator[tuple[int, Array]]:
        for chunk, part in _groups(self._firsts[0].searchsorted(numbers, "right") - 1):
            yield chunk, numbers[part].astype(np.int64) - self.first_sequences[chunk]

    def _entries(self, chunk: int, name: str, local: Array) -> Array:
        """Each sequence's two entries in one of a chunk's arrays of offsets."""
        offsets = self.array(chunk, name).ranges(local, local + 2)
        return np.column_stack([offsets[local], offsets[local + 1]])

    def _shares(self, spans: Array) -> tuple[list[Share], Array]:
        """Spans that touch are joined, and then cut at the chunks' edges."""
        starts = np.append(0, np.cumsum(spans[:, 1] - spans[:, 0]))
        firsts = np.flatnonzero(np.append(True, spans[1:, 0] != spans[:-1, 1]))
        begins, ends, places = spans[firsts, 0], spans[np.append(firsts[1:], len(spans)) - 1, 1], starts[firsts]
        edges, shares = self._firsts[1], []
        for chunk in range(edges.searchsorted(begins[0], "right") - 1, min(edges.searchsorted(ends[-1]), self.chunks)):
            low, high = edges[chunk : chunk + 2]
            part = slice(ends.searchsorted(low, "right"), begins.searchsorted(high))
            if part.start < part.stop:
                begin, end = np.maximum(begins[part], low), np.minimum(ends[part], high)
                pieces = np.column_stack([begin - low, end - low, places[part] + begin - begins[part]])
                shares.append(Share(self._chunks[chunk].array, pieces))
        return shares, starts


def _groups(keys: Array) -> Iterator[tuple[int, slice]]:
    """Each run of equal keys."""
    edges = np.flatnonzero(np.diff(keys, prepend=-1, append=-1)).tolist()
    return ((int(keys[start]), slice(start, stop)) for start, stop in itertools.pairwise(edges))
