"""Write one of NCBI's volumes, and end it where makeblastdb would. docs/file-format.md gives the layout."""

import re
import struct
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from gpublast.db.masks.algorithms import Algorithm
from gpublast.db.masks.column import ColumnWriter
from gpublast.db.ncbi.writing.headers import Headers
from gpublast.db.ncbi.writing.letters import Letters
from gpublast.db.ncbi.writing.scratch import Scratch, write_joined
from gpublast.db.ncbi.writing.volume_ids import VolumeIds
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.seqids import SeqId

LARGEST_FILE = 2**32 - 1  # offsets have 32 bits
_COPIED = 1 << 22
_SMALLEST_HEADER = 30
_MODEL = re.compile(r"(?i)(X[MPR]|YP)_([0-9]{6}|[0-9]{9})")  # the accessions of RefSeq's predicted sequences


class Layout(NamedTuple):
    """What all the volumes of a database share."""

    name: Path
    is_protein: bool
    title: str
    date: str
    version: int
    max_file_size: int
    has_ids: bool
    has_hashes: bool
    masks_models: bool
    mask_algorithms: list[Algorithm]

    @property
    def letter(self) -> str:
        return "p" if self.is_protein else "n"


class Batch(NamedTuple):
    """Some records, encoded."""

    headers: Headers
    letters: Letters
    hashes: Array  # empty unless the database has them
    masks: list[bytes]  # likewise
    sequences: IO[bytes]  # it is read on as the records are added

    def part(self, first: int, stop: int) -> "Batch":
        letters = Letters._make(column[first:stop] for column in self.letters)
        headers = self.headers.part(first, stop)
        return Batch(headers, letters, self.hashes[first:stop], self.masks[first:stop], self.sequences)


class VolumeWriter:
    """Its files are named as if the database had from 2 to 100 volumes."""

    def __init__(self, layout: Layout, number: int, scratch: Scratch) -> None:
        self.sequences = 0
        self.files: list[Path] = []  # that it has, or would have if their tables were not empty
        self._layout = layout
        self._number = number
        self._name = Path(f"{layout.name}.{number:02}")
        self._scratch = scratch
        self._letters = 0
        self._longest = 0
        self._header_file = self._open("hr")
        self._sequence_file = self._open("sq")
        self._sequence_file.write(b"\0")
        self._header_ends = scratch.file()
        self._sequence_ends = scratch.file()
        self._letter_ends = scratch.file()
        self._is_shown = bytearray()  # by the mask of models, for each sequence
        self._masks = ColumnWriter(self._name, layout.is_protein, layout.mask_algorithms)
        self._ids = None
        if layout.has_ids or layout.has_hashes:
            self._ids = VolumeIds(scratch, layout.version == 4, layout.is_protein, layout.has_hashes)

    @property
    def most_at_once(self) -> int:
        """More records than a volume can hold need not be offered."""
        return self._layout.max_file_size // _SMALLEST_HEADER + 1

    def add(self, batch: Batch) -> int:
        """Add the first records, as many as keep every file under the limit, and return their number.

        An empty volume takes one of any size.
        """
        headers = batch.headers.encoded(self.sequences)
        header_ends = self._header_file.tell() + np.fromiter(map(len, headers), np.int64).cumsum()
        sequence_ends = self._sequence_file.tell() + batch.letters.sizes.cumsum()
        entry = 8 if self._layout.is_protein else 12
        index_sizes = len(self._index_head()) + entry * (self.sequences + np.arange(len(headers))) + 12
        sizes = [header_ends, sequence_ends - self._layout.is_protein, index_sizes]
        if self._ids:
            sizes.append(self._ids.offer(batch.headers.stored_ids(self.sequences), batch.headers.groups, batch.hashes))
        if batch.masks:
            sizes.append(self._masks.size + np.fromiter(map(len, batch.masks), np.int64).cumsum())
        fits = np.append(np.max(sizes, axis=0) < self._layout.max_file_size, False)
        fits[0] |= not self.sequences
        if count := int(fits.argmin()):
            self._header_file.write("".join(headers[:count]).encode("latin-1"))
            self._take(batch.part(0, count), header_ends[:count], sequence_ends[:count])
        return count

    def finish(self) -> None:
        tables: list[bytes | IO[bytes]] = [bytes(4), self._header_ends, struct.pack(">I", 1), self._sequence_ends]
        if not self._layout.is_protein:
            tables += [self._letter_ends, struct.pack(">I", self._sequence_file.tell())]
        write_joined(self._path("in"), self._index_head(), *tables)
        if self._ids:
            self._ids.write(self._path)
        self._masks.close()
        self.files += (Path(f"{self._name}.{self._layout.letter}a{part}") for part in "abc")
        if self._layout.masks_models:
            bits = np.packbits(np.frombuffer(self._is_shown + b"\1" * (-self.sequences % 8), np.uint8))
            write_joined(self._path("xm"), struct.pack(">I", self.sequences - 1), bits.tobytes())

    def _take(self, batch: Batch, header_ends: Array, sequence_ends: Array) -> None:
        if sequence_ends[-1] > LARGEST_FILE:
            raise InputError(
                f"a sequence with its ambiguous letters is past a volume's limit of {LARGEST_FILE:,} bytes"
            )
        for start in range(self._sequence_file.tell(), sequence_ends[-1], _COPIED):
            self._sequence_file.write(batch.sequences.read(min(_COPIED, sequence_ends[-1] - start)))
        self._header_ends.write(header_ends.astype(">u4").tobytes())
        self._sequence_ends.write(sequence_ends.astype(">u4").tobytes())
        if not self._layout.is_protein:
            self._letter_ends.write((sequence_ends - batch.letters.tails).astype(">u4").tobytes())
        if self._ids:
            self._ids.take(len(header_ends))
        self._masks.add(batch.masks)
        if self._layout.masks_models:
            self._is_shown.extend(not _is_model(ids) for ids in batch.headers.ids)
        self.sequences += len(header_ends)
        self._letters += int(batch.letters.lengths.sum())
        self._longest = max(self._longest, int(batch.letters.lengths.max()))

    def _index_head(self) -> bytes:
        layout = self._layout
        head = struct.pack(">2I", layout.version, layout.is_protein)
        if layout.version == 5:
            head += struct.pack(">I", self._number) + _counted(layout.title)
            head += _counted(f"{layout.name.name}.{layout.letter}db")
        else:
            head += _counted(layout.title)
        head += _counted(layout.date + "\0" * (-len(head + _counted(layout.date)) % 8))
        return head + struct.pack(">I8sI", self.sequences, self._letters.to_bytes(8, "little"), self._longest)

    def _path(self, ending: str) -> Path:
        self.files.append(Path(f"{self._name}.{self._layout.letter}{ending}"))
        return self.files[-1]

    def _open(self, ending: str) -> IO[bytes]:
        return self._scratch.enter_context(self._path(ending).open("wb"))


def _counted(text: str) -> bytes:
    data = text.encode(errors="surrogateescape")
    return struct.pack(">I", len(data)) + data


def _is_model(ids: tuple[SeqId, ...]) -> bool:
    """Whether a record has only the accessions of predicted sequences, and gis."""
    return bool(ids) and all(
        each.kind == "gi" or (each.kind == "ref" and _MODEL.fullmatch(each.accession)) for each in ids
    )
