"""Sequences and titles by number, from a database's volumes. This is all that a search sees of a database."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gpublast.arrays import batches
from gpublast.db.chunks import Member, StoredChunk
from gpublast.db.hdf5.chunker import hash_ids
from gpublast.db.hdf5.hdf5_chunks import OwnChunk
from gpublast.db.hdf5.manifest import Manifest
from gpublast.db.hdf5.packing import PACKINGS, LetterShare, gather_packed
from gpublast.db.hdf5.volume import CheckedArray
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.kernels.layout import Array, Packed, Sequences
from gpublast.seqio.alphabets import ALPHABETS
from gpublast.seqio.deflines import MERGED, Defline, header_of, taxids_of
from gpublast.seqio.records import id_of
from gpublast.seqio.seqids import fields_of, keys_for

_AT_ONCE = 1 << 14  # sequences whose deflines are made into objects
_MEASURED_AT_ONCE = 1 << 20


class Selection(NamedTuple):
    """The sequences that a search is held to, and which of their deflines it shows."""

    numbers: Array
    shows: Callable[[Defline], bool]


class Store:
    """Sequences are numbered from 0 in input order. Positions count their letters and a sentinel after each.

    A span is a row of a start and a stop position. Its last position is read as a sentinel, so it may be a whole
    sequence or a part of one. Spans, numbers and positions are always given in ascending order.
    """

    def __init__(
        self, members: Sequence[Member], taxonomy: Taxonomy | None = None, selection: Selection | None = None
    ) -> None:
        self.taxonomy = taxonomy or Taxonomy()
        self.selection = selection
        self.members = members
        self.manifest = _joined([member.manifest for member in members])
        self.alphabet = ALPHABETS[self.manifest.alphabet]
        self._chunks = [chunk for member in members for chunk in member.chunks]
        sizes = np.array([(0, 0), *((chunk.sequences, chunk.positions) for chunk in self._chunks)])
        self._firsts = np.ascontiguousarray(sizes.cumsum(axis=0).T)
        self.first_sequences: list[int] = self._firsts[0].tolist()  # of each chunk, and then the total
        self.first_positions: list[int] = self._firsts[1].tolist()

    @property
    def chunks(self) -> int:
        return len(self._chunks)

    @functools.cached_property
    def has_seqids(self) -> bool:
        """Whether any defline has ids. If not, a subject is known by its title's first word."""
        return any(chunk.has_seqids for chunk in self._chunks)

    @property
    def has_taxids(self) -> bool:
        if taxids_of(self.deflines(np.zeros(1, np.int64))[0]):
            return True
        return any(len(taxids) for _, taxids in self.taxids_by_chunk())

    @property
    def chosen_sequences(self) -> int:
        return len(self.selection.numbers) if self.selection else self.manifest.sequences

    @functools.cached_property
    def chosen_letters(self) -> int:
        if not self.selection:
            return self.manifest.letters
        return sum(int(lengths.sum()) for _, lengths in self.lengths(self.selection.numbers))

    def array(self, chunk: int, name: str) -> CheckedArray:
        """Of a chunk in our own format."""
        group = self._chunks[chunk]
        assert isinstance(group, OwnChunk)
        return group.array(name)

    def offsets(self, chunk: int) -> Array:
        """Where each sequence that starts in this chunk does so, and then where the last one ends."""
        stored = self._chunks[chunk]
        first = self.first_positions[chunk]
        if isinstance(stored, OwnChunk) and stored.first == first:  # with no copy
            return stored.array("offsets").whole()
        return stored.offsets() + first

    def in_batches(self, letters: int, sequences: int = 1 << 16) -> Iterator[Array]:
        """Every number, in runs that have at most so many letters and sequences, or else one longer sequence."""
        for chunk, first in enumerate(self.first_sequences[:-1]):
            for part in batches(self.offsets(chunk), letters, sequences):
                yield first + np.arange(part.start, part.stop)

    def spans(self, numbers: Array) -> Array:
        parts = (chunk.spans(local) + first for chunk, local, first in self._by_chunk(numbers))
        return np.concatenate([np.empty((0, 2), np.int64), *parts])

    def lengths(self, numbers: Array) -> Iterator[tuple[Array, Array]]:
        """Some of these numbers at a time, with their sequences' lengths."""
        for first in range(0, len(numbers), _MEASURED_AT_ONCE):
            spans = self.spans(part := numbers[first : first + _MEASURED_AT_ONCE])
            yield part, spans[:, 1] - spans[:, 0] - 1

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
        from gpublast.kernels.cpu.util.twobit import unpack

        codes = unpack(self.read_packed(np.array([[start, stop + 1]])), np.ones(1, bool)).letters[:-1]
        bases: Array = (codes >> 1) - (codes >> 3)
        return bases

    def part(self, number: int, letters: slice) -> Array:
        ((start, stop),) = self.spans(np.array([number])).tolist()
        wanted = range(start, stop - 1)[letters]
        return self.letters(wanted.start, wanted.stop) if wanted else np.empty(0, np.uint8)

    def title_lines(self, numbers: Array) -> bytes:
        """These sequences' headers in UTF-8, with a line break after each. Parsed ones are as `header_of` has them."""
        lines = b"".join(chunk.title_lines(local) for chunk, local, _ in self._by_chunk(numbers))
        if self.selection and MERGED.encode() in lines:
            return "".join(header_of(deflines) + "\n" for deflines in self.deflines(numbers)).encode()
        return lines

    def titles(self, numbers: Array) -> list[str]:
        return self.title_lines(numbers).decode().split("\n")[:-1]

    def deflines(self, numbers: Array) -> list[list[Defline]]:
        """One or more for each sequence."""
        records = [each for chunk, local, _ in self._by_chunk(numbers) for each in chunk.deflines(local)]
        if not self.selection:
            return records
        return [each if len(each) == 1 else list(filter(self.selection.shows, each)) or each for each in records]

    @functools.cached_property
    def quality_coding(self) -> str | None:
        """How qualities are kept, if all members keep them alike."""
        firsts = (member.chunks[0] for member in self.members if member.chunks)
        codings = {chunk.quality_coding if isinstance(chunk, OwnChunk) else None for chunk in firsts}
        return codings.pop() if len(codings) == 1 else None

    def qualities(self, numbers: Array) -> list[bytes]:
        """Each sequence's, as FASTQ spells them."""
        found = []
        for chunk, local, _ in self._by_chunk(numbers):
            assert isinstance(chunk, OwnChunk)
            assert self.quality_coding
            found += chunk.qualities(local, self.quality_coding)
        return found

    def stored_bytes(self, *names: str) -> int:
        """Of these arrays in all chunks, with their checksums."""
        return sum(self.array(chunk, name).stored_bytes for chunk in range(self.chunks) for name in names)

    def oids(self, numbers: Array, in_member: bool = False) -> Array:
        """BLAST+'s numbers for these sequences, which also count those that an alias leaves out."""
        firsts = itertools.accumulate((0 if in_member else member.sequences for member in self.members), initial=0)
        shifts = [first for member, first in zip(self.members, firsts, strict=False) for _ in member.chunks]
        chunks = self._firsts[0].searchsorted(numbers, "right") - 1
        parts = (
            self._chunks[n].oids(numbers[part] - self.first_sequences[n]) + shifts[n] for n, part in _groups(chunks)
        )
        return np.concatenate([np.empty(0, np.int64), *parts])

    def taxids_by_chunk(self, with_zero: bool = False) -> Iterator[tuple[Array, Array]]:
        """Sequences' numbers in ascending order, and beside each one of its taxids.

        With zero, a defline that has no taxid has 0, and the numbers are in no order.
        """
        for chunk, first in zip(self._chunks, self.first_sequences, strict=False):
            rows = chunk.taxids(with_zero)
            yield rows[:, 0] + np.int32(first), rows[:, 1]

    def find(self, ids: list[str]) -> dict[str, list[int]]:
        """The numbers of the sequences that have each id: as a Seq-id, or else as their title's first word."""
        found = self.find_seqids(ids)
        words: dict[str, list[int]] = {name: [] for name, numbers in found.items() if not numbers}
        wanted = hash_ids([name.encode(errors="replace") for name in words])
        for chunk, first in zip(self._chunks if words else (), self.first_sequences, strict=False):
            numbers = first + np.flatnonzero(np.isin(chunk.id_hashes(), wanted))
            for number, title in zip(numbers.tolist(), self.titles(numbers), strict=True):
                words.get(id_of(title), []).append(number)
        return found | words

    def find_seqids(self, names: Iterable[str]) -> dict[str, list[int]]:
        """The numbers of the sequences that have each accession, gi or full id. One call reads all the ids once."""
        keys = {name: keys_for(name) if self.has_seqids else [] for name in names}
        found: dict[str, list[int]] = {key: [] for tried in keys.values() for key in tried}
        for number, deflines in self.candidates_for(found):
            for key in found.keys() & {key for each in deflines for seqid in each.ids for key in seqid.keys}:
                found[key].append(number)
        return {name: next(filter(None, map(found.__getitem__, tried)), []) for name, tried in keys.items()}

    def candidates_for(self, keys: Iterable[str]) -> Iterator[tuple[int, list[Defline]]]:
        """The number and deflines of each sequence that has a Seq-id with one of these keys, and of a few others."""
        fields = {field for key in keys for field in fields_of(key)}
        for chunk, first in zip(self._chunks if fields else (), self.first_sequences, strict=False):
            holding = chunk.holding(fields)
            for local in np.array_split(holding, len(holding) // _AT_ONCE + 1) if len(holding) else ():
                yield from zip((first + local).tolist(), chunk.deflines(local), strict=True)

    def first_repeated_id(self, since: int) -> str | None:
        """An id that a volume of ours has twice, from this chunk on. The first is also compared with the one before."""
        own = [(number, chunk) for number, chunk in enumerate(self._chunks) if isinstance(chunk, OwnChunk)]
        earlier = [chunk for _, chunk in own[:since] if chunk.volume is own[since - 1][1].volume]
        for _, group in itertools.groupby(own[since:], lambda pair: pair[1].volume):
            numbers, chunks = zip(*group, strict=True)
            hashes = np.concatenate([chunk.id_hashes() for chunk in chunks])
            ordered = np.sort(hashes)
            repeats = [ordered[1:][ordered[1:] == ordered[:-1]]]
            while earlier and len(ordered):
                others = earlier.pop().id_hashes()
                repeats.append(others[ordered.take(ordered.searchsorted(others), mode="clip") == others])
            if len(repeated := np.setdiff1d(np.concatenate(repeats), hash_ids([b""]))):
                places = np.flatnonzero(np.isin(hashes, repeated))[:1]
                return id_of(self.titles(self.first_sequences[numbers[0]] + places)[0])
        return None

    def ambiguous_runs(self) -> Array:
        """Rows of the start and stop of each run of an ambiguity code in DNA."""
        runs = (chunk.ambiguities(np.array([[0, chunk.positions, 0]]))[0] for chunk in self._chunks)
        pairs = zip(runs, self.first_positions, strict=False)
        return np.concatenate([each[:, :2].astype(np.int64) + first for each, first in pairs])

    def verify(self) -> None:
        for chunk in self._chunks:
            chunk.verify()

    def _by_chunk(self, numbers: Array) -> Iterator[tuple[StoredChunk, Array, int]]:
        """Each chunk, its own numbers for its share of these, and its first position."""
        for chunk, part in _groups(self._firsts[0].searchsorted(numbers, "right") - 1):
            local = numbers[part].astype(np.int64) - self.first_sequences[chunk]
            yield self._chunks[chunk], local, self.first_positions[chunk]

    def _shares(self, spans: Array) -> tuple[list[LetterShare], Array]:
        """Spans that touch are joined, and then cut at the chunks' edges."""
        starts = np.append(0, np.cumsum(spans[:, 1] - spans[:, 0]))
        firsts = np.flatnonzero(np.append(True, spans[1:, 0] != spans[:-1, 1]))
        begins = spans[firsts, 0]
        ends = spans[np.append(firsts[1:], len(spans)) - 1, 1]
        places = starts[firsts]
        edges = self._firsts[1]
        shares = []
        for chunk in range(edges.searchsorted(begins[0], "right") - 1, min(edges.searchsorted(ends[-1]), self.chunks)):
            low, high = edges[chunk : chunk + 2]
            part = slice(ends.searchsorted(low, "right"), begins.searchsorted(high))
            if part.start < part.stop:
                begin = np.maximum(begins[part], low)
                end = np.minimum(ends[part], high)
                pieces = np.column_stack([begin - low, end - low, places[part] + begin - begins[part]])
                shares.append(LetterShare(self._chunks[chunk], pieces))
        return shares, starts


def _joined(manifests: list[Manifest]) -> Manifest:
    """An index covers only its own database, so several databases have none."""
    if len(manifests) == 1:
        return manifests[0]
    return dataclasses.replace(
        max(manifests, key=lambda each: datetime.fromisoformat(each.created)),
        sequences=sum(each.sequences for each in manifests),
        letters=sum(each.letters for each in manifests),
        longest=max(each.longest for each in manifests),
        shortest=min(each.shortest for each in manifests),
        volumes=[],
        indexes={},
    )


def _groups(keys: Array) -> Iterator[tuple[int, slice]]:
    """Each run of equal keys."""
    edges = np.flatnonzero(np.diff(keys, prepend=-1, append=-1)).tolist()
    return ((int(keys[start]), slice(start, stop)) for start, stop in itertools.pairwise(edges))
