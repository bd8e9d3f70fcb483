"""Read the lists of taxids, Seq-ids and gis that choose a search's subjects."""

import os
import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.database.lookup import search_path
from gpublast.errors import InputError
from gpublast.sequences.records import decode_title
from gpublast.sequences.streams import read_bytes, read_lines
from gpublast.setting_values import LARGEST_TAXID

_LONG_ID = 255  # in place of an id's length: four bytes of length follow


def located(name: str | os.PathLike[str]) -> Path:
    """As in BLAST+, a list may lie where the databases do."""
    return next(filter(os.path.exists, (folder / name for folder in search_path())), Path(name))


def read_taxids(path: Path) -> list[int]:
    return _numbers(path, "taxid", LARGEST_TAXID)


def read_gis(path: Path) -> list[int]:
    """From text, or from blastdb_aliastool's binary form: a mark, a count and the gis, in four bytes each."""
    if not (data := _binary(path, b"\xff\xff\xff\xff")):
        return _numbers(path, "gi", 10**18 - 1)
    if len(data) != 8 + 4 * int.from_bytes(data[4:8]):
        raise InputError(f"{path}: a binary list of gis that is damaged")
    gis: list[int] = np.frombuffer(data, ">u4")[2:].tolist()
    return gis


def read_seqids(path: Path) -> list[str]:
    """From text, or from blastdb_aliastool's binary form, which starts with a zero and then its own size."""
    if not (data := _binary(path, b"\0")):
        return [name for _, word in _words(path) if (name := word.lstrip(">"))]
    try:
        return list(_binary_seqids(data))
    except (IndexError, ValueError, struct.error):
        raise InputError(f"{path}: a binary list of ids that is damaged") from None


def _binary(path: Path, mark: bytes) -> bytes:
    """The whole file, if it starts so. A pipe can be read only once, and is taken for text."""
    return b"".join(read_bytes(path)) if os.path.isfile(path) and next(read_bytes(path), b"").startswith(mark) else b""


def _binary_seqids(data: bytes) -> Iterator[str]:
    size, count, title = struct.unpack_from("<xQQI", data)
    at = 21 + title
    at += 1 + data[at] + 8  # the date, and the size of the database that it was made for, if any
    if any(data[at - 8 : at]):
        at += 1 + data[at]
        at += 4 + struct.unpack_from("<I", data, at)[0]
    for _ in range(count):
        length, at = data[at], at + 1
        if length == _LONG_ID:
            (length,), at = struct.unpack_from("<I", data, at), at + 4
        yield decode_title(data[at : at + length])
        at += length
    if not at == size == len(data):
        raise ValueError


def _words(path: Path) -> Iterator[tuple[int, str]]:
    """Each word that is not in a comment, with its line's number."""
    for number, line in enumerate(read_lines(path), 1):
        for word in decode_title(line).split():
            if word.startswith("#"):
                break
            yield number, word


def _numbers(path: Path, kind: str, largest: int) -> list[int]:
    numbers = []
    for line, word in _words(path):
        if not re.fullmatch(r"[0-9]{1,18}", word) or int(word) > largest:
            raise InputError(f"{path}, line {line}: {word[:20]!r} is not a {kind}")
        numbers.append(int(word))
    return numbers


READERS: dict[str, Callable[[Path], list[Any]]] = {
    "taxidlist": read_taxids,
    "seqidlist": read_seqids,
    "gilist": read_gis,
}
