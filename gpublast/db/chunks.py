"""What a `Store` needs of a chunk, whether it lies in our volumes or in NCBI's."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from gpublast.db.hdf5.manifest import Manifest
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline

if TYPE_CHECKING:
    from gpublast.db.hdf5.volume import Group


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

    def oids(self, local: Array) -> Array:
        """Their numbers in the member, before an alias left any out."""

    def offsets(self) -> Array:
        """Where each sequence starts, and then where the last one ends."""

    def spans(self, local: Array) -> Array: ...

    def letters(self, pieces: Array) -> Array:
        """Of protein or text, end to end."""

    def bases(self, pieces: Array) -> tuple[Array, Array]:
        """Packed bytes and the pieces to take from them, for `gather_bases`."""

    def ambiguities(self, pieces: Array) -> tuple[Array, Array]:
        """Runs and the pieces to lay them over, for `restore_ambiguities`."""

    def title_lines(self, local: Array) -> bytes: ...

    def deflines(self, local: Array) -> list[list[Defline]]: ...

    def taxids(self, with_zero: bool) -> Array:
        """Rows of a sequence and one of its taxids. A defline that has none gets a row only with zero."""

    def id_hashes(self) -> Array:
        """Of the first word of each title line."""

    def holding(self, fields: set[str]) -> Array:
        """The sequences that may have a Seq-id with one of these as its accession or name, in either case."""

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


def endings_among(text: Array, is_word: Array, words: set[bytes]) -> Array:
    """Where runs of `is_word` end as one of these words does, going by its last eight bytes in either case."""
    ends = np.flatnonzero(is_word[:-1] > is_word[1:])
    padded = np.concatenate([np.zeros(7, np.uint8), text | 32])
    tails = np.ndarray(len(text), "<u8", padded, strides=(1,))[ends]
    is_found = np.zeros(len(ends), bool)
    for size in {min(len(word), 8) for word in words}:
        wanted = b"".join(word[-8:].rjust(8) for word in words if min(len(word), 8) == size)
        shift = np.uint64(64 - 8 * size)
        folded = (np.frombuffer(wanted, np.uint8) | 32).view("<u8")
        is_found |= np.isin(tails >> shift, folded >> shift) if size else True
    found: Array = ends[is_found]
    return found
