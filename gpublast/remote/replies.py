"""What one attempt at a file gives, over HTTP or FTP: a reply, or one of the kinds of failure."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

BLOCK = 1 << 20


class Failure(Exception):
    """Trying again would not help."""


class Missing(Failure):
    """The server has no such file."""


class Setback(Exception):
    """Trying again may help. `retry_after` is the server's header of that name, if it sent one."""

    def __init__(self, cause: str, retry_after: str = "") -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class Denial(Setback):
    """The server forbids the file. NCBI throttles in this way, and other servers hide a missing file so."""


class Reply(NamedTuple):
    start: int  # where in the file the blocks start: 0 if the server cannot resume
    size: int | None  # of the whole file
    version: str | None  # changes when the file does
    blocks: Iterator[bytes]
    checksum: str | None = None  # from an object store: an MD5, or for N parts the MD5 of their MD5s and then -N
    length: int | None = None  # of the part that was asked for
    cut: Callable[[], None] = lambda: None  # with which another thread ends the wait for a block


def printable(text: str) -> str:
    """Make a server's words safe for one line of a terminal."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
