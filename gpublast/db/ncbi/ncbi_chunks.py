"""NCBI's volumes as chunks, read in place."""

import functools
from collections.abc import Iterator

import numpy as np

from gpublast.arrays import ascending, batches
from gpublast.db.chunks import Found, HeaderBytes, Member, measured_offsets
from gpublast.db.hdf5.manifest import Manifest, damaged
from gpublast.db.hdf5.packing import moved_pieces, placed_runs
from gpublast.db.ncbi import blast_headers
from gpublast.db.ncbi.blast_volume import BlastVolume
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline, header_of, own_taxids

_CHUNK_SEQUENCES = 1 << 20
_SCANNED = 1 << 22


def as_member(volume: BlastVolume) -> Member:
    """A DNA volume is one chunk, since only its total of letters is known without measuring."""
    step = _CHUNK_SEQUENCES if volume.is_protein else max(volume.sequences, 1)
    oids = range(volume.sequences)
    chunks = [BlastChunk(volume, oids[first : first + step]) for first in oids[::step]]
    alphabet = "protein" if volume.is_protein else "dna"
    manifest = Manifest(alphabet, volume.title, volume.created, volume.sequences, volume.letters, volume.longest, 0, [])
    return Member(manifest, volume.sequences, volume.letters, chunks, {}, volume.version, volume.date, volume)


