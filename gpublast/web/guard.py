"""Who may use the server: it checks every request's Host, Origin and token, before any route sees it."""

import hmac
import ipaddress
import json
import re
import secrets
import socket
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import urlencode

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gpublast.errors import SettingError
from gpublast.web.form import Refusal

_COOKIE_SECONDS = 90 * 24 * 3600  # so that old links open after the browser has been closed
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Access:
    names: frozenset[str]  # that Host may have, besides an IP address
    token: str | None
    is_token_new: bool = False  # it was made just now, so one that was kept may take its place

    @classmethod
    def of(cls, host: str, names: Collection[str] = (), token: str | None = None) -> "Access":
        """Decide who has access.

        A server that others can reach, directly or by a proxy, gets a token if it has none.
        """
        if token is not None and not re.fullmatch(r"[\w.~-]{16,}", token, re.ASCII):
            raise SettingError("`token` must be at least 16 letters, digits, dots, dashes or underscores")
        address = _address(host)
        is_local = address.is_loopback if address else host == "localhost"
        own = ["localhost", *([] if is_local else [host, socket.gethostname()])]
        is_new = not token and bool(names or not is_local)
        token = secrets.token_urlsafe(24) if is_new else token
        return cls(frozenset(name.lower() for name in [*own, *names]), token, is_new)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


async def read_body(request: Request, limit: int, too_long: Refusal) -> bytes:
    """Raise the refusal as soon as the body passes so many bytes."""
    body = bytearray()
    async for block in request.stream():
        body += block
        if len(body) > limit:
            raise too_long
    return bytes(body)


def as_json(value: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Answer with JSON in ASCII, which can also hold a file's name that is not UTF-8."""
    return Response(json.dumps(value, separators=(",", ":")), status, headers, "application/json")


def refused(refusal: Refusal) -> Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}}.get(refusal.status)
    return as_json({"error": refusal.facts()}, refusal.status, headers)


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        try:
            answer = self._check(Request(scope))
        except Refusal as refusal:
            answer = refused(refusal)
        await (answer or self._app)(scope, receive, send_with_headers)

    def _check(self, request: Request) -> Response | None:
        """Check Host and Origin.

        Another site can point its name at this machine, but cannot have an IP as its origin.
        """
        host = request.headers.get("host", "").lower()
        origin = request.headers.get("origin")
        match = re.fullmatch(r"(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?", host)
        if not match or not ((name := match[1] or match[2]) in self._access.names or _address(name)):
            raise Refusal("this server does not go by that name; see --allow-host", status=403)
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise Refusal("requests from other sites' pages are refused", status=403)
        return self._admit(request, self._access.token) if self._access.token else None

    def _admit(self, request: Request, token: str) -> Response | None:
        """Check the token. A browser trades the one in its first address for a cookie, which is named for the port."""
        cookie = f"gpublast-{request.scope['server'][1]}"
        linked = request.query_params.get("token")
        is_link = linked is not None and request.scope["path"] == "/"
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        offers = [linked or ""] if is_link else [bearer, request.cookies.get(cookie, "")]
        if not any(hmac.compare_digest(offer.encode(errors="replace"), token.encode()) for offer in offers):
            raise Refusal("this server needs its token: open the address that it printed when it started", status=401)
        if not is_link:
            return None
        rest = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
        response = RedirectResponse(f"./?{rest}".removesuffix("?"), 303)
        response.set_cookie(cookie, token, _COOKIE_SECONDS, httponly=True, samesite="lax")
        return response
