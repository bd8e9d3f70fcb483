"""NCBI's volumes as chunks, read in place."""

import functools
from collections.abc import Iterator

import numpy as np

from gpublast.arrays import batches, spread
from gpublast.db.chunks import Member, endings_among
from gpublast.db.hdf5.chunker import hash_first_words
from gpublast.db.hdf5.manifest import Manifest, damaged
from gpublast.db.ncbi import blast_headers
from gpublast.db.ncbi.aliases import DeflineFilter
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline, header_of, own_taxids

_CHUNK_SEQUENCES = 1 << 20
_SCANNED = 1 << 22


def as_member(volume: BlastVolume, is_kept: Array | None, shown: DeflineFilter) -> Member:
    """With only the sequences that an alias keeps, and only the deflines that it shows."""
    if is_kept is not None:
        chunks = [BlastChunk(volume, np.flatnonzero(is_kept), shown)] if is_kept.any() else []
    else:  # where a DNA sequence starts is known only once all before it have been measured
        step = _CHUNK_SEQUENCES if volume.is_protein else max(volume.sequences, 1)
        oids = range(volume.sequences)
        chunks = [BlastChunk(volume, oids[first : first + step], shown) for first in oids[::step]]
    sequences = sum(chunk.sequences for chunk in chunks)
    letters = sum(chunk.positions for chunk in chunks) - sequences
    alphabet = "protein" if volume.is_protein else "dna"
    manifest = Manifest(alphabet, volume.title, volume.created, sequences, letters, volume.longest, 0, [])
    return Member(manifest, volume.sequences, volume.letters, chunks, {}, volume.version, volume.date)


