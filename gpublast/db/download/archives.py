"""Unpack an archive."""

import gzip
import os
import re
import tarfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from gpublast.db.download.connections import Progress
from gpublast.db.download.space import check_space
from gpublast.disk import replacing
from gpublast.errors import InputError
from gpublast.remote.urls import Url

_BLOCK = 1 << 20
_MOST_FILES = 10_000
_PLAIN_NAME = re.compile(r"(?:\./)?(\w[\w.+-]{0,200})", re.ASCII)


def unpack(url: Url, path: Path, folder: Path, progress: Progress) -> dict[str, int]:
    """Write the archive's files into the folder, and give their sizes. Of a file, only its name and bytes are taken."""
    sizes: dict[str, int] = {}
    size = path.stat().st_size
    step = f"unpacking {url.name}"
    draft = folder / f".{url.name}.draft"  # other archives are unpacked at the same time, and may have the same files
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
                with replacing(folder / name[1], draft):
                    _write(content, draft, lambda: progress(step, file.tell(), size))
                sizes[name[1]] = member.size
            if any(block.strip(b"\0") for block in iter(lambda: plain.read(_BLOCK), b"")):
                raise tarfile.ReadError("a damaged header")  # which tarfile takes for the end
    except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{url}: not a whole .tar.gz archive ({error})") from None
    if not sizes:
        raise InputError(f"{url}: the archive is empty")
    progress(step, size, size)
    return sizes


def _write(content: IO[bytes], path: Path, report: Callable[[], None]) -> None:
    with path.open("wb") as file:
        while block := content.read(_BLOCK):
            file.write(block)
            report()
        file.flush()
        os.fsync(file.fileno())
