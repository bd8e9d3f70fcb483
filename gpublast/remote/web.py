"""One attempt at one file over HTTP. urllib3 follows the redirects, and keeps a login to its own server."""

import contextlib
import contextvars
import functools
import logging
import os
import re
import string
import urllib.request
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote, urlsplit

import urllib3

from gpublast.remote.replies import BLOCK, Denial, Failure, Missing, Reply, Setback, printable
from gpublast.remote.urls import Url
from gpublast.version import VERSION

MOST_CONNECTIONS = 32
_BUSY = (408, 425, 429, 500, 502, 503, 504)
# Only redirects are followed here. `Transfer` repeats whatever fails, since a failure can also come in mid-file.
_REDIRECTS_ONLY = urllib3.Retry(None, 0, 0, redirect=9, other=0, respect_retry_after_header=False)
_OPTIONS: dict[str, Any] = {"retries": _REDIRECTS_ONLY, "preload_content": False, "decode_content": False}

# urllib3 logs whole addresses, whose queries may be secrets.
_is_asking = contextvars.ContextVar("is_asking", default=False)
for _module in ("connection", "connectionpool", "poolmanager", "util.retry"):
    logging.getLogger(f"urllib3.{_module}").addFilter(lambda _: not _is_asking.get())


class LeadsToFtp(Exception):
    """The address, or a redirect from it, is one that must be asked over FTP."""

    def __init__(self, url: Url) -> None:
        self.url = url


def ask(method: str, url: Url, start: int, timeout: float, stack: contextlib.ExitStack) -> Reply:
    """Ask for a file from this byte on. The stack closes the connection, unless the whole reply was read."""
    headers = {"User-Agent": f"gpublast/{VERSION}"} | _login(url, "basic_auth")
    if start:
        headers["Range"] = f"bytes={start}-"
    token = _is_asking.set(True)
    try:
        response = _client(None, os.getpid()).urlopen(method, url.request, headers=headers, timeout=timeout, **_OPTIONS)
    finally:
        _is_asking.reset(token)
    stack.callback(response.release_conn)
    stack.callback(response.close)
    if method == "HEAD":
        response.drain_conn()
    return _reply(response, start, has_body=method != "HEAD")._replace(cut=response.shutdown)


def proxy_for(url: Url) -> str | None:
    """Return the proxy that the environment names for this address, if any."""
    proxy = urllib.request.getproxies().get(url.parts.scheme)
    return None if not proxy or urllib.request.proxy_bypass(url.origin.partition("://")[2]) else proxy


class _Client(urllib3.PoolManager):
    def urlopen(self, method: str, url: str, redirect: bool = True, **options: Any) -> urllib3.BaseHTTPResponse:  # type: ignore[override]
        """Choose the route to an address. urllib3 calls this again for each redirect."""
        if history := options["retries"].history:
            _check_redirect(history[-1].url, url)
        target = Url.parse(quote(url, string.punctuation, "latin-1"))
        options["headers"] = dict(options["headers"]) | _login(target, "basic_auth")
        proxy = proxy_for(target)
        client = _client(proxy, os.getpid())
        if target.parts.scheme != "ftp":
            return super(_Client, client).urlopen(method, target.request, redirect, **options)
        if not proxy:
            raise LeadsToFtp(target)
        options |= {"redirect": False, "assert_same_host": False}  # a proxy is asked for an FTP file over HTTP
        return client.connection_from_url(target.request).urlopen(method, target.request, **options)


class _ProxiedClient(_Client, urllib3.ProxyManager):
    pass


@functools.cache
def _client(proxy: str | None, process: int) -> _Client:
    """Return the client for a proxy. It keeps connections open, so a process that was forked needs its own."""
    if proxy is None:
        return _Client(maxsize=MOST_CONNECTIONS)
    address = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
    login = _login(Url(urlsplit(address.url)), "proxy_basic_auth")
    return _ProxiedClient(address._replace(auth=None).url, proxy_headers=login, maxsize=MOST_CONNECTIONS)


def _login(url: Url, kind: str) -> dict[str, str]:
    options: dict[str, Any] = {kind: ":".join(url.login or ()), f"{kind}_encoding": "utf-8"}
    return urllib3.make_headers(**options)


def _check_redirect(source: str, target: str) -> None:
    old = source.partition(":")[0].lower()
    new = target.partition(":")[0].lower()
    if new not in (("https",) if old == "https" else ("http", "https", "ftp")):
        raise Failure(f"a redirect from {old} to {printable(new)} is not followed")


def _reply(response: urllib3.BaseHTTPResponse, start: int, has_body: bool) -> Reply:
    status = response.status
    headers = response.headers
    version = headers.get("ETag") or headers.get("Last-Modified")
    stated = headers.get("Content-Length", "")
    length = int(stated) if stated.isdecimal() and not response.chunked else None
    blocks = _blocks(response, is_measured=length is not None or response.chunked) if has_body else iter(())
    if status == 200:
        return Reply(0, length, version, blocks, _checksum(headers), length)
    if status == 206 and (span := re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", headers.get("Content-Range", ""))):
        if int(span[1]) > start:
            raise Failure("the server sent the wrong part of the file")
        return Reply(int(span[1]), None if span[2] == "*" else int(span[2]), version, blocks, None, length)
    if status == 416 and start:  # nothing is left
        return Reply(start, start, version, iter(()))
    cause = printable(f"HTTP {status} {response.reason}")
    if status == 403 or status in _BUSY:
        raise (Denial if status == 403 else Setback)(cause, headers.get("Retry-After", ""))
    raise (Missing if status in (404, 410) else Failure)(cause)


def _blocks(response: urllib3.BaseHTTPResponse, is_measured: bool) -> Iterator[bytes]:
    block = response.read1(BLOCK)
    if not block and not is_measured:
        raise EOFError  # headers that were cut look like those of an empty file
    while block:
        yield block
        block = response.read1(BLOCK)


def _checksum(headers: urllib3.HTTPHeaderDict) -> str | None:
    """An ETag is a checksum only on S3, for a file without a key of its own, and on Google Cloud, for a plain file."""
    is_s3 = "x-amz-request-id" in headers and "kms" not in headers.get("x-amz-server-side-encryption", "")
    is_google = "md5=" in headers.get("x-goog-hash", "")
    tag = re.fullmatch(r'"([0-9a-f]{32}(?:-[0-9]{1,5})?)"', headers.get("ETag", ""))
    return tag[1] if tag and (is_s3 or is_google) else None
