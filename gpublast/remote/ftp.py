"""One attempt at one file over FTP."""

import contextlib
import ftplib
import functools
import socket
from collections.abc import Iterator
from urllib.parse import unquote

from gpublast.remote.replies import BLOCK, Reply
from gpublast.remote.urls import Url


def ask(method: str, url: Url, start: int, timeout: float, stack: contextlib.ExitStack) -> Reply:
    """Do over FTP what GET or HEAD does over HTTP. The stack closes the connections."""
    server = stack.enter_context(contextlib.closing(ftplib.FTP(timeout=timeout)))
    server.connect(url.parts.hostname or "", url.parts.port or ftplib.FTP_PORT)
    server.login(*url.login or ())
    folder, _, name = unquote(url.parts.path[1:]).rpartition("/")
    if folder:
        server.cwd(folder)
    if not name:
        return Reply(0, None, None, iter(["\n".join(server.nlst()).encode()]))
    server.voidcmd("TYPE I")
    stated = _answer_to(server, f"SIZE {name}") or ""
    version = _answer_to(server, f"MDTM {name}")
    size = int(stated) if stated.isdecimal() else None
    if method == "HEAD" or (start and size is not None and start >= size):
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
        yield from iter(functools.partial(data.recv, BLOCK), b"")
        data.close()
        server.voidresp()  # only this tells an abort from the end of the file

    def cut() -> None:
        for connection in filter(None, (server.sock, data)):
            connection.shutdown(socket.SHUT_RDWR)

    return Reply(start, size, version, blocks(), cut=cut)


def _answer_to(server: ftplib.FTP, command: str) -> str | None:
    try:
        return server.sendcmd(command)[4:].strip()
    except ftplib.error_perm:
        return None
