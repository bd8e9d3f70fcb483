"""Sequences and titles by number, from a database's volumes. This is all that a search sees of a database."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpublast.arrays import ascending, batches
from gpublast.db.chosen_chunks import shown
from gpublast.db.chunks import HeaderBytes, Member, StoredChunk
from gpublast.db.hdf5.hdf5_chunks import OwnChunk
from gpublast.db.hdf5.manifest import Manifest
from gpublast.db.hdf5.packing import PACKINGS, LetterShare, gather_packed, placed_runs
from gpublast.db.hdf5.volume import CheckedArray
from gpublast.db.positions import DensePositions, FilePositions
from gpublast.db.subsets import Subset
from gpublast.db.taxonomy.finding import Taxonomy
from gpublast.kernels.layout import Array, Packed, Sequences
from gpublast.seqio.alphabets import ALPHABETS, DNA
from gpublast.seqio.deflines import MERGED, Defline, header_of, taxids_of

if TYPE_CHECKING:
    from gpublast.db.finding.finder import Finder

_MEASURED_AT_ONCE = 1 << 17
BASES_IN_BYTE = 4


class Selection(NamedTuple):
    """The sequences that a search is held to, and which of their deflines it shows."""

    subset: Subset
    shows: Callable[[Defline], bool]
    taxids: Array | None = None  # those of the database that it keeps or leaves out, if it goes by taxids


class Totals(NamedTuple):
    letters: int
    shortest: int
    longest: int


class Store:
    """Sequences are numbered from 0 in input order. Positions count their letters and a sentinel after each.

    A span is a row of a start and a stop position. Its last position is read as a sentinel, so it may be a whole
    sequence or a part of one. Spans, numbers and positions are always given in ascending order.

    A store that is *in place* has its files' own positions. NCBI's DNA volumes and aliases leave gaps in those, and
    then a span must lie within one sequence, and there are no `offsets`. But nothing has to be measured first.
    """

    def __init__(
        self,
        members: Sequence[Member],
        taxonomy: Taxonomy | None = None,
        selection: Selection | None = None,
        in_place: bool = False,
    ) -> None:
        self.taxonomy = taxonomy or Taxonomy()
        self.selection = selection
        self.members = members
        self.manifest = _joined([member.manifest for member in members])
        self.alphabet = ALPHABETS[self.manifest.alphabet]
        self._chunks = [chunk for member in members for chunk in member.chunks]
        self._files = FilePositions(self._chunks)
        self.first_sequences: list[int] = self._files.first_sequences.tolist()  # of each chunk, and then the total
        files_have_gaps = any(chunk.has_gaps for chunk in self._chunks)
        self.has_gaps = files_have_gaps and in_place
        self._positions: FilePositions | DensePositions = self._files
        if files_have_gaps and not in_place:
            self._positions = DensePositions(self._chunks, self._files, self.alphabet is DNA)

    @functools.cached_property
    def first_positions(self) -> list[int]:
        firsts: list[int] = self._positions.firsts.tolist()
        return firsts

    @property
    def in_place(self) -> "Store":
        return self if self._positions is self._files else self._in_place

    @functools.cached_property
    def _in_place(self) -> "Store":
        return Store(self.members, self.taxonomy, self.selection, in_place=True)

    @functools.cached_property
    def finder(self) -> "Finder":
        from gpublast.db.finding.finder import Finder

        return Finder(self.members)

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
        return any(taxids.any() for taxids in self.finder.taxids())

    def distinct_taxids(self) -> Array:
        """In ascending order, with 0 if a defline has none. The selection does not count."""
        taxids: Array = np.empty(0, np.int32)
        for more in self.finder.taxids(only_kept=True):
            taxids = ascending(np.append(taxids, more))
        return taxids

    @property
    def chosen_sequences(self) -> int:
        return len(self.selection.subset) if self.selection else self.manifest.sequences

    @property
    def filter_bytes(self) -> int:
        """The memory that the selection and the aliases' filters take."""
        own = self.selection.subset.bits.nbytes if self.selection else 0
        return own + sum(member.kept.bits.nbytes for member in self.members if member.kept)

    @property
    def chosen_letters(self) -> int:
        """Under a selection or an alias's filter, this is only an estimate."""
        return self.chosen_totals.letters if self.selection else self.manifest.letters

    @functools.cached_property
    def chosen_totals(self) -> Totals:
        """As BLAST+ counts them. It does not read a DNA sequence's last byte, and guesses from the sequence's oid."""
        letters = 0
        shortest = self.manifest.longest + BASES_IN_BYTE
        longest = 0
        for numbers in self.chosen(_MEASURED_AT_ONCE):
            for chunk, local in self._by_chunk(numbers):
                lengths = chunk.rough_lengths(local)
                if self.alphabet is DNA:
                    lengths = lengths & -BASES_IN_BYTE | chunk.oids(local) & BASES_IN_BYTE - 1
                letters += int(lengths.sum())
                shortest = min(shortest, int(lengths.min()))
                longest = max(longest, int(lengths.max()))
        return Totals(letters, shortest, longest)

    def chosen(self, most: int) -> Iterator[Array]:
        """Yield the numbers of the sequences that the selection keeps, about so many at a time."""
        if self.selection:
            return self.selection.subset.batches(most)
        count = self.manifest.sequences
        return (np.arange(first, min(first + most, count)) for first in range(0, count, most))

    def array(self, chunk: int, name: str) -> CheckedArray:
        """Of a chunk in our own format."""
        group = self._chunks[chunk]
        assert isinstance(group, OwnChunk)
        return group.array(name)

    def offsets(self, chunk: int) -> Array:
        """Where each sequence that starts in this chunk does so, and then where the last one ends."""
        assert not self.has_gaps
        return self._positions.offsets(chunk)

    def in_batches(self, letters: int, sequences: int = 1 << 16) -> Iterator[Array]:
        """Every number, in runs that have at most so many letters and sequences, or else one longer sequence."""
        for first, stop in itertools.pairwise(self.first_sequences):
            for start in range(first, stop, sequences):
                spans = self._files.spans(np.arange(start, min(start + sequences, stop)))
                for part in batches(np.append(0, np.diff(spans).cumsum()), letters, sequences):
                    yield start + np.arange(part.start, part.stop)

    def spans(self, numbers: Array) -> Array:
        return self._positions.spans(numbers)

    def lengths(self, numbers: Array) -> Iterator[tuple[Array, Array]]:
        """Some of these numbers at a time, with their sequences' lengths."""
        for first in range(0, len(numbers), _MEASURED_AT_ONCE):
            spans = self._files.spans(part := numbers[first : first + _MEASURED_AT_ONCE])
            yield part, spans[:, 1] - spans[:, 0] - 1

    def subjects_at(self, positions: Array) -> Array:
        return self._positions.subjects_at(positions)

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
        ((start, stop),) = self._files.spans(np.array([number])).tolist()
        wanted = range(start, stop - 1)[letters]
        return self.in_place.letters(wanted.start, wanted.stop) if wanted else np.empty(0, np.uint8)

    def title_lines(self, numbers: Array) -> bytes:
        """These sequences' headers in UTF-8, with a line break after each. Parsed ones are as `header_of` has them."""
        lines = b"".join(chunk.title_lines(local) for chunk, local in self._by_chunk(numbers))
        if self.selection and MERGED.encode() in lines:
            return "".join(header_of(deflines) + "\n" for deflines in self.deflines(numbers)).encode()
        return lines

    def titles(self, numbers: Array) -> list[str]:
        return self.title_lines(numbers).decode().split("\n")[:-1]

    def deflines(self, numbers: Array) -> list[list[Defline]]:
        """One or more for each sequence."""
        records = [each for chunk, local in self._by_chunk(numbers) for each in chunk.deflines(local)]
        return shown(records, self.selection.shows) if self.selection else records

    @functools.cached_property
    def hides_deflines(self) -> bool:
        """Whether a sequence that has several deflines may show only some."""
        return bool(self.selection) or any(member.kept is not None for member in self.members)

    def header_bytes(self, numbers: Array, longest: int) -> HeaderBytes:
        """Of one or more sequences, with all their deflines. A longer header may be given as empty."""
        sizes, *texts = zip(
            *(chunk.header_bytes(local, longest) for chunk, local in self._by_chunk(numbers)), strict=True
        )
        return HeaderBytes(np.concatenate(sizes), *map(b"".join, texts))

    def raw_headers(self, numbers: Array) -> list[bytes | None]:
        """Each sequence's header as NCBI's volume has it, or None if it lies in one of ours."""
        members = [member for member in self.members for _ in member.chunks]
        found: list[bytes | None] = []
        for at, local in self._files.by_chunk(numbers):
            volume = members[at].volume
            found += volume.raw_headers(self._chunks[at].oids(local)) if volume else [None] * len(local)
        return found

    @functools.cached_property
    def quality_coding(self) -> str | None:
        """How qualities are kept, if all members keep them alike."""
        firsts = (member.chunks[0] for member in self.members if member.chunks)
        codings = {chunk.quality_coding if isinstance(chunk, OwnChunk) else None for chunk in firsts}
        return codings.pop() if len(codings) == 1 else None

    def qualities(self, numbers: Array) -> list[bytes]:
        """Each sequence's, as FASTQ spells them."""
        found = []
        for chunk, local in self._by_chunk(numbers):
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
        parts = (self._chunks[at].oids(local) + shifts[at] for at, local in self._files.by_chunk(numbers))
        return np.concatenate([np.empty(0, np.int64), *parts])

    def taxids_by_chunk(self, with_zero: bool = False) -> Iterator[tuple[Array, Array]]:
        """Sequences' numbers in ascending order, and beside each one of its taxids.

        With zero, a defline that has no taxid has 0, and the numbers are in no order.
        """
        for chunk, first in zip(self._chunks, self.first_sequences, strict=False):
            rows = chunk.taxids(with_zero)
            yield rows[:, 0] + np.int32(first), rows[:, 1]

    def find_seqids(self, names: Iterable[str]) -> dict[str, list[int]]:
        """The numbers of the sequences that have each accession, gi or full id, in ascending order."""
        found: dict[str, list[int]] = {name: [] for name in names}
        distinct = list(found)
        rows, _ = self.finder.by_names(distinct)
        for number, at in sorted(set(zip(rows.numbers.tolist(), rows.keys.tolist(), strict=True))):
            found[distinct[at]].append(number)
        return found

    def find_groups(self, groups: list[int]) -> dict[int, int]:
        """The number of the sequence that stands for each of these groups of identical proteins, if there is one."""
        return self.finder.by_groups(groups)

    def ambiguous_runs(self) -> Array:
        """Rows of the start and stop of each run of an ambiguity code in DNA."""
        found = [np.empty((0, 2), np.int64)]
        for numbers in self.in_batches(1 << 28):
            spans = self.spans(numbers)
            shares, _ = self._shares(spans)
            found += (placed_runs(*chunk.ambiguities(pieces))[:, :2] + spans[0, 0] for chunk, pieces in shares)
        return np.concatenate(found)

    def verify(self) -> None:
        for chunk in self._chunks:
            chunk.verify()
        self.finder.verify()

    def _by_chunk(self, numbers: Array) -> Iterator[tuple[StoredChunk, Array]]:
        """Each chunk, and its own numbers for its share of these."""
        return ((self._chunks[at], local) for at, local in self._files.by_chunk(numbers))

    def _shares(self, spans: Array) -> tuple[list[LetterShare], Array]:
        starts = np.append(0, np.cumsum(spans[:, 1] - spans[:, 0]))
        return self._positions.shares(spans, starts), starts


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
