"""Fetch an archive, check it and unpack it."""

import contextlib
import errno
import gzip
import hashlib
import logging
import os
import re
import shutil
import tarfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from gpublast.disk import replacing
from gpublast.errors import InputError
from gpublast.remote.transfer import Transfer
from gpublast.remote.urls import Url

Progress = Callable[[str, int, int | None], None]

_TRIES = 3
_BLOCK = 1 << 20
_MOST_FILES = 10_000
_PLAIN_NAME = re.compile(r"(?:\./)?(\w[\w.+-]{0,200})", re.ASCII)
_log = logging.getLogger("gpublast")


def fetch(url: Url, md5: str, path: Path, progress: Progress) -> None:
    """Complete the file at this path, which may hold the archive's start."""
    for tries in range(1, _TRIES + 1):
        with path.open("a+b") as file:
            file.seek(0)
            digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
            if digest.hexdigest() == md5:
                return
            transfer = Transfer(url, file.tell(), has_checksum=True)
            with contextlib.closing(iter(transfer)) as blocks:
                for number, block in enumerate(blocks):
                    if not number and transfer.size:
                        check_space(path.parent, transfer.size - file.tell())
                    file.write(block)
                    digest.update(block)
                    progress(f"fetching {url.name}", transfer.at, transfer.size)
        if digest.hexdigest() == md5:
            return
        path.unlink()
        if tries < _TRIES:
            _log.warning("%s: the checksum is wrong; fetching it again", url)
    raise InputError(f"{url}: the checksum was wrong {_TRIES} times; the server may be in the middle of an update")


def unpack(url: Url, path: Path, folder: Path, progress: Progress) -> dict[str, int]:
    """Write the archive's files into the folder, and give their sizes. Of a file, only its name and bytes are taken."""
    sizes: dict[str, int] = {}
    size = path.stat().st_size
    try:
        with path.open("rb") as file, gzip.open(file) as plain, tarfile.open(fileobj=plain, mode="r:") as archive:
            for count, member in enumerate(archive):
                if member.isdir() and member.name == ".":
                    continue
                name = _PLAIN_NAME.fullmatch(member.name)
                if not name or not member.isreg() or not (content := archive.extractfile(member)):
                    raise InputError(f"{url}: refused, since {member.name!r} is not a plain file with a plain name")
                if count >= _MOST_FILES:
                    raise InputError(f"{url}: past the limit of {_MOST_FILES:,} files in an archive")
                check_space(folder, member.size)
                _write(content, folder / name[1], lambda: progress(f"unpacking {url.name}", file.tell(), size))
                sizes[name[1]] = member.size
            if any(block.strip(b"\0") for block in iter(lambda: plain.read(_BLOCK), b"")):
                raise tarfile.ReadError("a damaged header")  # which tarfile takes for the end
    except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{url}: not a whole .tar.gz archive ({error})") from None
    if not sizes:
        raise InputError(f"{url}: the archive is empty")
    return sizes


def _write(content: IO[bytes], path: Path, report: Callable[[], None]) -> None:
    with replacing(path, path.with_name(".draft")) as draft, draft.open("wb") as file:
        while block := content.read(_BLOCK):
            file.write(block)
            report()
        file.flush()
        os.fsync(file.fileno())


def check_space(folder: Path, needed: int) -> None:
    usage = shutil.disk_usage(folder)
    if usage.total and needed > usage.free:  # some network file systems report no size at all
        raise OSError(errno.ENOSPC, f"it needs {in_units(needed)} of space, and {in_units(usage.free)} is free")


def in_units(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, 4)
    return f"{size / 1000**power:.1f} {' kMGT'[power]}B" if power else f"{size} B"
