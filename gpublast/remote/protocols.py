"""One attempt at one file, over HTTP or FTP."""

import base64
import contextlib
import ftplib
import functools
import http.client
import re
import ssl
import string
import urllib.error
import urllib.request
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import quote, unquote, urljoin

from gpublast.remote.urls import Url
from gpublast.version import VERSION

_BLOCK = 1 << 20
_REDIRECTS = 10
_BUSY = (408, 425, 429, 500, 502, 503, 504)


class Failure(Exception):
    """Trying again would not help."""


class Missing(Failure):
    """The server has no such file, or will not show it."""


class Setback(Exception):
    """Trying again may help, after the seconds that the server asks for."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class Reply(NamedTuple):
    start: int  # where in the file the blocks start: 0 if the server cannot resume
    size: int | None  # of the whole file
    version: str | None  # changes when the file does
    blocks: Iterator[bytes]


@contextlib.contextmanager
def request(url: Url, start: int, timeout: float) -> Iterator[Reply]:
    """Ask for a file from this byte on. A folder, whose address ends in a slash, gives its listing."""
    try:
        with contextlib.ExitStack() as stack:
            yield _follow(url, start, timeout, stack)
    except (OSError, EOFError, ValueError, http.client.HTTPException, ftplib.Error) as error:
        explained = _explained(error, timeout)
        raise (type(explained)(f"{explained} (through a proxy)") if _has_proxy(url) else explained) from None


def _explained(error: BaseException | str, timeout: float) -> Exception:
    match error:
        case urllib.error.URLError():
            return _explained(error.reason, timeout)
        case ssl.SSLCertVerificationError():
            return Failure(f"the server's certificate is not trusted ({error.verify_message})")
        case TimeoutError():
            return Setback(f"no answer for {timeout:g} seconds")
        case EOFError() | http.client.IncompleteRead() | ssl.SSLEOFError():
            return Setback("the connection was cut")
        case ftplib.Error():
            kind = Missing if str(error).startswith("550") else Failure if str(error).startswith("5") else Setback
            return kind(f"FTP {printable(str(error)).rstrip('.')}")
        case OSError():
            return Setback(printable(error.strerror or str(error)))
        case ValueError() | http.client.InvalidURL() | str():  # their words may hold a password
            return Failure("this address, or the proxy's, cannot be used")
    return Failure("the server's answer is not HTTP")


def printable(text: str) -> str:
    """A server's words, made safe for one line of a terminal."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _follow(url: Url, start: int, timeout: float, stack: contextlib.ExitStack) -> Reply:
    asked = url
    for _ in range(_REDIRECTS):
        if url.parts.scheme == "ftp" and not _has_proxy(url):
            return _ftp(url, start, timeout, stack)
        login = url.login or (asked.login if url.origin == asked.origin else None)
        response = stack.enter_context(_get(url, login, start, timeout))
        if response.status not in (301, 302, 303, 307, 308) or "Location" not in response.headers:
            return _http(response, start)
        location = quote(response.headers["Location"], string.punctuation, "latin-1")
        target = urljoin(url.request, location)
        if not re.match("(?i)https:" if url.parts.scheme == "https" else "(?i)(https?|ftp):", target):
            raise Failure(f"a redirect from {url.parts.scheme} to {target.partition(':')[0]} is not followed")
        url = Url.parse(target)
    raise Failure("too many redirects")


def _has_proxy(url: Url) -> bool:
    host = url.origin.partition("://")[2]
    return url.parts.scheme in urllib.request.getproxies() and not urllib.request.proxy_bypass(host)


def _get(url: Url, login: tuple[str, str] | None, start: int, timeout: float) -> http.client.HTTPResponse:
    headers = {"User-Agent": f"gpublast/{VERSION}"}
    if start:
        headers["Range"] = f"bytes={start}-"
    if login:
        headers["Authorization"] = "Basic " + base64.b64encode(":".join(login).encode()).decode()
    opener = urllib.request.OpenerDirector()  # the usual one also opens local files, and follows any redirect
    for handler in ("ProxyHandler", "HTTPHandler", "HTTPSHandler", "UnknownHandler"):
        opener.add_handler(getattr(urllib.request, handler)())
    response: http.client.HTTPResponse = opener.open(urllib.request.Request(url.request, None, headers), None, timeout)
    return response


def _http(response: http.client.HTTPResponse, start: int) -> Reply:
    status = response.status
    headers = response.headers
    version = headers.get("ETag") or headers.get("Last-Modified")
    blocks = iter(functools.partial(response.read1, _BLOCK), b"")
    if status == 200:
        if response.length is None and not response.chunked and not response.peek(1):
            raise EOFError  # headers that were cut look like those of an empty file
        return Reply(0, response.length, version, blocks)
    if status == 206 and (span := re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", headers.get("Content-Range", ""))):
        if int(span[1]) > start:
            raise Failure("the server sent the wrong part of the file")
        return Reply(int(span[1]), None if span[2] == "*" else int(span[2]), version, blocks)
    if status == 416 and start:  # nothing is left
        return Reply(start, start, version, iter(()))
    cause = printable(f"HTTP {status} {response.reason}")
    if status in _BUSY:
        wait = headers.get("Retry-After", "")
        raise Setback(cause, float(wait) if wait.isdecimal() else 0)
    raise (Missing if status in (403, 404, 410) else Failure)(cause)


def _ftp(url: Url, start: int, timeout: float, stack: contextlib.ExitStack) -> Reply:
    server = stack.enter_context(contextlib.closing(ftplib.FTP(timeout=timeout)))
    server.connect(url.parts.hostname or "", url.parts.port or ftplib.FTP_PORT)
    server.login(*url.login or ())
    folder, _, name = unquote(url.parts.path[1:]).rpartition("/")
    if folder:
        server.cwd(folder)
    if not name:
        return Reply(0, None, None, iter(["\n".join(server.nlst()).encode()]))
    server.voidcmd("TYPE I")
    stated = _ask(server, f"SIZE {name}") or ""
    version = _ask(server, f"MDTM {name}")
    size = int(stated) if stated.isdecimal() else None
    if start and size is not None and start >= size:
        return Reply(start, size, version, iter(()))
    try:
        data = server.transfercmd(f"RETR {name}", start or None)
    except ftplib.error_perm:
        if not start:
            raise
        data = server.transfercmd(f"RETR {name}")
        start = 0
    stack.enter_context(data)

    def blocks() -> Iterator[bytes]:
        yield from iter(functools.partial(data.recv, _BLOCK), b"")
        data.close()
        server.voidresp()  # only this tells an abort from the end of the file

    return Reply(start, size, version, blocks())


def _ask(server: ftplib.FTP, command: str) -> str | None:
    try:
        return server.sendcmd(command)[4:].strip()
    except ftplib.error_perm:
        return None
