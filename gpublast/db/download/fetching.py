"""Fetch one file, going on from a part of it, and check it."""

import contextlib
import hashlib
import logging
import os
from pathlib import Path
from typing import IO

from gpublast.db.download.connections import Connections
from gpublast.db.download.releases import HALF_PUBLISHED, RemoteFile
from gpublast.db.download.space import check_space
from gpublast.errors import InputError
from gpublast.remote import transfer
from gpublast.remote.urls import Url

_TRIES = 3
_SECONDS_BETWEEN_TRIES = 2
_BLOCK = 1 << 20
_log = logging.getLogger("gpublast")


class _Checksum:
    """An MD5, or S3's checksum of a file that was uploaded in parts of one size: the MD5 of their MD5s, and then -N."""

    def __init__(self, part_size: int | None = None) -> None:
        self._part_size = part_size
        self._parts = [hashlib.md5(usedforsecurity=False)]
        self.size = 0

    def update(self, block: bytes) -> None:
        rest = memoryview(block)
        while rest:
            room = len(self._parts) * self._part_size - self.size if self._part_size else len(rest)
            if not room:
                self._parts.append(hashlib.md5(usedforsecurity=False))
            self._parts[-1].update(rest[:room])
            self.size += len(rest[:room])
            rest = rest[room:]

    @property
    def text(self) -> str:
        if not self._part_size:
            return self._parts[0].hexdigest()
        whole = hashlib.md5(b"".join(part.digest() for part in self._parts), usedforsecurity=False)
        return f"{whole.hexdigest()}-{len(self._parts)}"


def part_of(file: RemoteFile, work: Path) -> Path:
    """Return the path of what has come of this version of the file."""
    return work / f"{file.name}.{file.mark}"


def fetch(file: RemoteFile, work: Path, connections: Connections) -> RemoteFile:
    """Complete the file's part. Return the version that came, which is a newer one if the server has moved on."""
    for tries in range(1, _TRIES + 1):
        path = part_of(file, work)
        checksum = _checksum_for(file, connections)
        try:
            is_right = _complete(file, path, checksum, connections)
        finally:
            if path.exists() and not path.stat().st_size and file.size != 0:
                path.unlink()
        if is_right:
            return file
        transfer.pause(_SECONDS_BETWEEN_TRIES * tries, connections.stop)
        file = file.as_it_is_now(connections.stop)  # a file and its checksum are not published at the same moment
        if checksum and checksum.size and checksum.text == file.checksum:
            path.replace(part_of(file, work))
            return file
        path.unlink(missing_ok=True)
        wrong = "checksum" if checksum else "size"
        if tries < _TRIES:
            _log.warning("%s: the %s is wrong; fetching it again", file.url, wrong)
    raise InputError(f"{file.url}: the {wrong} was wrong {_TRIES} times; {HALF_PUBLISHED}")


def is_copy_of(file: RemoteFile, path: Path, connections: Connections) -> bool:
    """Whether the size and the checksum show that a file that is here already is the server's."""
    if not path.is_file() or path.stat().st_size != file.size or not (checksum := _checksum_for(file, connections)):
        return False
    with path.open("rb") as content:
        _add_content(checksum, content, f"checking {file.name}", connections)
    return checksum.text == file.checksum


def _checksum_for(file: RemoteFile, connections: Connections) -> _Checksum | None:
    """Start a checksum of the server's kind. There is none if only the file's size can be checked."""
    if not file.checksum:
        return None
    if not (count := file.checksum.partition("-")[2]):
        return _Checksum()
    if file.size and not file.url.parts.query:
        with contextlib.suppress(InputError):
            first_part = Url(file.url.parts._replace(query="partNumber=1"))
            size = transfer.Transfer(first_part, stop=connections.stop).head().length
            if size and -(-file.size // size) == int(count):
                return _Checksum(size)
    return None


def _complete(file: RemoteFile, path: Path, checksum: _Checksum | None, connections: Connections) -> bool:
    """Add what the part lacks, and return whether it is then right."""
    with path.open("a+b") as part:

        def is_right() -> bool:
            return checksum.text == file.checksum if checksum else part.tell() == file.size

        if checksum:
            part.seek(0)
            _add_content(checksum, part, f"checking {file.name}", connections)
        if is_right():
            return True
        step = f"fetching {file.name}"
        rest = transfer.Transfer(file.url, part.tell(), is_checked=True, stop=connections.stop)
        with contextlib.closing(iter(rest)) as blocks:
            for number, block in enumerate(blocks):
                if not number and rest.size:
                    check_space(path.parent, rest.size - part.tell())
                part.write(block)
                if checksum:
                    checksum.update(block)
                connections.report(step, rest.at, rest.size)
        connections.report(step, rest.at, rest.at)
        return is_right() or (not checksum and file.size is None)


def _add_content(checksum: _Checksum, content: IO[bytes], step: str, connections: Connections) -> None:
    size = os.fstat(content.fileno()).st_size
    while block := content.read(_BLOCK):
        checksum.update(block)
        connections.report(step, checksum.size, size)
