"""One attempt at one file, over HTTP or FTP, with its errors put in words that hold no secret."""

import contextlib
import ftplib
import http.client
import ssl
from collections.abc import Iterator

from urllib3 import exceptions

from gpublast.remote import ftp, web
from gpublast.remote.replies import Failure, Missing, Reply, Setback, printable
from gpublast.remote.urls import Url


@contextlib.contextmanager
def request(method: str, url: Url, start: int, timeout: float) -> Iterator[Reply]:
    """Ask by GET or HEAD for a file from this byte on. A folder, whose address ends in a slash, gives its listing."""
    try:
        with contextlib.ExitStack() as stack:
            yield _ask(method, url, start, timeout, stack)
    except (OSError, EOFError, ValueError, exceptions.HTTPError, ftplib.Error) as error:
        explained = _explained(error, timeout)
        raise (type(explained)(f"{explained} (through a proxy)") if web.proxy_for(url) else explained) from None


def _ask(method: str, url: Url, start: int, timeout: float, stack: contextlib.ExitStack) -> Reply:
    if url.parts.scheme != "ftp" or web.proxy_for(url):
        try:
            return web.ask(method, url, start, timeout, stack)
        except web.LeadsToFtp as redirect:
            url = redirect.url
    return ftp.ask(method, url, start, timeout, stack)


def _explained(error: BaseException | None, timeout: float) -> Exception:
    """The words of urllib3's own errors hold the whole address, so only the errors inside them are shown."""
    match error:
        case exceptions.MaxRetryError():
            return _explained(error.reason, timeout)
        case exceptions.NewConnectionError():
            return _explained(error.__cause__, timeout)
        case exceptions.ResponseError():
            return Failure("too many redirects")
        case exceptions.ProtocolError() | exceptions.ProxyError() | exceptions.SSLError():
            return _explained(next((each for each in error.args if isinstance(each, Exception)), EOFError()), timeout)
        case ssl.SSLCertVerificationError():
            return Failure(f"the server's certificate is not trusted ({error.verify_message})")
        case TimeoutError() | exceptions.TimeoutError():
            return Setback(f"no answer for {timeout:g} seconds")
        case EOFError() | http.client.IncompleteRead() | ssl.SSLEOFError():
            return Setback("the connection was cut")
        case ftplib.Error():
            kind = Missing if str(error).startswith("550") else Failure if str(error).startswith("5") else Setback
            return kind(f"FTP {printable(str(error)).rstrip('.')}")
        case OSError():
            return Setback(printable(error.strerror or str(error)))
        case ValueError() | http.client.InvalidURL():  # their words may hold a password
            return Failure("this address, or the proxy's, cannot be used")
    return Failure("the server's answer is not HTTP")
