"""Cut a stream of records into chunks."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xxhash

from gpublast.arrays import line_starts
from gpublast.db.hdf5 import id_index
from gpublast.db.hdf5.packing import PACKINGS
from gpublast.kernels.layout import Array
from gpublast.seqio.alphabets import Alphabet
from gpublast.seqio.deflines import as_stored, stored_taxids
from gpublast.seqio.records import Records, title_lines

# A chunk ends early if its titles take over a quarter of its size and over this many bytes, so that short sequences
# with long titles take bounded memory too.
_FEW_TITLE_BYTES = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class Chunk:
    """A run of the database's positions. A sequence belongs to the chunk that it starts in."""

    codes: Array  # as `Packing.mark` gives them
    offsets: Array  # where each sequence starts in the whole database, and then where the last one ends
    titles: Array  # UTF-8, with a line break after each
    deflines: list[bytes]  # each sequence's line of ids and taxids; empty if it has neither
    qualities: Array  # of its sequences, whole and end to end; empty unless they are kept

    @property
    def sequences(self) -> int:
        return len(self.offsets) - 1

    def index(self) -> dict[str, Array]:
        """The arrays that a volume stores beside the letters."""
        arrays = {
            "offsets": self.offsets,
            "titles": self.titles,
            "title_offsets": line_starts(self.titles),
            "id_hashes": hash_first_words(self.titles.tobytes()),
        }
        return arrays | _annotations(self.deflines) if any(self.deflines) else arrays


def _annotations(deflines: list[bytes]) -> dict[str, Array]:
    lines = np.frombuffer(b"\n".join([*deflines, b""]), np.uint8)
    rows = ((number, taxid) for number, line in enumerate(deflines) for taxid in stored_taxids(line))
    arrays = {
        "deflines": lines,
        "defline_offsets": line_starts(lines),
        "taxids": np.fromiter(rows, np.dtype(("<i4", 2))),
    }
    parsed = sum(b"\t" in line for line in deflines)
    return arrays | {"parsed": np.array([parsed], "<i8")} | id_index.arrays(deflines) if parsed else arrays


def hash_first_words(lines: bytes) -> Array:
    return hash_ids(re.findall(rb"([^ \t\x01\n]*).*\n", lines))


def hash_ids(ids: list[bytes]) -> Array:
    return np.fromiter(map(xxhash.xxh3_64_intdigest, ids), "<u8", len(ids))


def cut_chunks(blocks: Iterable[Records], alphabet: Alphabet, size: int, position: int = 0) -> Iterator[Chunk]:
    """Chunks of at most `size` positions from this one on, cut between sequences unless one is longer than a chunk."""
    pending = _Pending(position)
    for block in blocks:
        pending.add_index(block)
        for codes in _marked(block, alphabet):
            pending.codes += codes.data
            while len(pending.codes) > size:
                yield pending.take(size)
        while len(pending.titles) > max(size // 4, _FEW_TITLE_BYTES):
            yield pending.take(size)
    while pending.codes:
        yield pending.take(size)


def _marked(block: Records, alphabet: Alphabet) -> Iterable[Array]:
    """Return the block's letters as `Packing.mark` gives them, in pieces."""
    if block.bases is not None:
        return [alphabet.encode(block.letters) | block.bases << 4]
    return PACKINGS[alphabet.name].mark(map(alphabet.encode, block.pieces()), block.starts)


class _Pending:
    """The sequences that wait for the next chunk."""

    def __init__(self, position: int) -> None:
        self.codes = bytearray()
        self.titles = bytearray()
        self.qualities = bytearray()
        self.position = position  # of codes[0] in the whole database
        self.offsets = [np.full(1, position, np.int64)]
        self.title_ends: list[Array] = []
        self.deflines: list[bytes] = []

    def add_index(self, block: Records) -> None:
        """Add all but the block's letters, which must follow."""
        titles = title_lines(block.titles)
        self.offsets.append(self.position + len(self.codes) + block.starts[1:])
        self.title_ends.append(len(self.titles) + line_starts(titles)[1:])
        self.deflines += [as_stored(each).encode() for each in block.deflines or ()] or [b""] * len(block.titles)
        self.titles += titles
        self.qualities += block.qualities or b""

    def take(self, size: int) -> Chunk:
        offsets = np.concatenate(self.offsets)
        title_ends = np.concatenate(self.title_ends)
        last_fit = int(offsets.searchsorted(self.position + size, "right")) - 1
        if last_fit >= 0 and offsets[last_fit] > self.position:
            size = int(offsets[last_fit]) - self.position
        count = int(offsets.searchsorted(self.position + size))
        title_bytes = int(title_ends[count - 1]) if count else 0
        codes, self.codes = _cut(self.codes, size)
        titles, self.titles = _cut(self.titles, title_bytes)
        qualities, self.qualities = _cut(
            self.qualities, min(int(offsets[count] - offsets[0]) - count, len(self.qualities))
        )
        self.position += size
        self.offsets = [offsets[count:]]
        self.title_ends = [title_ends[count:] - title_bytes]
        deflines = self.deflines[:count]
        self.deflines = self.deflines[count:]
        return Chunk(codes, offsets[: count + 1], titles, deflines, qualities)


def _cut(data: bytearray, size: int) -> tuple[Array, bytearray]:
    """The first bytes and the rest, copying only the smaller of the two."""
    if 2 * size > len(data):
        return np.frombuffer(data, np.uint8, size), data[size:]
    head = data[:size]
    del data[:size]
    return np.frombuffer(head, np.uint8), data
