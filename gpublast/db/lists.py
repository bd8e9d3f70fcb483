"""Read the lists of taxids, Seq-ids and gis that choose a search's subjects."""

import itertools
import os
import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpublast.db.lookup import search_path
from gpublast.errors import InputError
from gpublast.options.values import LARGEST_TAXID
from gpublast.seqio.records import decode_line
from gpublast.seqio.streams import read_bytes, read_lines
from gpublast.seqio.untidy.cells import cells_of, is_missing, is_summary, whole_number

_ID_LABEL = re.compile(r"(?i)(s|seq|sequence|protein|subject)?[ _]?(ids?|accessions?(\.version)?|acc|entry)")
_NUMBER_LABEL = re.compile(r"(?i)(ncbi[ _.-]?)?s?(tax|taxon|taxonomy|organism)[ _.(-]*ids?\)?|taxon|taxa|gis?")
_COMMENT = re.compile(r"(^|\s)#(?!N/A|[A-Z/0]+[!?]).*|^```.*|^sep=.$")  # but not a spreadsheet's error, as #REF!
_LONE_ITEM = re.compile(r"[\w.|]*[0-9]")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+|[0-9]+,00?")
_TITLE_LINES = 10  # in which a header is looked for
_LONG_ID = 255  # in place of an id's length: four bytes of length follow


def located(name: str | os.PathLike[str]) -> Path:
    """As in BLAST+, a list may lie where the databases do."""
    return next(filter(os.path.exists, (folder / name for folder in search_path())), Path(name))


def read_taxids(path: Path) -> list[int]:
    return _numbers(path, "taxid", LARGEST_TAXID)


def read_gis(path: Path) -> list[int]:
    """From text, or from blastdb_aliastool's binary form: a mark, a count and the gis, in four bytes each."""
    if not (data := _binary(path, b"\xff\xff\xff\xff", lambda head: 8 + 4 * int.from_bytes(head[4:8]))):
        return _numbers(path, "gi", 10**18 - 1)
    if len(data) != 8 + 4 * int.from_bytes(data[4:8]):
        raise InputError(f"{path}: a binary list of gis that is damaged")
    gis: list[int] = np.frombuffer(data, ">u4")[2:].tolist()
    return gis


def read_seqids(path: Path) -> list[str]:
    """From text, or from blastdb_aliastool's binary form, which starts with a zero and then its own size."""
    if not (data := _binary(path, b"\0", lambda head: int.from_bytes(head[1:9], "little"))):
        return [name for _, word in _words(path, _ID_LABEL) if (name := word.lstrip(">"))]
    try:
        return list(_binary_seqids(data))
    except (IndexError, ValueError, struct.error):
        raise InputError(f"{path}: a binary list of ids that is damaged") from None


def _binary(path: Path, mark: bytes, size_of: Callable[[bytes], int]) -> bytes:
    """Return the file if it starts with the mark, but stop reading it once it is past the size that it gives.

    A pipe can be read only once, and is taken for text.
    """
    data = bytearray()
    for block in read_bytes(path) if os.path.isfile(path) else ():
        data += block
        if not data.startswith(mark):
            return b""
        if len(data) > size_of(bytes(data[:9])):
            break
    return bytes(data)


def _binary_seqids(data: bytes) -> Iterator[str]:
    size, count, title = struct.unpack_from("<xQQI", data)
    at = 21 + title
    at += 1 + data[at] + 8  # the date, and the size of the database that it was made for, if any
    if any(data[at - 8 : at]):
        at += 1 + data[at]
        at += 4 + struct.unpack_from("<I", data, at)[0]
    for _ in range(count):
        length = data[at]
        at = at + 1
        if length == _LONG_ID:
            (length,) = struct.unpack_from("<I", data, at)
            at = at + 4
        yield decode_line(data[at : at + length])
        at += length
    if not at == size == len(data):
        raise ValueError


def _words(path: Path, label: re.Pattern[str]) -> Iterator[tuple[int, str]]:
    """Yield each word that is not in a comment, with its line's number.

    Of a table whose header has the label, only that column counts. Of a FASTA header, only the first word does.
    """
    lines = enumerate(map(decode_line, read_lines(path)), 1)
    top = list(itertools.islice(lines, _TITLE_LINES))
    first, column = _header([(number, _COMMENT.sub("", line)) for number, line in top], label)
    for number, text in itertools.chain(top[first:], lines):
        if column is None and _LONE_ITEM.fullmatch(text):  # as millions of lines may be
            yield number, text
            continue
        line = _COMMENT.sub("", text)
        if line.lstrip().startswith(">"):
            words = line.lstrip("> \t").split()[:1]
        elif column is None:
            words = [] if _is_total(line) else line.replace('"', " ").split()
        else:
            cells = cells_of(line)
            if not any(cells) or is_summary(cells):
                continue
            words = [cell for cell in cells[column : column + 1] if not is_missing(cell)]
            if not words:
                raise InputError(f"{path}, line {number}: it has nothing in column {column + 1}, which the list is in")
        yield from ((number, word) for word in words if not label.fullmatch(word))


def _header(lines: list[tuple[int, str]], label: re.Pattern[str]) -> tuple[int, int | None]:
    """Return how many lines come before the items, and their column if the header has several."""
    for number, line in lines:
        cells = line.rstrip().split("\t") if label.fullmatch(line.strip()) else cells_of(line)
        column = next((at for at, cell in enumerate(cells) if label.fullmatch(cell.strip())), None)
        if column is not None and not re.search("[0-9]", line):
            return number, column if len(cells) > 1 else None
    return 0, None


def _is_total(line: str) -> bool:
    return line.startswith(("Total", "Grand")) and is_summary(cells_of(line))


def _numbers(path: Path, kind: str, largest: int) -> list[int]:
    numbers = []
    for line, word in _words(path, _NUMBER_LABEL):
        if "," in word and _THOUSANDS.fullmatch(word):
            raise InputError(f"{path}, line {line}: {word} may be one {kind} or several; write it without commas")
        for item in filter(None, word.replace(";", ",").split(",")):
            number = whole_number(item.removeprefix("txid"))
            if number is None or number > largest:
                raise InputError(f"{path}, line {line}: {item[:20]!r} is not a {kind}")
            numbers.append(number)
    return numbers


READERS: dict[str, Callable[[Path], list[Any]]] = {
    "taxidlist": read_taxids,
    "seqidlist": read_seqids,
    "gilist": read_gis,
}
