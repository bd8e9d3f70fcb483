"""A whole file from a server, over as many connections as it takes. It ends at the file's end, or in an error."""

import contextlib
import io
import logging
import os
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

import urllib3

from gpublast.errors import InputError, SettingError
from gpublast.remote.protocols import request
from gpublast.remote.replies import Denial, Failure, Missing, Reply, Setback
from gpublast.remote.stopping import Stop
from gpublast.remote.urls import Url

_RETRIES = urllib3.Retry(5, backoff_factor=1, backoff_jitter=1, retry_after_max=300)  # that bring nothing new
_TIMEOUT = "120"
_log = logging.getLogger("gpublast")


class NotFound(InputError):
    """The server has no such file."""


class Unavailable(InputError):
    """The server stayed busy or out of reach through all the tries."""


class Forbidden(NotFound, Unavailable):
    """The server kept forbidding the file, which may mean either."""


class Transfer:
    """The blocks of a file, from `start` on.

    Parts are joined only if the server shows that the file has not changed, or the caller checks the whole.
    Another thread may set `stop`, which ends the transfer with CancelledError.
    """

    def __init__(self, url: Url, start: int = 0, is_checked: bool = False, stop: Stop | None = None) -> None:
        self.url = url
        self.at = start
        self.size: int | None = None
        self._is_checked = is_checked
        self._stop = stop or Stop()
        self._version: str | None = None
        self._retries = _RETRIES

    def __iter__(self) -> Generator[bytes, None, None]:
        while True:
            with self._attempt(), request("GET", self.url, self.at, _timeout()) as reply:
                with self._stop.cutting(reply.cut):
                    yield from self._rest(reply)
                return

    def head(self) -> Reply:
        """Ask for the facts about the file, and for none of its bytes."""
        while True:
            with self._attempt(), request("HEAD", self.url, 0, _timeout()) as reply:
                return reply

    @contextlib.contextmanager
    def _attempt(self) -> Iterator[None]:
        """Swallow a setback once it is time to try again, and turn every other failure into the user's error."""
        before = self.at
        try:
            yield
        except Failure as error:
            raise (NotFound if isinstance(error, Missing) else InputError)(f"{self.url}: {error}") from None
        except Setback as error:
            if self.at > before:
                self._retries = _RETRIES
            self._back_off(error)

    def _back_off(self, setback: Setback) -> None:
        message = f"{self.url}: {setback}{self._place()}"
        if self.at and not self._is_checked and not self._version:
            raise InputError(message) from None
        try:
            self._retries = self._retries.increment(error=setback)
        except urllib3.exceptions.MaxRetryError:
            raise (Forbidden if isinstance(setback, Denial) else Unavailable)(message) from None
        seconds = self._retries.get_backoff_time()
        with contextlib.suppress(urllib3.exceptions.InvalidHeader):
            seconds = max(seconds, self._retries.parse_retry_after(setback.retry_after))
        _log.warning("%s; trying again%s", message, f" in {seconds:.0f} s" if seconds else "")
        pause(seconds, self._stop)

    def _rest(self, reply: Reply) -> Iterator[bytes]:
        is_resized = None not in (self.size, reply.size) and self.size != reply.size
        if self.at and not self._is_checked and (reply.version != self._version or is_resized):
            raise Failure("the file changed on the server while it was being read")
        self.size = reply.size
        self._version = reply.version
        end = reply.start
        for block in reply.blocks:
            self._stop.check()
            end += len(block)
            if end > self.at:  # a server that cannot resume starts again from the top
                fresh = block[self.at - end :]
                self.at = end
                yield fresh
        if end < (self.at if self.size is None else self.size):
            raise Setback("the connection was cut")

    def _place(self) -> str:
        return f" after {self.at:,}{f' of {self.size:,}' if self.size else ''} bytes" if self.at else ""


def pause(seconds: float, stop: Stop) -> None:
    """Wait before another try. Raise CancelledError as soon as `stop` is set."""
    if stop.wait(seconds):
        raise CancelledError


def _timeout() -> float:
    text = os.environ.get("GPUBLAST_TIMEOUT") or _TIMEOUT
    if not text.replace(".", "", 1).isdecimal() or not 0 < float(text) <= 86400:
        raise SettingError(f"GPUBLAST_TIMEOUT must be seconds, above 0 and up to 86400, not {text!r}")
    return float(text)


class _Stream(io.RawIOBase):
    def __init__(self, transfer: Transfer) -> None:
        self._blocks = iter(transfer)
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
    return io.BufferedReader(_Stream(Transfer(url)))


def read_small(url: Url, limit: int, stop: Stop | None = None) -> str:
    with io.BufferedReader(_Stream(Transfer(url, stop=stop))) as file:
        if len(data := file.read(limit + 1)) > limit:
            raise InputError(f"{url}: past the limit of {limit:,} bytes for such a file")
    return data.decode(errors="replace")
