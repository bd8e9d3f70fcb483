"""The files of one of NCBI's volumes, in version 4 or 5, mapped into memory. docs/file-format.md gives the layout.

They have no checksums, so every number that is taken from them is checked before it is used.
"""

import contextlib
import os
import re
import struct
from datetime import datetime
from pathlib import Path

import numpy as np

from gpublast.arrays import batches, gather, search_mapped, spread
from gpublast.db.hdf5.manifest import MONTHS, damaged
from gpublast.db.mapped import MappedFile
from gpublast.db.ncbi import blast_headers
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import PROTEIN_LETTERS, Array
from gpublast.seqio.deflines import Defline

LONGEST = 2**31 - 1  # letters in a sequence
_BLOCK = 1 << 20
_MEASURED = 1 << 24  # bytes of sequences that are measured at a time, to bound the mapped pages
_SPARSE = 8  # a read of less than one letter in so many checks only its own
_FEW = 1 << 5  # up to this many sequences are measured at once, however far apart they lie
_DATE = re.compile(rf"({'|'.join(MONTHS)}) +(\d+), (\d+) +(\d+):(\d+) ([AP])M")


class BlastVolume:
    """A sequence's number in its volume is its *oid*. Oids are always given in ascending order.

    In version 5, `whole` names the database that it was made as a part of, and `number` is its place there.
    """

    def __init__(self, name: Path, is_protein: bool) -> None:
        self.name = name
        self.is_protein = is_protein
        self.index_file = self._index = MappedFile(self.file("in"))
        try:
            self._read_index(self.index_file.bytes.data)
        except (struct.error, ValueError):
            raise damaged(self.index_file.path, "it has been cut short, or is no index file") from None
        self.letters_in_byte = 1 if is_protein else 4
        self._checked_blocks: set[int] = set()
        if self.sequences:  # both are mapped now, since a build may replace them during a search
            self.header_file = self._covered("hr", self.header_offsets)
            self.sequence_file = self._covered("sq", self.sequence_offsets)

    def _read_index(self, data: memoryview) -> None:
        self.version, kind = struct.unpack_from(">2i", data)
        if self.version not in (4, 5):
            raise DatabaseError(f"{self.index_file.path}: not a BLAST+ index file of version 4 or 5")
        at = 4 * self.version - 8  # version 5 adds the volume's number here, and a file's name as a third text
        texts = []
        for _ in range(self.version - 2):
            (size,) = struct.unpack_from(">I", data, at)
            texts.append(bytes(data[at + 4 : at + 4 + size]).rstrip(b"\0").decode(errors="replace"))
            at += 4 + size
        self.whole = os.path.splitext(os.path.basename(texts[1]))[0] if self.version == 5 else None
        (self.number,) = struct.unpack_from(">I", data, 8) if self.version == 5 else (0,)
        self.title = texts[0]
        self.date = texts[-1]
        self.sequences, letters, self.longest = struct.unpack_from(">I8sI", data, at)
        self.letters = int.from_bytes(letters, "little")
        tables = 2 if self.is_protein else 3
        offsets = np.frombuffer(data, ">u4", tables * (self.sequences + 1), at + 16).reshape(tables, -1)
        self.header_offsets = offsets[0]
        self.sequence_offsets = offsets[1]
        self._ambiguity_offsets = offsets[-1]
        self.index_file.note_touches(2 * tables, len(data))
        size = int(self.sequence_offsets[-1]) - int(self.sequence_offsets[0])
        fits = self.letters == size - self.sequences if self.is_protein else self.letters <= 4 * size
        if kind != self.is_protein or not fits or self.letters < self.sequences or self.longest > LONGEST:
            raise damaged(self.index_file.path, "its totals do not match its tables")

    def file(self, ending: str) -> Path:
        return Path(f"{self.name}.{'p' if self.is_protein else 'n'}{ending}")

    @property
    def created(self) -> str:
        with contextlib.suppress(ValueError, OverflowError, OSError):
            if date := _DATE.match(self.date):
                day, year, hour, minute = map(int, date.groups()[1:5])
                moment = datetime(year, MONTHS.index(date[1]) + 1, day, hour % 12 + 12 * (date[6] == "P"), minute)
                return moment.astimezone().isoformat()
        return datetime.fromtimestamp(int(self.index_file.status.st_mtime)).astimezone().isoformat()

    @property
    def is_replaced(self) -> bool:
        """Whether the files that go by its name are no longer of this volume."""
        try:
            return not os.path.samestat(self.index_file.status, os.stat(self.index_file.path))
        except OSError:
            return True

    def _covered(self, ending: str, offsets: Array) -> MappedFile:
        file = MappedFile(self.file(ending))
        if len(file.bytes) < offsets[-1]:
            raise damaged(file.path, f"it has {len(file.bytes):,} bytes, not {int(offsets[-1]):,}")
        return file

    def disorder(self, file: MappedFile) -> DatabaseError:
        return damaged(self.index_file.path, f"its offsets into {file.path.name} are out of order")

    def _entries(self, table: Array, oids: Array, step: int = 0) -> Array:
        """Return a table's entries for these oids, or for those that follow them."""
        low = int(oids[0]) + step
        span = int(oids[-1] - oids[0]) + 1
        self.index_file.note_touches(len(oids), 4 * span)
        entries: Array = table[low : low + span] if _is_run(oids) else table[step:][oids]
        return entries.astype(np.int64)

    def _ranges(self, table: Array, oids: Array, file: MappedFile, least: int) -> tuple[Array, Array]:
        """Return where each sequence's part of a file starts and stops, which has at least so many bytes."""
        if _is_run(oids):  # as in a pass
            self.index_file.note_touches(len(oids), 4 * len(oids))
            edges = table[oids[0] : oids[-1] + 2].astype(np.int64)
            starts, stops = edges[:-1], edges[1:]
        else:
            starts = self._entries(table, oids)
            stops = self._entries(table, oids, 1)
            if ((starts[1:] < stops[:-1]) & (oids[1:] != oids[:-1])).any():
                raise self.disorder(file)
        if (stops - starts).min() < least or starts[0] < table[0] or stops[-1] > table[-1]:
            raise self.disorder(file)
        return starts, stops

    def header_ranges(self, oids: Array) -> tuple[Array, Array]:
        return self._ranges(self.header_offsets, oids, self.header_file, 1)

    def headers(self, oids: Array) -> tuple[Array, Array, Array]:
        """The file's bytes, and where each header starts and stops."""
        starts, stops = self.header_ranges(oids)
        self.header_file.note_ranges(starts, stops)
        return self.header_file.bytes, starts, stops

    def raw_headers(self, oids: Array) -> list[bytes]:
        starts, stops = self.header_ranges(oids)
        file = self.header_file
        found: list[bytes] = []
        for part in self._nearby(starts):
            file.note_ranges(starts[part], stops[part])
            found += map(file.map.__getitem__, map(slice, starts[part].tolist(), stops[part].tolist()))
        return found

    def short_headers(self, oids: Array, longest: int) -> tuple[Array, bytes]:
        """Return the headers' sizes, and their bytes end to end. One that is longer is left out, and has size 0."""
        starts, stops = self.header_ranges(oids)
        stops = np.where(stops - starts > longest, starts, stops)
        file = self.header_file
        found = []
        for part in self._nearby(starts):
            file.note_ranges(starts[part], stops[part])
            found.append(gather(file.bytes, starts[part], stops[part]).data)
        return stops - starts, b"".join(found)

    def deflines(self, oids: Array, are_many: bool = True) -> list[list[Defline]]:
        """Unless many headers will be read, the pattern of the usual ones is not worth compiling."""
        decode = blast_headers.decode if are_many else blast_headers.decode_any
        found = []
        headers = self.raw_headers(oids)
        try:
            for header in headers:
                found.append(decode(header))
        except blast_headers.MALFORMED:
            raise damaged(self.file("hr"), f"the header of sequence {oids[len(found)] + 1:,} is unreadable") from None
        return found

    @staticmethod
    def _nearby(places: Array) -> list[slice]:
        """Cut these places in a file into runs that may all be touched at once."""
        if len(places) <= _FEW:
            return [slice(None)]
        return list(batches(np.append(places, places[-1]), _MEASURED, len(places)))

    def rough_extents(self, oids: Array) -> tuple[Array, Array]:
        """The byte at which each sequence starts, and the last one: its sentinel, or its last few bases."""
        starts, stops = self._ranges(self.sequence_offsets, oids, self.sequence_file, 1 + self.is_protein)
        lasts = (stops if self.is_protein else self._entries(self._ambiguity_offsets, oids)) - 1
        sizes = lasts - starts
        if sizes.min() < 0 or (lasts >= stops).any() or int(sizes.max()) * self.letters_in_byte > self.longest:
            raise self.disorder(self.sequence_file)
        return starts, lasts

    def extents(self, oids: Array) -> tuple[Array, Array]:
        """Where each sequence's first letter is in the file, counting letters, and its length."""
        starts, lasts = self.rough_extents(oids)
        if self.is_protein:
            return starts, lasts - starts
        file = self.sequence_file
        lengths = 4 * (lasts - starts)
        for part in self._nearby(lasts):  # the low bits of the last byte count the bases in it
            near = lasts[part]
            file.note_touches(len(near), int(near[-1] - near[0]))
            lengths[part] += file.bytes.take(near) & 3
        if lengths.min() < 1 or lengths.max() > self.longest:
            raise damaged(file.path, "a sequence is empty, or longer than the longest")
        return 4 * starts, lengths

    def owners(self, places: Array) -> Array:
        """Return the oid of the sequence that holds each of these bytes."""
        self.index_file.note_touches(len(places), 4 * self.sequences)
        oids = search_mapped(self.sequence_offsets, places) - 1
        if oids[0] < 0 or oids[-1] >= self.sequences or (oids[1:] < oids[:-1]).any():
            raise self.disorder(self.sequence_file)
        return oids

    def residues(self, starts: Array, stops: Array) -> Array:
        """Return these ranges of a protein file, checked. A pass checks each block only when it is first read."""
        file = self.sequence_file
        file.note_ranges(starts, stops)
        letters = gather(file.bytes, starts, stops)
        if len(self._checked_blocks) * _BLOCK < len(file.bytes):
            blocks = set(spread(starts // _BLOCK, (stops - 1) // _BLOCK + 1).tolist()) - self._checked_blocks
            if len(letters) < len(blocks) * min(_BLOCK, len(file.bytes)) // _SPARSE:
                self._check(starts, stops, letters)
                return letters
            for block in blocks:
                low = max(block * _BLOCK, int(self.sequence_offsets[0]))
                high = min((block + 1) * _BLOCK, int(self.sequence_offsets[-1]))
                file.note_run(low, high)
                self._check(np.array([low]), np.array([high]), file.bytes[low:high])
                self._checked_blocks.add(block)
        return letters

    def _check(self, starts: Array, stops: Array, letters: Array) -> None:
        """Kernels look scores up by letter, and need a zero at a sequence's end. One inside it is a hyphen."""
        file = self.sequence_file
        ends = self._entries(self.sequence_offsets, spread(self.owners(starts), self.owners(stops - 1) + 1), 1)
        if not 0 < ends.min() <= ends.max() <= len(file.bytes):
            raise self.disorder(file)
        if letters.max() >= len(PROTEIN_LETTERS) or file.bytes[ends - 1].any():
            raise damaged(file.path, f"bytes {starts[0]:,} to {stops[-1]:,} hold a code that is no letter")

    def ambiguities(self, oids: Array) -> Array:
        """Return a row for each run in these sequences: its start and stop among the file's bases, and its code."""
        file = self.sequence_file
        starts = self._entries(self._ambiguity_offsets, oids)
        sizes = self._entries(self.sequence_offsets, oids, 1) - starts
        if not len(which := np.flatnonzero(sizes >= 4)):
            return np.empty((0, 3), np.int64)
        origins, lengths = self.extents(oids[which])
        starts, heads = starts[which], _words(file.bytes, starts[which])
        is_wide = heads >> 31
        words = heads & 0x7FFFFFFF
        if (4 * words + 4 > sizes[which]).any() or (words & is_wide).any():
            raise damaged(file.path, "a list of ambiguous letters overruns its sequence")
        counts = words >> is_wide
        which = np.arange(len(which)).repeat(counts)
        starts = starts.repeat(counts)
        is_wide = is_wide.repeat(counts)
        places = starts + 4 + (spread(0 * counts, counts) << 2 + is_wide)
        entries = _words(file.bytes, places)
        firsts = np.where(is_wide, _words(file.bytes, places + 4 * is_wide), entries & 0xFFFFFF)
        stops = firsts + np.where(is_wide, entries >> 16 & 0xFFF, entries >> 24 & 0xF) + 1
        overlaps = (firsts[1:] < stops[:-1]) & (which[1:] == which[:-1])
        if (stops > lengths[which]).any() or overlaps.any() or not (entries >> 28).all():
            raise damaged(file.path, "a list of ambiguous letters does not fit its sequence")
        return np.column_stack([firsts + origins[which], stops + origins[which], entries >> 28])


def _is_run(oids: Array) -> bool:
    return bool(oids[-1] - oids[0] + 1 == len(oids) and (oids[1:] > oids[:-1]).all())


def _words(data: Array, places: Array) -> Array:
    return data[places[:, None] + np.arange(4)].view(">u4").ravel().astype(np.int64)
