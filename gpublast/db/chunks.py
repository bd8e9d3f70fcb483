"""What a `Store` needs of a chunk, whether it lies in our volumes or in NCBI's."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from gpublast.db.hdf5.manifest import Manifest
from gpublast.db.subsets import Subset
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline

if TYPE_CHECKING:
    from gpublast.db.hdf5.volume import Group
    from gpublast.db.ncbi.aliases import Alias
    from gpublast.db.ncbi.blast_volume import BlastVolume

_MEASURED_AT_ONCE = 1 << 20


class Found(NamedTuple):
    """A row for each key that was looked up and each sequence that has it, in no order."""

    keys: Array  # the key's place among those that were given
    numbers: Array
    is_sole: Array  # whether the sequence is known to have one defline, with no other id beside a gi

    @classmethod
    def joined(cls, parts: Sequence["Found"]) -> "Found":
        nothing = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, bool))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def taken(self, rows: Array | slice) -> "Found":
        return Found(*(column[rows] for column in self))

    def within(self, kept: Subset | None) -> "Found":
        """Return the rows of the sequences that are kept, which are numbered again from 0."""
        if kept is None:
            return self
        found = self.taken(kept.has(self.numbers))
        found = found.taken(found.numbers.argsort())
        return found._replace(numbers=kept.ranks(found.numbers))


class HeaderBytes(NamedTuple):
    """Some sequences' headers as they are stored, end to end."""

    sizes: Array  # of each in `binary`, or -1 if it is in our own format
    binary: bytes = b""  # NCBI's
    ids: bytes = b""  # ours have a line here, as `as_stored` spells it
    titles: bytes = b""  # and a line here


class StoredChunk(Protocol):
    """Positions count from the chunk's start, and `local` numbers from its first sequence. Both ascend.

    A piece is a row of a start, a stop, and the place that it goes to among the wanted letters.
    """

    @property
    def sequences(self) -> int: ...

    @property
    def positions(self) -> int: ...

    @property
    def has_seqids(self) -> bool: ...

    @property
    def has_gaps(self) -> bool:
        """Whether some positions belong to no sequence."""

    @property
    def dense_positions(self) -> int | None:
        """Its sequences' letters and sentinels, if those are known without measuring."""

    def oids(self, local: Array) -> Array:
        """Their numbers in the member, before an alias left any out."""

    def offsets(self, first: int) -> Array:
        """Where each sequence starts and the last one ends, if there are no gaps and the chunk starts at `first`."""

    def dense_offsets(self) -> Array:
        """The same from 0, as if there were no gaps."""

    def spans(self, local: Array) -> Array: ...

    def rough_lengths(self, local: Array) -> Array:
        """Those of DNA may be rounded down to a multiple of four, so that no letters are read."""

    def owners(self, positions: Array) -> Array:
        """The sequence at each position, or -1 for one that starts in an earlier chunk."""

    def letters(self, pieces: Array) -> Array:
        """Of protein or text, end to end."""

    def bases(self, pieces: Array) -> tuple[Array, Array]:
        """Packed bytes and the pieces to take from them, for `gather_bases`."""

    def ambiguities(self, pieces: Array) -> tuple[Array, Array]:
        """Runs and the pieces to lay them over, for `restore_ambiguities`."""

    def title_lines(self, local: Array) -> bytes: ...

    def deflines(self, local: Array) -> list[list[Defline]]: ...

    def header_bytes(self, local: Array, longest: int) -> HeaderBytes:
        """With all their deflines, even those that a filter hides. A longer header may be given as empty."""

    def taxids(self, with_zero: bool) -> Array:
        """Rows of a sequence and one of its taxids. A defline that has none gets a row only with zero."""

    def id_hashes(self) -> Array:
        """Of the first word of each title line."""

    def find(self, keys: Array) -> Found:
        """The sequences with a Seq-id that has one of these keys, which are byte strings in ascending order."""

    def fingerprint(self) -> bytes:
        """Checksums, or whatever else tells it from other chunks at little cost."""

    def verify(self) -> None: ...


class Member(NamedTuple):
    """One of the databases that a store joins: one of ours, or one of NCBI's volumes."""

    manifest: Manifest
    sequences: int  # these two are from before an alias left any out
    letters: int
    chunks: Sequence[StoredChunk]
    index_parts: Mapping[str, Sequence["Group"]] = {}  # of the indexes that have volumes of their own
    blast_version: int | None = None
    blast_date: str | None = None  # as the volume spells it
    volume: "BlastVolume | None" = None
    kept: Subset | None = None  # the sequences that an alias keeps, by their oids
    whole: "Member | None" = None  # what it keeps them of
    alias: "Alias | None" = None  # that the whole database was opened by


def measured_offsets(chunk: StoredChunk) -> Array:
    """Return a chunk's `dense_offsets`, from its spans."""
    offsets = np.zeros(chunk.sequences + 1, np.int64)
    for first in range(0, chunk.sequences, _MEASURED_AT_ONCE):
        local = np.arange(first, min(first + _MEASURED_AT_ONCE, chunk.sequences))
        offsets[local + 1] = np.diff(chunk.spans(local))[:, 0]
    np.cumsum(offsets, out=offsets)
    return offsets
