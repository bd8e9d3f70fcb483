"""Read the maskinfo files of dustmasker, segmasker, windowmasker and convert2blastmask, in ASN.1 text or binary."""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gpublast.asn1.binary import BinaryReader
from gpublast.asn1.schema import FILTER_PROGRAMS
from gpublast.asn1.seqids import seqid_of
from gpublast.asn1.text import TextReader
from gpublast.asn1.values import NotationError
from gpublast.errors import InputError
from gpublast.seqio import streams
from gpublast.seqio.seqids import SeqId

MOST_BYTES = 1 << 32  # of a file, once it is unpacked
_MOST_OPTIONS = 1 << 16  # characters
_BINARY_START = b"\x30\x80"
_REMEDY = "make it with -outfmt maskinfo_asn1_bin"
# An interval's start, up to the end of its two numbers. What follows is the same for all of a sequence's intervals.
_NUMBER = rb"\x02(\x01[\0-\x7f]|\x02[\0-\x7f].|\x03[\0-\x7f]..|\x04[\0-\x7f]...)"
_BINARY_RANGE = re.compile(rb"\x30\x80\xa0\x80%b\0\0\xa1\x80%b" % (_NUMBER, _NUMBER), re.DOTALL)
_TEXT_RANGE = re.compile(r",?\s*+\{\s*+from ([0-9]{1,10}),\s*+to ([0-9]{1,10})(?![0-9])")


class MaskFile(NamedTuple):
    program: int
    options: str
    ranges: dict[str, "array[int]"]  # by `key_of` a sequence's id: each range's start and its stop, in turn


def key_of(seqid: SeqId) -> str:
    return f"{seqid.kind} {seqid.key}"


def joined_ranges(*parts: "array[int]") -> "array[int]":
    """Return the letters that any of them masks, as ranges in order that neither overlap nor touch."""
    joined = array("I")
    for start, stop in sorted(pair for part in parts for pair in zip(part[::2], part[1::2], strict=True)):
        if joined and start <= joined[-1]:
            joined[-1] = max(joined[-1], stop)
        else:
            joined.extend((start, stop))
    return joined


def read_mask_file(path: Path) -> MaskFile:
    name = streams.name_of(path)
    content = _content(path)
    collector = _Collector(content)
    takers = {"packed-int": collector.take_intervals, "masks": collector.take_location}
    reader = BinaryReader(content, takers) if isinstance(content, bytes) else TextReader(content, takers)
    try:
        program, options = _read_objects(reader)
    except NotationError as error:
        raise InputError(f"{name}, {error}; is it a maskinfo file?") from None
    except _BadMask as error:
        raise InputError(f"{name}, {reader.place}: {error}") from None
    except (KeyError, IndexError, OverflowError, TypeError, ValueError):
        raise InputError(f"{name}, {reader.place}: a value of the masks is missing, or of the wrong kind") from None
    return MaskFile(program, options, collector.ranges())


def _content(path: Path) -> bytes | str:
    name = streams.name_of(path)
    data = b"".join(_within_limit(streams.read_bytes(path), name))
    if data.startswith(_BINARY_START):
        return data
    if data[:1] in (b"\xa3", b"\xa4"):
        raise InputError(f"{name}: a seqloc file, which does not say what made its masks; {_REMEDY}")
    text = b"".join(streams.as_plain_text(iter([data]), name)).decode("latin-1")
    if not re.match(r"\s*(--|Blast-db-mask-info)", text):
        raise InputError(f"{name}: not a maskinfo file in ASN.1; {_REMEDY}")
    return text


def _within_limit(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        size += len(block)
        if size > MOST_BYTES:
            raise InputError(f"{name}: past the limit of {MOST_BYTES >> 30} GB for a file of masks")
        yield block


def _read_objects(reader: BinaryReader | TextReader) -> tuple[int, str]:
    """Read the whole file, and return its program and options. If files were joined, those are the first one's."""
    first = info = dict(reader.read("Blast-db-mask-info"))
    program = FILTER_PROGRAMS.get(first["algo-program"], first["algo-program"])
    options = first["algo-options"]
    if not isinstance(program, int) or not isinstance(options, str) or len(options) > _MOST_OPTIONS:
        raise TypeError
    while True:
        masks = dict(info["masks"])
        while masks["more"] == "TRUE":
            masks = dict(reader.read("Blast-mask-list"))
        if reader.is_done:
            return program, options
        info = dict(reader.read("Blast-db-mask-info"))


class _BadMask(Exception):
    pass


class _Collector:
    """It takes each location from the reader. A genome has millions of intervals, so most skip the reader's rules."""

    def __init__(self, content: bytes | str) -> None:
        self._ranges: dict[str, array[int]] = {}
        self._repeated: set[str] = set()
        self._content: Any = content
        self._seqid: Any = None  # these two are of the location that is being read
        self._pending = array("I")

    def ranges(self) -> dict[str, "array[int]"]:
        """As in BLAST+, a sequence's ranges are left as they are unless it has several locations."""
        self._ranges.update({key: joined_ranges(self._ranges[key]) for key in self._repeated})
        return self._ranges

    def take_intervals(self, interval: Any, start: int, end: int) -> int:
        """Take an interval, and all those after it that differ only in their numbers."""
        self._add_interval(dict(interval))
        content = self._content
        is_binary = isinstance(content, bytes)
        match: Any = _BINARY_RANGE.match if is_binary else _TEXT_RANGE.match
        if not (head := match(content, start)):
            return end
        rest = content[head.end() : end]
        while (head := match(content, end)) and content.startswith(rest, head.end()):
            first = int.from_bytes(head[1][1:]) if is_binary else int(head[1])
            last = int.from_bytes(head[2][1:]) if is_binary else int(head[2])
            self._add_range(first, last)
            end = head.end() + len(rest)
        return end

    def take_location(self, location: Any, start: int, end: int) -> int | None:
        if location[0] in ("masks", "more"):  # in text, these belong to the object that has the same name as its list
            return None
        self._add_location(*location)
        if self._pending:
            key = key_of(seqid_of(self._seqid))
            if self._ranges.setdefault(key, self._pending) is not self._pending:
                self._ranges[key] += self._pending
                self._repeated.add(key)
        self._seqid = None
        self._pending = array("I")
        return end

    def _add_location(self, kind: str, value: Any) -> None:
        if kind == "int":
            self._add_interval(dict(value))
        elif kind in ("pnt", "packed-pnt"):
            members = dict(value)
            for point in members["points"] if kind == "packed-pnt" else [members["point"]]:
                self._add_interval({"from": point, "to": point, "id": members["id"]})
        elif kind == "mix":
            for location in value:
                self._add_location(*location)
        elif kind not in ("packed-int", "null", "empty"):
            raise _BadMask(f"a mask must be intervals or points, not {kind!s:.20}")

    def _add_interval(self, members: dict[str, Any]) -> None:
        if self._seqid not in (None, members["id"]):
            raise _BadMask("one mask names several sequences")
        self._seqid = members["id"]
        self._add_range(members["from"], members["to"])

    def _add_range(self, first: int, last: int) -> None:
        if not 0 <= first <= last < 2**31:
            raise _BadMask(f"{first} to {last} is no range of letters")
        self._pending.extend((first, last + 1))
