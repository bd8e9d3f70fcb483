"""A block of sequences as read, and the naming rules that every reader shares."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpublast.arrays import gather
from gpublast.kernels.layout import Array
from gpublast.seqio.deflines import Defline

# What web pages and word processors put in place of a space.
HARD_SPACES = "\u00a0\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u205f\u3000"
_HARD_SPACE = re.compile(f"[{HARD_SPACES}]")
_ID = re.compile(r"[^ \t\x01]*")
_ID_OF_A_LINE = re.compile(r"([^ \t\x01\n]*).*\n")


@dataclass(frozen=True)
class Records:
    source: str  # the file's name, for messages
    titles: list[bytes]  # whole header lines, without the ">"
    letters: bytes  # A to Z in either case and *, with a zero byte after each sequence
    deflines: list[list[Defline]] | None = field(default=None, repr=False)  # where there are Seq-ids or taxids
    bases: Array | None = field(default=None, repr=False)  # of DNA from a database: the ones that seeding sees
    lengths: list[int] | None = field(default=None, repr=False)  # of the whole sequences, where these are parts
    places: list[int] | None = field(default=None, repr=False)  # of such parts' records in the file, from 0
    wholes: list[bytes] | None = field(default=None, repr=False)  # the letters of the queries that these are parts of
    qualities: bytes | None = field(default=None, repr=False)  # if asked for: as in FASTQ, with nothing between reads

    def followed_by(self, *others: "Records") -> "Records":
        parts = self, *others
        lengths = self.lengths and [length for part in parts for length in part.lengths or ()]
        places = self.places and [place for part in parts for place in part.places or ()]
        wholes = self.wholes and [whole for part in parts for whole in part.wholes or ()]
        titles = list(itertools.chain.from_iterable(part.titles for part in parts))
        letters = b"".join(part.letters for part in parts)
        return Records(self.source, titles, letters, lengths=lengths, places=places, wholes=wholes)

    def part(self, first: int, stop: int) -> "Records":
        starts = self.starts[first : stop + 1]
        letters = self.letters[starts[0] : starts[-1]]
        lengths = self.lengths and self.lengths[first:stop]
        places = self.places and self.places[first:stop]
        wholes = self.wholes and self.wholes[first:stop]
        part = Records(self.source, self.titles[first:stop], letters, lengths=lengths, places=places, wholes=wholes)
        vars(part)["starts"] = starts - starts[0]
        return part

    def only(self, chosen: list[int], first: int) -> "Records":
        """Return these records, with their places in the file. `first` is the place of the first of all."""
        numbers = np.array(chosen, np.int64)
        letters = gather(np.frombuffer(self.letters, np.uint8), self.starts[numbers], self.starts[numbers + 1])
        lengths = self.lengths and [self.lengths[each] for each in chosen]
        places = [self.places[each] if self.places else first + each for each in chosen]
        titles = [self.titles[each] for each in chosen]
        wholes = self.wholes and [self.wholes[each] for each in chosen]
        return Records(self.source, titles, letters.tobytes(), lengths=lengths, places=places, wholes=wholes)

    def emptied_except(self, is_kept: Array) -> "Records":
        """The same records, but only these keep their letters."""
        if is_kept.all():
            return self
        codes = np.frombuffer(self.letters, np.uint8)
        letters = codes[is_kept.repeat(np.diff(self.starts)) | (codes == 0)].tobytes()
        return Records(self.source, self.titles, letters, lengths=self.lengths, places=self.places, wholes=self.wholes)

    def whole(self, number: int) -> bytes:
        """Return all the letters of a sequence, even if only a part of it is searched."""
        return self.wholes[number] if self.wholes else self.letters[self.starts[number] : self.starts[number + 1] - 1]

    def pieces(self) -> Iterator[bytes]:
        """Yield all the letters. Only a sequence that is kept on disk has more than one piece."""
        yield self.letters

    def cut_to(self, letters: range) -> "Records":
        """Return the same range of each sequence."""
        wholes = self.letters.split(b"\0")[:-1]
        parts = b"".join(whole[letters.start : letters.stop] + b"\0" for whole in wholes)
        return Records(self.source, self.titles, parts)

    @cached_property
    def starts(self) -> Array:
        """Where each sequence starts in `letters`, and then where the last one's zero byte ends."""
        return np.append(0, np.flatnonzero(np.frombuffer(self.letters, np.uint8) == 0) + 1)


def _as_text(data: bytes) -> str:
    """Decode UTF-8 or Latin-1."""
    from bs4.dammit import UnicodeDammit  # here, because it is slow to import and ASCII does not need it

    # The line break is there because the library logs a warning if it is left with no text, as by a byte-order mark.
    return (UnicodeDammit(data + b"\n", ["utf-8", "latin-1"]).unicode_markup or "")[:-1]


def decode_line(line: bytes) -> str:
    """Decode a line of a file. Every kind of space becomes a plain one."""
    return line.decode() if line.isascii() else _HARD_SPACE.sub(" ", _as_text(line))


def decode_title(title: bytes) -> str:
    """Decode a title. Every kind of space ends its id, and none is kept before the id."""
    return title.decode() if title.isascii() else decode_line(title).lstrip(" \t")


def decode_titles(titles: list[bytes]) -> list[str]:
    lines = b"\n".join([*titles, b""])
    return lines.decode().split("\n")[:-1] if lines.isascii() else list(map(decode_title, titles))


def title_lines(titles: list[bytes]) -> bytes:
    """Return the titles in UTF-8, with a line break after each."""
    lines = b"\n".join([*titles, b""])
    if lines.isascii() or decode_line(lines).encode() == lines:  # no title would change
        return lines
    return "\n".join([*map(decode_title, titles), ""]).encode()


def id_of(title: str) -> str:
    """A sequence's id is the first word of its title."""
    match = _ID.match(title)
    return match[0] if match else ""


def ids_of(titles: list[str]) -> list[str]:
    return _ID_OF_A_LINE.findall("\n".join([*titles, ""]))