class BlastChunk:
    """A protein file has our own layout. DNA and subsets go through a table of where each sequence lies."""

    def __init__(self, volume: BlastVolume, oids: range | Array, shown: DeflineFilter) -> None:
        self.volume = volume
        self._oids = oids
        self._filter = shown
        self.sequences = len(oids)
        self._is_direct = volume.is_protein and isinstance(oids, range)
        self._first = int(volume.sequence_offsets[oids[0]])
        if self._is_direct:
            self.positions = int(volume.sequence_offsets[oids[-1] + 1]) - self._first
        else:
            self.positions = volume.letters + len(oids) if isinstance(oids, range) else int(self._table[-1])

    def oids(self, local: Array) -> Array:
        return local + self._oids.start if isinstance(self._oids, range) else self._oids[local]

    @functools.cached_property
    def _table(self) -> Array:
        return self._measure()

    def _measure(self) -> Array:
        _, lengths = self.volume.extents(self.oids(np.arange(self.sequences)))
        if isinstance(self._oids, range) and lengths.sum() + self.sequences != self.positions:
            raise damaged(self.volume.file("sq"), "its letters do not add up to their total")
        return np.append(0, (lengths + 1).cumsum())

    @functools.cached_property
    def has_seqids(self) -> bool:
        return bool(self.deflines(np.zeros(1, np.int64))[0][0].ids)

    def offsets(self) -> Array:
        return self._measure() if self._is_direct else self._table

    def spans(self, local: Array) -> Array:
        if not self._is_direct:
            return np.column_stack([self._table[local], self._table[local + 1]])
        starts, lengths = self.volume.extents(self.oids(local))
        spans: Array = np.column_stack([starts, starts + lengths + 1]) - self._first
        return spans

    def letters(self, pieces: Array) -> Array:
        pieces = pieces + self._first if self._is_direct else self._in_file(pieces, 0)
        return self.volume.residues(pieces[:, 0], pieces[:, 1])

    def bases(self, pieces: Array) -> tuple[Array, Array]:
        pieces = self._in_file(pieces, 1)
        file = self.volume.sequence_file
        file.note_ranges(pieces[:, 0] // 4, pieces[:, 1] // 4)
        return file.bytes, pieces

    def ambiguities(self, pieces: Array) -> tuple[Array, Array]:
        local = np.unique(self._owners(pieces)[1])
        which, runs = self.volume.ambiguities(self.oids(local), self._table[local + 1] - self._table[local] - 1)
        starts, stops = runs[:, :2].T + self._table[local[which]]
        firsts = stops.searchsorted(pieces[:, 0], "right")
        ends = starts.searchsorted(pieces[:, 1])
        taken = spread(firsts, ends)
        low, high, place = pieces.repeat(ends - firsts, axis=0).T
        starts = np.maximum(starts[taken], low) + place - low
        stops = np.minimum(stops[taken], high) + place - low
        placed = np.column_stack([starts, stops, runs[taken, 2]]).astype(np.int32)
        placed.flags.writeable = False
        return placed, np.array([[0, pieces[-1, 2] + pieces[-1, 1] - pieces[-1, 0], 0]])

    def _owners(self, pieces: Array) -> tuple[Array, Array]:
        """How many sequences each piece touches, and all of those."""
        firsts = self._table.searchsorted(pieces[:, 0], "right") - 1
        stops = self._table.searchsorted(pieces[:, 1])
        return stops - firsts, spread(firsts, stops)

    def _in_file(self, pieces: Array, left_out: int) -> Array:
        """The pieces, cut between sequences and moved to where those lie. DNA leaves its sentinels out."""
        counts, local = self._owners(pieces)
        low, high, place = pieces.repeat(counts, axis=0).T
        offsets = self._table[local]
        starts = np.maximum(low, offsets)
        stops = np.minimum(high, self._table[local + 1] - left_out)
        firsts = self.volume.sequence_offsets[self.oids(local)].astype(np.int64) * (1 if self.volume.is_protein else 4)
        moved: Array = np.column_stack([starts + firsts - offsets, stops + firsts - offsets, place + starts - low])
        return moved

    def title_lines(self, local: Array) -> bytes:
        if not self.has_seqids and (lines := blast_headers.unparsed_titles(*self.volume.headers(self.oids(local)))):
            return lines
        return "".join([header_of(deflines) + "\n" for deflines in self.deflines(local)]).encode()

    def deflines(self, local: Array) -> list[list[Defline]]:
        headers, starts, stops = self.volume.headers(oids := self.oids(local))
        data = headers.data
        found = []
        try:
            for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
                found.append(blast_headers.decode(bytes(data[start:stop])))
        except blast_headers.MALFORMED:
            raise self._bad_header(oids[len(found)]) from None
        if any(self._filter):
            return [list(filter(self._filter.shows, deflines)) or deflines for deflines in found]
        return found

    def _bad_header(self, oid: int) -> DatabaseError:
        return damaged(self.volume.file("hr"), f"the header of sequence {oid + 1:,} is unreadable")

    def taxids(self, with_zero: bool) -> Array:
        if not any(self._filter) and (listed := self.volume.listed_taxids()) is not None:
            oids = self.oids(np.arange(self.sequences))
            rows = listed[np.isin(listed[:, 0], oids)]
            rows[:, 0] = oids.searchsorted(rows[:, 0])
        else:
            rows = np.concatenate([self._taxids(local) for local in self._batches()])
        kept: Array = rows if with_zero else rows[rows[:, 1] != 0]
        return kept

    def _taxids(self, local: Array) -> Array:
        records = zip(local.tolist(), self.deflines(local), strict=True)
        rows = [(number, taxid) for number, each in records for taxid in sorted(set().union(*map(own_taxids, each)))]
        return np.array(rows, np.int32).reshape(-1, 2)

    def id_hashes(self) -> Array:
        return np.concatenate([hash_first_words(self.title_lines(local)) for local in self._batches()])

    def holding(self, fields: set[str]) -> Array:
        found = [np.empty(0, np.int64)]
        words = blast_headers.endings_of(fields)
        for local in self._batches() if self.has_seqids else ():
            headers, starts, stops = self.volume.headers(self.oids(local))
            text = headers[starts[0] : stops[-1]]
            ends = endings_among(text, text != 0, words) + starts[0]
            found.append(local[np.unique(starts.searchsorted(ends, "right") - 1)])
        return np.concatenate(found)

    def verify(self) -> None:
        offsets = self.offsets()
        for local in self._batches():
            self.deflines(local)
        for part in batches(offsets, _SCANNED):
            pieces = np.array([[offsets[part.start], offsets[part.stop], 0]])
            (self.letters if self.volume.is_protein else self.ambiguities)(pieces)

    def _batches(self) -> Iterator[Array]:
        """Runs of sequences whose headers lie within a few megabytes."""
        _, starts, stops = self.volume.headers(self.oids(np.arange(self.sequences)))
        return (np.arange(part.start, part.stop) for part in batches(np.append(starts, stops[-1]), _SCANNED))
