"""Keep a sequence that is too long to parse at once, such as a chromosome, within a limit on memory."""

import contextlib
import io
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import IO

import numpy as np

from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.records import Records, decode_title, id_of

MAX_SEQUENCE = 1_000_000_000  # letters; with a chunk beside it, positions still fit 32 bits
_PIECE = 1 << 22  # letters that are read back at once
# A query needs the smaller of two amounts of memory, each a fixed number of bytes and more for each letter. The first
# is for a query that is searched whole, and the second for one that is searched in chunks. megablast needs the most.
_FOR_A_QUERY = (130 << 20, 44), (288 << 20, 17)


@dataclass(frozen=True, eq=False, repr=False)
class Room:
    """How long a sequence a reader may hold, and what becomes of a longer one."""

    letters: int = MAX_SEQUENCE
    spools: bool = False  # whether each long sequence comes as a `SpooledRecord`, so that none is held or refused
    memory: int | None = None  # the limit in bytes that `letters` follows from, if any
    longest: int = MAX_SEQUENCE  # of a sequence that is spooled

    @classmethod
    def for_queries(cls, memory: int) -> "Room":
        """Return the room that a search has for one query, if its limit is so many bytes."""
        fitting = max((memory - fixed) // for_a_letter for fixed, for_a_letter in _FOR_A_QUERY)
        return cls(min(fitting, MAX_SEQUENCE), memory=memory)

    def check(self, source: str, title: bytes, length: int) -> None:
        """Refuse a sequence of this length, unless there is room for it."""
        if length <= (self.longest if self.spools else self.letters):
            return
        name = id_of(decode_title(title[:240]))[:60] or "a sequence with no title"
        if self.memory is None or length > self.longest:
            most = self.longest if self.spools or self.memory else self.letters
            raise InputError(f"{source}: {name} is past the limit of {most:,} letters")
        needed = (min(fixed + length * for_a_letter for fixed, for_a_letter in _FOR_A_QUERY) >> 20) + 1
        raise InputError(
            f"{source}: {name} has {length:,} letters, which is too many for a query under the memory limit of "
            f"{self.memory >> 20}M; it needs a limit of {needed}M"
        )


class Spool:
    """The letters of one sequence, in a temporary file that lasts as long as this object."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(prefix="gpublast-")  # noqa: SIM115
        weakref.finalize(self, _close, self.file)

    def read(self, letters: range) -> bytes:
        self.file.seek(letters.start)
        return self.file.read(len(letters))


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # a full disk has been reported already
        file.close()


@dataclass(frozen=True, kw_only=True)
class SpooledRecord(Records):
    """One long sequence. `letters` has only its start, which tells its alphabet, and `pieces` yields it all."""

    spool: Spool
    span: range  # of the spool's letters

    @classmethod
    def of(cls, source: str, title: bytes, spool: Spool, span: range) -> "SpooledRecord":
        return cls(source, [title], spool.read(span[:_PIECE]) + b"\0", spool=spool, span=span)

    @cached_property
    def starts(self) -> Array:
        return np.array([0, len(self.span) + 1])

    def pieces(self) -> Iterator[bytes]:
        for start in range(0, len(self.span), _PIECE):
            yield self.spool.read(self.span[start : start + _PIECE]) + b"\0" * (start + _PIECE >= len(self.span))

    def cut_to(self, letters: range) -> Records:
        return self.of(self.source, self.titles[0], self.spool, self.span[letters.start : letters.stop])


class GrowingRecord:
    """A sequence whose letters are still being read. One that has no room is only counted, for the error's sake."""

    def __init__(self, source: str, title: bytes, room: Room) -> None:
        self.title = title
        self._source = source
        self._room = room
        self._length = 0
        self._spool = Spool() if room.spools else None
        self._held = io.BytesIO()

    def add(self, letters: memoryview) -> None:
        self._length += len(letters)
        if self._spool:
            self._spool.file.write(letters)
        elif self._length <= self._room.letters:
            self._held.write(letters)
        if self._length > (self._room.longest if self._spool or self._room.memory else self._room.letters):
            self._room.check(self._source, self.title, self._length)

    def finish(self) -> Records:
        self._room.check(self._source, self.title, self._length)
        if self._spool and self._length:
            return SpooledRecord.of(self._source, self.title, self._spool, range(self._length))
        self._held.write(b"\0")
        return Records(self._source, [self.title], self._held.getvalue())