class BlastChunk:
    """Its positions are those of the file. A protein file has our own layout, and DNA has gaps between sequences."""

    def __init__(self, volume: BlastVolume, oids: range) -> None:
        self.volume = volume
        self._oids = oids
        self.sequences = len(oids)
        self._first = int(volume.sequence_offsets[oids.start]) * volume.letters_in_byte
        self.positions = int(volume.sequence_offsets[oids.stop]) * volume.letters_in_byte - self._first
        if self.positions < 2 * self.sequences:
            raise volume.disorder(volume.sequence_file)
        self.has_gaps = not volume.is_protein
        self.dense_positions = volume.letters + self.sequences if self.has_gaps else self.positions

    def oids(self, local: Array) -> Array:
        return local + self._oids.start if self._oids.start else local

    @functools.cached_property
    def has_seqids(self) -> bool:
        first = self.oids(np.zeros(1, np.int64))
        return bool(self.volume.deflines(first, are_many=False)[0][0].ids)

    def offsets(self, first: int) -> Array:
        return self.dense_offsets() + first

    def dense_offsets(self) -> Array:
        if not self.has_gaps:
            starts, lasts = self.volume.rough_extents(np.arange(self._oids.start, self._oids.stop))
            offsets: Array = np.append(starts, lasts[-1] + 1) - self._first
            return offsets
        offsets = measured_offsets(self)
        if offsets[-1] != self.dense_positions:
            raise damaged(self.volume.file("sq"), "its letters do not add up to their total")
        return offsets

    def spans(self, local: Array) -> Array:
        starts, lengths = self.volume.extents(self.oids(local))
        spans = np.empty((len(local), 2), np.int64)
        np.subtract(starts, self._first, out=spans[:, 0])
        np.add(starts, lengths + (1 - self._first), out=spans[:, 1])
        if spans[0, 0] < 0 or spans[-1, 1] > self.positions:
            raise self.volume.disorder(self.volume.sequence_file)
        return spans

    def rough_lengths(self, local: Array) -> Array:
        starts, lasts = self.volume.rough_extents(self.oids(local))
        lengths: Array = (lasts - starts) * self.volume.letters_in_byte
        return lengths

    def owners(self, positions: Array) -> Array:
        return self.volume.owners((positions + self._first) // self.volume.letters_in_byte) - self._oids.start

    def letters(self, pieces: Array) -> Array:
        return self.volume.residues(pieces[:, 0] + self._first, pieces[:, 1] + self._first)

    def bases(self, pieces: Array) -> tuple[Array, Array]:
        file = self.volume.sequence_file
        first = self._first // 4
        starts, stops = pieces[:, 0] // 4 + first, -(-pieces[:, 1] // 4) + first
        if file.is_scattered(starts, stops):
            sizes = stops - starts
            file.copy(starts, sizes, (copy := np.empty(sizes.sum(), np.uint8)).data)
            copy.flags.writeable = False
            return copy, moved_pieces(pieces, sizes.cumsum() - sizes)
        file.note_ranges(starts, stops)
        return file.bytes[first:], pieces

    def ambiguities(self, pieces: Array) -> tuple[Array, Array]:
        """A sequence's runs lie in the gap after it, so only the last sequence of a piece can have any."""
        runs = self.volume.ambiguities(self.oids(ascending(self.owners(pieces[:, 1] - 1))))
        size = pieces[-1, 2] + pieces[-1, 1] - pieces[-1, 0]
        runs[:, :2] -= self._first
        placed = placed_runs(runs, pieces).astype(np.int32 if size < 2**31 else np.int64)
        placed.flags.writeable = False
        return placed, np.array([[0, size, 0]])

    def title_lines(self, local: Array) -> bytes:
        if not self.has_seqids and (lines := blast_headers.unparsed_titles(*self.volume.headers(self.oids(local)))):
            return lines
        return "".join([header_of(deflines) + "\n" for deflines in self.deflines(local)]).encode()

    def deflines(self, local: Array) -> list[list[Defline]]:
        return self.volume.deflines(self.oids(local))

    def header_bytes(self, local: Array, longest: int) -> HeaderBytes:
        return HeaderBytes(*self.volume.short_headers(self.oids(local), longest))

    def taxids(self, with_zero: bool) -> Array:
        from gpublast.db.ncbi.lookup_files import place_of

        if (place := place_of(self.volume)) and place.files.has_taxids:
            rows = place.files.taxids.rows(place.first + self._oids.start, self.sequences)
        else:
            rows = np.concatenate([self._taxids(local) for local in self._batches()])
        kept: Array = rows if with_zero else rows[rows[:, 1] != 0]
        return kept

    def _taxids(self, local: Array) -> Array:
        records = zip(local.tolist(), self.deflines(local), strict=True)
        rows = [(number, taxid) for number, each in records for taxid in sorted(set().union(*map(own_taxids, each)))]
        return np.array(rows, np.int32).reshape(-1, 2)

    def id_hashes(self) -> Array:
        from gpublast.db.hdf5.chunker import hash_first_words

        return np.concatenate([hash_first_words(self.title_lines(local)) for local in self._batches()])

    def find(self, keys: Array) -> Found:
        """Read all the headers. `Finder` does this only for entry names, or if the look-up files are missing."""
        from gpublast.db.finding import scanning

        if not self.has_seqids:
            return Found.joined([])
        words = blast_headers.endings_of(scanning.fields_in(keys))

        def holding(local: Array) -> Array:
            headers, starts, stops = self.volume.headers(self.oids(local))
            text = headers[starts[0] : stops[-1]]
            ends = scanning.endings(text, text != 0, words) + starts[0]
            held: Array = local[ascending(starts.searchsorted(ends, "right") - 1)]
            return held

        return scanning.confirmed(self, map(holding, self._batches()), keys)

    def fingerprint(self) -> bytes:
        """There are no checksums, so the date, the totals, and the sizes of the files stand in."""
        volume = self.volume
        return repr((volume.date, volume.letters, volume.longest, int(volume.header_offsets[-1]))).encode()

    def verify(self) -> None:
        self.dense_offsets()
        for local in self._batches():
            self.deflines(local)
            spans = self.spans(local)
            for part in batches(np.append(spans[:, 0], spans[-1, 1]), _SCANNED):
                if self.volume.is_protein:
                    self.letters(np.array([[spans[part.start, 0], spans[part.stop - 1, 1], 0]]))
                else:
                    self.volume.ambiguities(self.oids(local[part]))

    def _batches(self) -> Iterator[Array]:
        """Runs of sequences whose headers lie within a few megabytes."""
        for first in range(0, self.sequences, _CHUNK_SEQUENCES):
            local = np.arange(first, min(first + _CHUNK_SEQUENCES, self.sequences))
            starts, stops = self.volume.header_ranges(self.oids(local))
            yield from (local[part] for part in batches(np.append(starts, stops[-1]), _SCANNED))
