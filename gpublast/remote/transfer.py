"""A whole file from a server, over as many connections as it takes. It ends at the file's end, or in an error."""

import io
import logging
import math
import os
import time
from collections.abc import Generator, Iterator
from typing import Any

from gpublast.errors import InputError, SettingError
from gpublast.remote.protocols import Failure, Missing, Reply, Setback, request
from gpublast.remote.urls import Url

_WAITS = (1, 2, 4, 8, 16)  # seconds between tries that bring nothing new
_LONGEST_WAIT = 300
_TIMEOUT = "120"
_log = logging.getLogger("gpublast")


class NotFound(InputError):
    """The server has no such file."""


class Transfer:
    """The blocks of a file, from `start` on.

    Parts are joined only if the server shows that the file has not changed, or the caller has a checksum.
    """

    def __init__(self, url: Url, start: int = 0, has_checksum: bool = False) -> None:
        self.url = url
        self.at = start
        self._has_checksum = has_checksum
        self.size: int | None = None
        self._version: str | None = None

    def __iter__(self) -> Generator[bytes, None, None]:
        timeout = _timeout()
        waits = iter(_WAITS)
        while True:
            before = self.at
            try:
                with request(self.url, self.at, timeout) as reply:
                    yield from self._rest(reply)
                return
            except Failure as error:
                raise (NotFound if isinstance(error, Missing) else InputError)(f"{self.url}: {error}") from None
            except Setback as error:
                waits = iter(_WAITS) if self.at > before else waits
                can_resume = not self.at or self._has_checksum or self._version
                if (wait := next(waits, None)) is None or not can_resume:
                    raise InputError(f"{self.url}: {error}{self._place()}") from None
                wait = min(max(wait, math.ceil(error.wait)), _LONGEST_WAIT)
                _log.warning("%s: %s%s; trying again in %d s", self.url, error, self._place(), wait)
                time.sleep(wait)

    def _rest(self, reply: Reply) -> Iterator[bytes]:
        is_resized = None not in (self.size, reply.size) and self.size != reply.size
        if self.at and not self._has_checksum and (reply.version != self._version or is_resized):
            raise Failure("the file changed on the server while it was being read")
        self.size = reply.size
        self._version = reply.version
        end = reply.start
        for block in reply.blocks:
            end += len(block)
            if end > self.at:  # a server that cannot resume starts again from the top
                fresh = block[self.at - end :]
                self.at = end
                yield fresh
        if end < (self.at if self.size is None else self.size):
            raise Setback("the connection was cut")

    def _place(self) -> str:
        return f" after {self.at:,}{f' of {self.size:,}' if self.size else ''} bytes" if self.at else ""


def _timeout() -> float:
    text = os.environ.get("GPUBLAST_TIMEOUT") or _TIMEOUT
    if not text.replace(".", "", 1).isdecimal() or not 0 < float(text) <= 86400:
        raise SettingError(f"GPUBLAST_TIMEOUT must be seconds, above 0 and up to 86400, not {text!r}")
    return float(text)


class _Stream(io.RawIOBase):
    def __init__(self, url: Url) -> None:
        self._blocks = iter(Transfer(url))
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(block))
        buffer[:size], self._rest = block[:size], block[size:]
        return size

    def close(self) -> None:
        self._blocks.close()
        super().close()


def open_url(url: Url) -> io.BufferedReader:
    return io.BufferedReader(_Stream(url))


def read_small(url: Url, limit: int) -> str:
    with open_url(url) as file:
        if len(data := file.read(limit + 1)) > limit:
            raise InputError(f"{url}: past the limit of {limit:,} bytes for such a file")
    return data.decode(errors="replace")
