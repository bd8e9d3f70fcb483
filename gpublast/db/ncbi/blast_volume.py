"""The files of one of NCBI's volumes, in version 4 or 5, mapped into memory. docs/file-format.md gives the layout.

They have no checksums, so every number that is taken from them is checked before it is used.
"""

import bisect
import contextlib
import functools
import os
import re
import struct
from datetime import datetime
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from gpublast.arrays import batches, gather, spread
from gpublast.db.hdf5.manifest import MONTHS, damaged
from gpublast.db.mapped import MappedFile
from gpublast.errors import DatabaseError
from gpublast.kernels.layout import PROTEIN_LETTERS, Array
from gpublast.seqio.long_records import MAX_SEQUENCE

_BLOCK = 1 << 20
_MEASURED = 1 << 24  # bytes of sequences that are measured at a time, to bound the mapped pages
_FEW = 1 << 8  # up to this many sequences are measured at once, however far apart they lie
_DATE = re.compile(rf"({'|'.join(MONTHS)}) +(\d+), (\d+) +(\d+):(\d+) ([AP])M")


class BlastVolume:
    """A sequence's number in its volume is its *oid*. Oids are always given in ascending order."""

    def __init__(self, name: Path, is_protein: bool) -> None:
        self.name = name
        self.is_protein = is_protein
        self.index_file = self._index = MappedFile(self.file("in"))
        try:
            self._read_index(self._index.bytes.data)
        except (struct.error, ValueError):
            raise damaged(self._index.path, "it has been cut short, or is no index file") from None
        if self.longest > MAX_SEQUENCE:
            raise DatabaseError(f"{self._index.path}: a sequence is past the limit of {MAX_SEQUENCE:,} letters")
        self._checked_blocks: set[int] = set()

    def _read_index(self, data: memoryview) -> None:
        self.version, kind = struct.unpack_from(">2i", data)
        if self.version not in (4, 5):
            raise DatabaseError(f"{self._index.path}: not a BLAST+ index file of version 4 or 5")
        at = 4 * self.version - 8  # version 5 adds the volume's number here, and a file's name as a third text
        texts = []
        for _ in range(self.version - 2):
            (size,) = struct.unpack_from(">I", data, at)
            texts.append(bytes(data[at + 4 : at + 4 + size]).rstrip(b"\0").decode(errors="replace"))
            at += 4 + size
        self._whole = Path(texts[1]).stem if self.version == 5 else None  # the database that this is a volume of
        self.title = texts[0]
        self.date = texts[-1]
        self.sequences, letters, self.longest = struct.unpack_from(">I8sI", data, at)
        self.letters = int.from_bytes(letters, "little")
        tables = 2 if self.is_protein else 3
        offsets = np.frombuffer(data, ">u4", tables * (self.sequences + 1), at + 16).reshape(tables, -1)
        self.header_offsets = offsets[0]
        self.sequence_offsets = offsets[1]
        self._ambiguity_offsets = offsets[-1]
        size = int(self.sequence_offsets[-1]) - int(self.sequence_offsets[0])
        fits = self.letters == size - self.sequences if self.is_protein else self.letters <= 4 * size
        if kind != self.is_protein or not fits or self.letters < self.sequences:
            raise damaged(self._index.path, "its totals do not match its tables")

    def file(self, ending: str) -> Path:
        return Path(f"{self.name}.{'p' if self.is_protein else 'n'}{ending}")

    @property
    def created(self) -> str:
        with contextlib.suppress(ValueError, OverflowError, OSError):
            if date := _DATE.match(self.date):
                day, year, hour, minute = map(int, date.groups()[1:5])
                moment = datetime(year, MONTHS.index(date[1]) + 1, day, hour % 12 + 12 * (date[6] == "P"), minute)
                return moment.astimezone().isoformat()
        return datetime.fromtimestamp(int(os.path.getmtime(self._index.path))).astimezone().isoformat()

    @functools.cached_property
    def header_file(self) -> MappedFile:
        return self._covered("hr", self.header_offsets, 1)

    @functools.cached_property
    def sequence_file(self) -> MappedFile:
        return self._covered("sq", self.sequence_offsets, 1 + self.is_protein)

    def _covered(self, ending: str, offsets: Array, least: int) -> MappedFile:
        """A file that these offsets cut into parts of at least so many bytes."""
        file = MappedFile(self.file(ending))
        for first in range(0, self.sequences, _BLOCK):
            self._index.note_run(0, 4 * _BLOCK)
            if np.diff(offsets[first : first + _BLOCK + 1].astype(np.int64)).min() < least:
                raise damaged(self._index.path, f"its offsets into {file.path.name} are out of order")
        if len(file.bytes) < offsets[-1]:
            raise damaged(file.path, f"it has {len(file.bytes):,} bytes, not {int(offsets[-1]):,}")
        return file

    def headers(self, oids: Array) -> tuple[Array, Array, Array]:
        """The file's bytes, and where each header starts and stops."""
        starts, stops = (self.header_offsets[oids + step].astype(np.int64) for step in (0, 1))
        self.header_file.note_ranges(starts, stops)
        return self.header_file.bytes, starts, stops

    def extents(self, oids: Array) -> tuple[Array, Array]:
        """Where each sequence's first letter is in the file, counting letters, and its length."""
        file = self.sequence_file
        starts, stops = (self.sequence_offsets[oids + step].astype(np.int64) for step in (0, 1))
        if self.is_protein:
            lengths = stops - starts - 1
        else:  # the low bits of the last byte count the bases in it
            lasts = self._ambiguity_offsets[oids].astype(np.int64) - 1
            if ((lasts < starts) | (lasts >= stops)).any():
                raise damaged(self._index.path, f"its offsets into {file.path.name} are out of order")
            lengths = 4 * (lasts - starts)
            for part in batches(np.append(lasts, lasts[-1]), _MEASURED) if len(lasts) > _FEW else [slice(None)]:
                file.note_ranges(lasts[part], lasts[part] + 1)
                lengths[part] += file.bytes[lasts[part]] & 3
        if lengths.min() < 1 or lengths.max() > self.longest:
            raise damaged(file.path, "a sequence is empty, or longer than the longest")
        return starts * (1 if self.is_protein else 4), lengths

    def residues(self, starts: Array, stops: Array) -> Array:
        """These ranges of a protein file, each block of which is checked when it is first read."""
        file = self.sequence_file
        file.note_ranges(starts, stops)
        if len(self._checked_blocks) * _BLOCK < len(file.bytes):
            blocks = spread(starts // _BLOCK, (stops - 1) // _BLOCK + 1)
            for block in set(blocks.tolist()) - self._checked_blocks:
                self._check_block(block)
        return gather(file.bytes, starts, stops)

    def _check_block(self, block: int) -> None:
        """Kernels look scores up by letter, and need a zero at a sequence's end. One inside it is a hyphen."""
        offsets = self.sequence_offsets
        file = self.sequence_file
        low = max(block * _BLOCK, int(offsets[0]))
        high = min((block + 1) * _BLOCK, int(offsets[-1]))
        file.note_run(low, high)
        letters = file.bytes[low:high]
        ends = offsets[bisect.bisect(offsets, low) : bisect.bisect(offsets, high)]
        if letters.max() >= len(PROTEIN_LETTERS) or file.bytes[ends - 1].any():
            raise damaged(file.path, f"bytes {low:,} to {high:,} hold a code that is no letter")
        self._checked_blocks.add(block)

    def ambiguities(self, oids: Array, lengths: Array) -> tuple[Array, Array]:
        """For each run, which of these sequences has it, and a row of its start, stop and code."""
        file = self.sequence_file
        starts = self._ambiguity_offsets[oids].astype(np.int64)
        sizes = self.sequence_offsets[oids + 1] - starts
        which = np.flatnonzero(sizes >= 4)
        starts, heads = starts[which], _words(file.bytes, starts[which])
        is_wide = heads >> 31
        words = heads & 0x7FFFFFFF
        if (4 * words + 4 > sizes[which]).any() or (words & is_wide).any():
            raise damaged(file.path, "a list of ambiguous letters overruns its sequence")
        counts = words >> is_wide
        which = which.repeat(counts)
        starts = starts.repeat(counts)
        is_wide = is_wide.repeat(counts)
        places = starts + 4 + (spread(0 * counts, counts) << 2 + is_wide)
        entries = _words(file.bytes, places)
        firsts = np.where(is_wide, _words(file.bytes, places + 4 * is_wide), entries & 0xFFFFFF)
        stops = firsts + np.where(is_wide, entries >> 16 & 0xFFF, entries >> 24 & 0xF) + 1
        overlaps = (firsts[1:] < stops[:-1]) & (which[1:] == which[:-1])
        if (stops > lengths[which]).any() or overlaps.any() or not (entries >> 28).all():
            raise damaged(file.path, "a list of ambiguous letters does not fit its sequence")
        return which, np.column_stack([firsts, stops, entries >> 28])

    def listed_taxids(self) -> Array | None:
        """Rows of an oid and a taxid, from the one file in which version 5 lists those of all a database's volumes."""
        first = 0
        total = self.sequences
        path = self.file("ot")
        if self._whole and re.fullmatch(rf"{re.escape(self._whole)}\.\d+", self.name.name):
            digits = len(self.name.suffix) - 1
            siblings = (self.name.with_suffix(f".{number:0{digits}}") for number in count())
            names = list(takewhile(lambda name: os.path.isfile(f"{name}{self.file('in').suffix}"), siblings))
            sizes = [BlastVolume(name, self.is_protein).sequences for name in names]
            first = sum(sizes[: int(self.name.suffix[1:])])
            total = sum(sizes)
            path = path.with_stem(self._whole)
        if self._whole is None or not path.is_file() or first + self.sequences > total:
            return None
        data = MappedFile(path).bytes
        size = 8 * total + 8
        if len(data) < size or len(data) % 4 or data[:8].view("<i8")[0] != total:
            return None
        ends = data[:size].view("<i8")[first : first + self.sequences + 1].copy()
        taxids = data[size:].view("<i4")
        ends[0] *= first > 0  # before the first end lies their count
        if ends.min() < 0 or ends.max() > len(taxids) or np.diff(ends).min() < 0:
            raise damaged(path, "its offsets are out of order")
        oids = np.arange(self.sequences, dtype=np.int32).repeat(np.diff(ends))
        return np.column_stack([oids, taxids[ends[0] : ends[-1]]])


def _words(data: Array, places: Array) -> Array:
    return data[places[:, None] + np.arange(4)].view(">u4").ravel().astype(np.int64)
