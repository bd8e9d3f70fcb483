"""The chunks of a database in our own format."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpublast.arrays import ascending, batches, gather
from gpublast.db.chunks import Found, HeaderBytes, Member
from gpublast.db.hdf5.manifest import Manifest, read_manifest
from gpublast.db.hdf5.packing import moved_pieces
from gpublast.db.hdf5.qualities import CODINGS
from gpublast.db.hdf5.volume import PAGE, Group, Volume
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline, from_stored

_SCANNED = 1 << 22
_ENDS_FIELD = b".|\t\n\x01"


def open_own(folder: Path) -> Member:
    """A build may delete the volumes after their manifest is read and before they open. Its own are then taken."""
    while True:
        manifest = read_manifest(folder)
        try:
            return open_volumes(folder, manifest)
        except DatabaseError:
            if read_manifest(folder) == manifest:
                raise


def open_volumes(folder: Path, manifest: Manifest) -> Member:
    volumes = [Volume(folder, entry) for entry in manifest.volumes]
    chunks = []
    firsts = (0, 0)
    for volume, entry in zip(volumes, manifest.volumes, strict=True):
        for number, (sequences, positions) in enumerate(entry.chunks):
            chunks.append(OwnChunk(volume, number, sequences, positions, firsts))
            firsts = firsts[0] + sequences, firsts[1] + positions
    parts = {
        name: [Group(volumes[number], name) for number in facts.get("volumes", [])]
        for name, facts in manifest.indexes.items()
    }
    return Member(manifest, manifest.sequences, manifest.letters, chunks, parts)


class OwnChunk(Group):
    has_gaps = False
    dense_positions = None  # a long sequence runs on into the next chunk

    def __init__(self, volume: Volume, number: int, sequences: int, positions: int, firsts: tuple[int, int]) -> None:
        super().__init__(volume, f"chunks/{number}")
        self.sequences = sequences
        self.positions = positions
        self._first_sequence, self.first = firsts  # in its own database

    @functools.cached_property
    def _is_annotated(self) -> bool:
        return self.has("deflines")

    @functools.cached_property
    def has_seqids(self) -> bool:
        return self.has("parsed")

    def fingerprint(self) -> bytes:
        names = "letters", "offsets", "titles", "deflines", "ambiguities"
        return b"".join(self.volume.checksums(self.path, name).tobytes() for name in names)

    def oids(self, local: Array) -> Array:
        return local + self._first_sequence

    def offsets(self, first: int) -> Array:
        offsets = self.array("offsets").whole()
        return offsets if first == self.first else offsets + (first - self.first)

    def dense_offsets(self) -> Array:
        offsets = self.array("offsets").whole()
        shifted: Array = offsets - offsets[0]
        return shifted

    def spans(self, local: Array) -> Array:
        return self._entries("offsets", local) - self.first

    def rough_lengths(self, local: Array) -> Array:
        return np.diff(self._entries("offsets", local))[:, 0] - 1

    def owners(self, positions: Array) -> Array:
        return self.array("offsets").whole().searchsorted(positions + self.first, "right") - 1

    def letters(self, pieces: Array) -> Array:
        return self._gather("letters", pieces[:, 0], pieces[:, 1])

    def bases(self, pieces: Array) -> tuple[Array, Array]:
        letters = self.array("letters")
        starts, stops = pieces[:, 0] // 4, -(-pieces[:, 1] // 4)
        if self.volume.is_scattered(starts, stops):
            copy = np.empty(int((stops - starts).sum()) + 2 * PAGE * len(pieces), np.uint8)
            if copied := letters.copy_ranges(starts, stops, copy):
                copy.flags.writeable = False
                return copy, moved_pieces(pieces, copied[0])
        return letters.ranges(starts, stops), pieces

    def ambiguities(self, pieces: Array) -> tuple[Array, Array]:
        return self.array("ambiguities").whole(), pieces

    def title_lines(self, local: Array) -> bytes:
        return self._gather("titles", *self._entries("title_offsets", local).T).tobytes()

    def deflines(self, local: Array) -> list[list[Defline]]:
        titles = self.title_lines(local).decode().split("\n")[:-1]
        if not self._is_annotated:
            return [[Defline((), title)] for title in titles]
        return list(map(from_stored, self._id_lines(local).decode().split("\n"), titles))

    def header_bytes(self, local: Array, longest: int) -> HeaderBytes:
        ids = self._id_lines(local) if self._is_annotated else b"\n" * len(local)
        return HeaderBytes(np.full(len(local), -1), ids=ids, titles=self.title_lines(local))

    def _id_lines(self, local: Array) -> bytes:
        return self._gather("deflines", *self._entries("defline_offsets", local).T).tobytes()

    @functools.cached_property
    def quality_coding(self) -> str | None:
        return next((name for name, coding in CODINGS.items() if self.has(coding.dataset)), None)

    def qualities(self, local: Array, coding: str) -> list[bytes]:
        starts, stops = (self._entries("offsets", local) - self.array("offsets").read(0, 1) - local[:, None]).T
        return CODINGS[coding].read(self.array(CODINGS[coding].dataset), starts, stops - 1)

    def taxids(self, with_zero: bool) -> Array:
        rows = self.array("taxids").whole() if self._is_annotated else np.empty((0, 2), np.int32)
        if not with_zero:
            return rows
        lacks_one = np.bincount(rows[:, 0], minlength=self.sequences) == 0
        for text, first in self._defline_blocks() if len(rows) else ():
            zeros = np.flatnonzero((text[:-1] == ord("0")) & (text[1:] == ord("\t")))
            zeros = zeros[np.isin(text[zeros - 1], list(b"\n\x01"))]  # a block ends with a line break
            lacks_one[self._owners(first + zeros)] = True
        return np.concatenate([rows, np.flatnonzero(lacks_one)[:, None] * [1, 0]], dtype=np.int32)

    def id_hashes(self) -> Array:
        return self.array("id_hashes").whole()

    def find(self, keys: Array) -> Found:
        from gpublast.db.finding import scanning
        from gpublast.db.hdf5 import id_index

        if not self.has_seqids:
            return Found.joined([])
        if self.has(id_index.KEYS):
            return id_index.find(self.array(id_index.KEYS), self.array(id_index.SEQUENCES), keys)
        words = {field.encode(errors="replace").rstrip(_ENDS_FIELD) for field in scanning.fields_in(keys)}
        is_in_field = ~np.isin(np.arange(256), list(_ENDS_FIELD))
        ends = (first + scanning.endings(text, is_in_field[text], words) for text, first in self._defline_blocks())
        return scanning.confirmed(self, (ascending(self._owners(each)) for each in ends), keys)

    def _defline_blocks(self) -> Iterator[tuple[Array, int]]:
        """Whole lines of ids and taxids, and where they start."""
        offsets = self.array("defline_offsets").whole()
        for part in batches(offsets, _SCANNED):
            yield self.array("deflines").read(offsets[part.start], offsets[part.stop]), offsets[part.start]

    def _owners(self, places: Array) -> Array:
        owners: Array = self.array("defline_offsets").whole().searchsorted(places, "right") - 1
        return owners

    def _entries(self, name: str, local: Array) -> Array:
        """Each sequence's two entries in an array of offsets."""
        return self.array(name).pairs(local)

    def _gather(self, name: str, starts: Array, stops: Array) -> Array:
        return gather(self.array(name).ranges(starts, stops), starts, stops)
