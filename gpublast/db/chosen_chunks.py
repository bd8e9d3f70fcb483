"""What an alias keeps of a database: some of its sequences, and some of their deflines."""

import dataclasses
from collections.abc import Callable

import numpy as np
import xxhash

from gpublast.db.chunks import Found, HeaderBytes, Member, StoredChunk, measured_offsets
from gpublast.db.subsets import Subset
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import MERGED, Defline, header_of


def restricted(member: Member, kept: Subset, shows: Callable[[Defline], bool]) -> Member:
    """The manifest's count of letters is an estimate, since the true one would take a pass over the volume."""
    chunks = []
    first = 0
    for chunk in member.chunks if kept else ():
        chunks.append(ChosenChunk(chunk, kept.part(first, chunk.sequences), shows))
        first += chunk.sequences
    letters = member.letters * len(kept) // max(member.sequences, 1)
    manifest = dataclasses.replace(
        member.manifest, sequences=len(kept), letters=letters, shortest=0, volumes=[], indexes={}
    )
    return member._replace(manifest=manifest, chunks=chunks, index_parts={}, kept=kept, whole=member)


class ChosenChunk:
    """Some sequences of a chunk. They keep their positions, and the others become gaps."""

    has_gaps = True
    dense_positions = None

    def __init__(self, whole: StoredChunk, kept: Subset, shows: Callable[[Defline], bool]) -> None:
        self.whole = whole
        self._kept = kept
        self._shows = shows
        self.sequences = len(kept)
        self.positions = whole.positions

    @property
    def has_seqids(self) -> bool:
        return self.whole.has_seqids

    def oids(self, local: Array) -> Array:
        return self.whole.oids(self._kept.at(local))

    def offsets(self, first: int) -> Array:
        return self.dense_offsets() + first

    def dense_offsets(self) -> Array:
        return measured_offsets(self)

    def spans(self, local: Array) -> Array:
        return self.whole.spans(self._kept.at(local))

    def rough_lengths(self, local: Array) -> Array:
        return self.whole.rough_lengths(self._kept.at(local))

    def owners(self, positions: Array) -> Array:
        owners = self.whole.owners(positions)
        owners[owners >= 0] = self._kept.ranks(owners[owners >= 0])
        return owners

    def letters(self, pieces: Array) -> Array:
        return self.whole.letters(pieces)

    def bases(self, pieces: Array) -> tuple[Array, Array]:
        return self.whole.bases(pieces)

    def ambiguities(self, pieces: Array) -> tuple[Array, Array]:
        return self.whole.ambiguities(pieces)

    def title_lines(self, local: Array) -> bytes:
        lines = self.whole.title_lines(self._kept.at(local))
        if MERGED.encode() in lines:
            return "".join(header_of(deflines) + "\n" for deflines in self.deflines(local)).encode()
        return lines

    def deflines(self, local: Array) -> list[list[Defline]]:
        return shown(self.whole.deflines(self._kept.at(local)), self._shows)

    def header_bytes(self, local: Array, longest: int) -> HeaderBytes:
        return self.whole.header_bytes(self._kept.at(local), longest)

    def taxids(self, with_zero: bool) -> Array:
        rows = self.whole.taxids(with_zero) if self.sequences else np.empty((0, 2), np.int32)
        rows = rows[self._kept.has(rows[:, 0])]
        rows = rows[rows[:, 0].argsort(kind="stable")]
        rows[:, 0] = self._kept.ranks(rows[:, 0])
        return rows

    def id_hashes(self) -> Array:
        hashes: Array = self.whole.id_hashes()[self._kept.has(np.arange(self._kept.size))]
        return hashes

    def find(self, keys: Array) -> Found:
        return self.whole.find(keys).within(self._kept)

    def fingerprint(self) -> bytes:
        return self.whole.fingerprint() + xxhash.xxh3_64_digest(self._kept.bits.data)

    def verify(self) -> None:
        self.whole.verify()


def shown(records: list[list[Defline]], shows: Callable[[Defline], bool]) -> list[list[Defline]]:
    """Return the deflines of each record that a filter shows, or all of them if it shows none."""
    return [each if len(each) == 1 else list(filter(shows, each)) or each for each in records]
