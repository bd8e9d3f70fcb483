"""Turn a file as people have it into blocks of plain text: unpacked, with no byte-order mark and with LF line ends."""

import codecs
import contextlib
import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from gpublast.errors import GpublastError, InputError
from gpublast.remote.urls import Url

LONGEST_LINE = 1 << 25  # bytes of a line that is held whole, which is any line but one of a FASTA record's letters
_BLOCK = 1 << 22
_PIECE = 1 << 14  # bytes that are unpacked at once, and so at most about what a fault hides
_SIGNATURE = 1 << 13  # bytes at the start of a file, among which every archive has some that are not ASCII
_COMPRESSIONS = ("gz", "bz2", "xz", "zst")


class ArchiveError(InputError):
    """An archive is truncated or damaged. The message is the file's name, a colon and the cause."""


def name_of(path: Path | Url) -> str:
    return "standard input" if str(path) == "-" else str(path)


def open_bytes(path: Path | Url) -> contextlib.AbstractContextManager[BinaryIO]:
    """Open a file here or on a server, or standard input if the path is `-`."""
    if isinstance(path, Url):
        from gpublast.remote.transfer import open_url  # here, because ssl and http are slow to import

        return open_url(path)
    return contextlib.nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb")


def read_bytes(path: Path | Url) -> Iterator[bytes]:
    """Yield the unpacked blocks of a file."""
    try:
        with open_bytes(path) as file:
            yield from unpack(file, name_of(path))
    except OSError as error:
        raise InputError(f"{name_of(path)}: {error.strerror or error}") from None


def read_text(path: Path | Url) -> Iterator[bytes]:
    """Yield the blocks of a file as plain text."""
    return as_plain_text(read_bytes(path), name_of(path))


def read_lines(path: Path) -> Iterator[bytes]:
    """Yield the lines of a file as plain text, without their line breaks."""
    for text in whole_lines(read_text(path), LONGEST_LINE, lambda: name_of(path)):
        yield from text.removesuffix(b"\n").split(b"\n")


def unpack(file: BinaryIO, name: str) -> Iterator[bytes]:
    """Yield the blocks that an open file holds. Its content tells whether it is compressed, and its name does not."""
    head = file.read(_SIGNATURE)
    whole = io.BufferedReader(_Rejoined(head, file, has_ended=len(head) < _SIGNATURE))
    compression: Any = None
    if not head.isascii():  # plain text does not wait for the import
        import filetype

        compression = filetype.guess_extension(head)  # xopen alone would not know the zstd that pzstd writes
    if compression not in _COMPRESSIONS:
        yield from iter(lambda: whole.read(_BLOCK), b"")
        return
    from xopen import xopen

    try:
        with xopen(whole, "rb", threads=0, format=compression) as unpacked:
            yield from _blocks_until_fault(unpacked)
    except GpublastError:  # the transfer has failed
        raise
    except Exception as error:  # each codec has errors of its own, with no common base
        state = "truncated" if isinstance(error, EOFError) else f"damaged ({error})"
        raise ArchiveError(f"{name}: the {compression} archive is {state}") from None


def _blocks_until_fault(file: Any) -> Iterator[bytes]:
    """Yield whole blocks, but also what was read of the last one before a fault, so that its place can be named."""
    pieces: list[bytes] = []
    room = _BLOCK
    try:
        while piece := file.read1(min(room, _PIECE)):
            pieces.append(piece)
            if not (room := room - len(piece)):
                yield emptied(pieces)
                room = _BLOCK
    except EOFError:
        yield emptied(pieces)
        raise
    yield emptied(pieces)


def emptied(parts: list[bytes]) -> bytes:
    """Return the parts end to end, and let go of them."""
    text = b"".join(parts)
    parts.clear()
    return text


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek.

    The stream is buffered, so a short read is its end. It is not read again, since a terminal would wait for more.
    """

    def __init__(self, head: bytes, rest: BinaryIO, has_ended: bool) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest
        self._has_ended = has_ended

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._head.readinto(buffer)
        if not count and not self._has_ended:
            count = self._rest.readinto(buffer)  # type: ignore[attr-defined]
            self._has_ended = count < len(buffer)
        return count


def encoding_of(head: bytes) -> str:
    """Name the codec for a text that starts so. Like JSON, our formats start with a byte-order mark or with ASCII."""
    return json.detect_encoding(head)


def as_plain_text(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Recode the blocks as UTF-8 with LF line ends. Bytes of Latin-1 pass through, for `decode_line` to read."""
    head = next(blocks, b"")
    encoding = encoding_of(head)
    blocks = chain([head.removeprefix(codecs.BOM_UTF8)], blocks)
    if not encoding.startswith("utf-8"):
        blocks = map(str.encode, codecs.iterdecode(blocks, encoding))
    try:
        yield from plain_lines(blocks)
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: this is a binary file, or damaged {encoding[:6].upper()} ({error.reason})") from None


def plain_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Turn CRLF and CR into LF."""
    ended_in_cr = False
    for block in filter(None, blocks):
        if ended_in_cr and block.startswith(b"\n"):
            block = block[1:]
        ended_in_cr = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def whole_lines(blocks: Iterable[bytes], longest: float = math.inf, place: Callable[[], str] = str) -> Iterator[bytes]:
    """Yield the same bytes, cut only after line breaks. `place` says where the caller is, if a line is too long."""
    held: list[bytes | memoryview] = []
    for block in blocks:
        if cut := block.rfind(b"\n") + 1:
            yield b"".join([*held, memoryview(block)[:cut]])
            held = []
        held.append(block[cut:])
        if sum(map(len, held)) > longest:
            raise InputError(f"{place()}: a line is past the limit of {longest / 2**20:g} MB")
    if rest := b"".join(held):
        yield rest


def placing_faults(blocks: Iterable[bytes], name: str, place: Callable[[], str]) -> Iterator[bytes]:
    """Pass the blocks on, and put the `place` that the caller has reached into an archive's error."""
    try:
        yield from blocks
    except ArchiveError as error:
        raise InputError(f"{place()} or later{str(error).removeprefix(name)}") from None
