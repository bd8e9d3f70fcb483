"""Turn a file as people have it into blocks of plain text: decompressed, with no byte-order mark and LF line ends."""

import codecs
import contextlib
import io
import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal, Self

from gpublast.errors import GpublastError, InputError
from gpublast.remote.urls import Url

_BLOCK = 1 << 22
# An archive is read in pieces, because a codec that fails keeps back what it had of the last one.
_PIECE, _SMALL_PIECE, _SMALL_PIECES = 1 << 14, 16, 1 << 10
_COMPRESSED: dict[bytes, Literal["gz", "bz2", "xz", "zst"]] = {
    b"\x1f\x8b": "gz",
    **{b"BZh%d" % level: "bz2" for level in range(1, 10)},
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zst",
    b"\x50\x2a\x4d\x18": "zst",  # the skippable frame that parallel compressors start with
}


class _ArchiveError(InputError):
    kind = cause = ""

    @classmethod
    def of(cls, name: str, kind: str, fault: str) -> Self:
        cause = f"the {kind} archive is {fault}"
        error = cls(f"{name}: {cause}")
        error.kind, error.cause = kind, cause
        return error


class TruncatedError(_ArchiveError):
    """An archive ends too soon."""

    rest = b""  # what it holds after the last block that was read


def name_of(path: Path | Url) -> str:
    return "standard input" if str(path) == "-" else str(path)


def read_text(path: Path | Url) -> Iterator[bytes]:
    return as_plain_text(read_bytes(path), name_of(path))


def as_plain_text(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    return plain_lines(_decode(blocks, name))


def read_lines(path: Path) -> Iterator[bytes]:
    return (line for text in whole_lines(read_text(path)) for line in text.removesuffix(b"\n").split(b"\n"))


def whole_lines(blocks: Iterable[bytes], longest: float = math.inf, place: Callable[[], str] = str) -> Iterator[bytes]:
    """The same bytes, cut only after line breaks. `place` says where the caller is, if a line is too long."""
    held: list[bytes | memoryview] = []
    for block in blocks:
        if cut := block.rfind(b"\n") + 1:
            yield b"".join([*held, memoryview(block)[:cut]])
            held = []
        held.append(block[cut:])
        if sum(map(len, held)) > longest:
            raise InputError(f"{place()}: a line is past the limit of {longest:,} bytes")
    if rest := b"".join(held):
        yield rest


def read_text_to_the_fault(path: Path, place: Callable[[], str]) -> Iterator[bytes]:
    """As `read_text`, but an archive's error has the `place` that the caller reached, with all there was to read."""
    name, given = name_of(path), 0
    try:
        for text in read_text(path):
            given += len(text)
            yield text
    except _ArchiveError as error:
        if not (isinstance(error, TruncatedError) and str(path) != "-" and path.is_file()):
            raise InputError(f"{place()} or later: {error.cause}") from None
        for text in as_plain_text(_to_the_last_byte(path, error.kind), name):
            yield text[max(given, 0) :]
            given -= len(text)
        raise InputError(f"{place()}: {error.cause}") from None


def _to_the_last_byte(path: Path, kind: str) -> Iterator[bytes]:
    """The fast readers keep back what they had of the block in which they fail."""
    import gzip

    from xopen import xopen

    with contextlib.suppress(EOFError), gzip.open(path) if kind == "gz" else xopen(path, "rb", threads=0) as file:
        yield from iter(getattr(file, "raw", file).read1, b"")  # type: ignore[union-attr]


def open_bytes(path: Path | Url) -> contextlib.AbstractContextManager[BinaryIO]:
    """A file here or on a server, or standard input if the path is `-`."""
    if isinstance(path, Url):
        from gpublast.remote.transfer import open_url  # here, because ssl and http are slow to import

        return open_url(path)
    return contextlib.nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb")


def read_bytes(path: Path | Url) -> Iterator[bytes]:
    """The decompressed blocks of a file."""
    try:
        with open_bytes(path) as file:
            yield from _decompress(file, name_of(path))
    except OSError as error:
        raise InputError(f"{name_of(path)}: {error.strerror or error}") from None


def plain_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    ended_in_cr = False
    for block in filter(None, blocks):
        if ended_in_cr and block.startswith(b"\n"):
            block = block[1:]
        ended_in_cr = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto(buffer)  # type: ignore[attr-defined]


def _decompress(file: BinaryIO, name: str) -> Iterator[bytes]:
    head = file.read(_BLOCK)
    kind = next((kind for magic, kind in _COMPRESSED.items() if head.startswith(magic)), None)
    if kind is None:
        yield head
        yield from iter(lambda: file.read(_BLOCK), b"")
        return
    from xopen import xopen

    pieces: list[bytes] = []
    sizes = itertools.chain(itertools.repeat(_SMALL_PIECE, _SMALL_PIECES), itertools.repeat(_PIECE))
    try:
        with xopen(io.BufferedReader(_Rejoined(head, file)), "rb", threads=0, format=kind) as unpacked:
            room = _BLOCK
            while piece := unpacked.read1(min(next(sizes), room)):  # type: ignore[attr-defined]
                pieces.append(piece)
                if not (room := room - len(piece)):
                    block, pieces, room = b"".join(pieces), [], _BLOCK
                    yield block
        if pieces:
            yield b"".join(pieces)
    except GpublastError:  # of the transfer
        raise
    except EOFError:
        truncated = TruncatedError.of(name, kind, "truncated")
        truncated.rest = b"".join(pieces)
        raise truncated from None
    except Exception as error:  # each codec has errors of its own, with no common base
        raise _ArchiveError.of(name, kind, f"damaged ({error})") from None


def _decode(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Recode UTF-16, which is told by its byte-order mark or by the zero beside each of its first two letters."""
    head = next(blocks, b"")
    zeros = tuple(byte == 0 for byte in head[:4])
    if head.startswith(codecs.BOM_UTF16_LE) or zeros == (False, True, False, True):
        decoder = codecs.getincrementaldecoder("utf-16-le")()
    elif head.startswith(codecs.BOM_UTF16_BE) or zeros == (True, False, True, False):
        decoder = codecs.getincrementaldecoder("utf-16-be")()
    else:
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from blocks
        return
    try:
        yield decoder.decode(head).removeprefix("\ufeff").encode()
        yield from (decoder.decode(block).encode() for block in blocks)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: damaged UTF-16 text ({error.reason})") from None
