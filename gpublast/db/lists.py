"""Read the lists of taxids, Seq-ids, gis and groups of identical proteins that choose a search's subjects."""

import itertools
import os
import re
import string
import struct
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.errors import InputError
from gpublast.options.values import LARGEST_TAXID
from gpublast.seqio.records import decode_line
from gpublast.seqio.streams import LONGEST_LINE, name_of, read_bytes, read_text, whole_lines
from gpublast.seqio.untidy.cells import cells_of, is_missing, is_summary, whole_number

_ID_LABEL = re.compile(r"(?i)(s|seq|sequence|protein|subject)?[ _]?(ids?|accessions?(\.version)?|acc|entry)")
_NUMBER_LABEL = re.compile(r"(?i)(ncbi[ _.-]?)?s?(tax|taxon|taxonomy|organism)[ _.(-]*ids?\)?|taxon|taxa|gis?")
_COMMENT = re.compile(r"(^|\s)#(?!N/A|[A-Z/0]+[!?]).*|^```.*|^sep=.$")  # but not a spreadsheet's error, as #REF!
_IN_LABELS = (string.ascii_letters + "_.:-").encode()
_ONLY_IN_ITEMS = (string.digits + "|").encode()
_LONE_ITEM = re.compile(r"[\w.|]*[0-9]")
_AT_ONCE = 1 << 19  # ids that are looked up together
_NUMBER_MARK = b"\xff\xff\xff"
_NUMBER_SIZES = {b"\xff": 4, b"\xfe": 8}  # by the byte after the mark
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+|[0-9]+,00?")
_LARGEST_GI = 10**18 - 1
_LARGEST_GROUP = 2**32 - 1
_TITLE_LINES = 10  # in which a header is looked for
_LONG_ID = 255  # in place of an id's length: four bytes of length follow


class SeqidListHeading(NamedTuple):
    """What a binary list of ids says of itself, and of the database that it was made for, if any."""

    ids: int
    title: str
    date: str
    database_letters: int
    database_date: str
    database_names: str
    start: int  # the byte at which the ids start


def read_taxids(path: Path) -> list[int]:
    return list(itertools.chain.from_iterable(_numbers(path, "taxid", LARGEST_TAXID)))


def read_gis(path: Path) -> list[int]:
    return list(itertools.chain.from_iterable(_numbers(path, "gi", _LARGEST_GI)))


def read_groups(path: Path) -> list[int]:
    return list(itertools.chain.from_iterable(_numbers(path, "protein group", _LARGEST_GROUP)))


def read_seqids(path: Path) -> list[str]:
    return list(itertools.chain.from_iterable(seqid_batches(path)))


def gi_batches(path: Path) -> Iterator[list[str]]:
    return ([f"gi|{gi}" for gi in gis] for gis in _numbers(path, "gi", _LARGEST_GI) if gis)


def seqid_batches(path: Path) -> Iterator[list[str]]:
    """From text, or from blastdb_aliastool's binary form, which starts with a zero and then its own size."""
    if data := _binary(path, b"\0", lambda head: int.from_bytes(head[1:9], "little")):
        names = _binary_seqids(data, path)
    else:
        names = itertools.chain.from_iterable(words for _, words in _words(path, _ID_LABEL))
    while batch := list(itertools.islice(names, _AT_ONCE)):
        yield batch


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


def seqid_list_heading(data: bytes) -> SeqidListHeading:
    """Raise struct.error if the list is cut short."""
    at = 17

    def text(kind: str) -> str:
        nonlocal at
        (size,) = struct.unpack_from(kind, data, at)
        at += struct.calcsize(kind) + size
        return decode_line(data[at - size : at])

    (ids,) = struct.unpack_from("<Q", data, 9)
    title = text("<I")
    date = text("B")
    (letters,) = struct.unpack_from("<Q", data, at)
    at += 8
    database_date, names = (text("B"), text("<I")) if letters else ("", "")
    return SeqidListHeading(ids, title, date, letters, database_date, names, at)


def _binary_seqids(data: bytes, path: Path) -> Iterator[str]:
    try:
        heading = seqid_list_heading(data)
        at = heading.start
        for _ in range(heading.ids):
            length = data[at]
            at += 1
            if length == _LONG_ID:
                (length,) = struct.unpack_from("<I", data, at)
                at += 4
            yield decode_line(data[at : at + length])
            at += length
        if not at == int.from_bytes(data[1:9], "little") == len(data):
            raise ValueError
    except (IndexError, ValueError, struct.error):
        raise InputError(f"{path}: a binary list of ids that is damaged") from None


def _words(path: Path, label: re.Pattern[str]) -> Iterator[tuple[Iterable[int], list[str]]]:
    """Yield the words that are not in comments, some at a time, and before them the numbers of their lines.

    Of a table whose header has the label, only that column counts.
    """
    texts = whole_lines(read_text(path), LONGEST_LINE, lambda: name_of(path))
    top: list[bytes] = []
    rest = b""
    while len(top) < _TITLE_LINES and (rest := rest or next(texts, b"")):
        line, _, rest = rest.partition(b"\n")
        top.append(line)
    number, column = _header([(at, _COMMENT.sub("", decode_line(line))) for at, line in enumerate(top, 1)], label)
    for text in filter(None, itertools.chain([b"".join(line + b"\n" for line in top[number:]), rest], texts)):
        text = text.removesuffix(b"\n")
        numbers = range(number + 1, number + text.count(b"\n") + 2)
        number += len(numbers)
        marks = text.translate(None, _IN_LABELS)
        if column is None and not marks.translate(None, _ONLY_IN_ITEMS + b"\n") and b"\n\n" not in b"\n%b\n" % marks:
            yield numbers, text.decode().split("\n")  # each line is one item, as millions may be
            continue
        lines = zip(numbers, map(decode_line, text.split(b"\n")), strict=True)
        pairs = [(at, word) for at, line in lines for word in _in_line(line, column, label, path, at)]
        yield [at for at, _ in pairs], [word for _, word in pairs]


def _in_line(text: str, column: int | None, label: re.Pattern[str], path: Path, number: int) -> list[str]:
    """Of a FASTA header, only the first word counts."""
    if column is None and _LONE_ITEM.fullmatch(text):
        return [text]
    line = _COMMENT.sub("", text)
    if line.lstrip().startswith(">"):
        words = line.lstrip("> \t").split()[:1]
    elif column is None:
        words = [] if _is_total(line) else line.replace('"', " ").split()
    else:
        cells = cells_of(line)
        if not any(cells) or is_summary(cells):
            return []
        words = [cell for cell in cells[column : column + 1] if not is_missing(cell)]
        if not words:
            raise InputError(f"{path}, line {number}: it has nothing in column {column + 1}, which the list is in")
    return [name for word in words if not label.fullmatch(word) and (name := word.lstrip(">"))]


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


def _numbers(path: Path, kind: str, largest: int) -> Iterator[list[int]]:
    """Yield some at a time: from text, or from blastdb_aliastool's binary form, of a mark, a count and the numbers."""
    if data := _binary(path, _NUMBER_MARK, _size_of_numbers):
        size = _NUMBER_SIZES.get(data[3:4])
        if not size or len(data) != _size_of_numbers(data):
            raise InputError(f"{path}: a binary list of {kind}s that is damaged")
        numbers = np.frombuffer(data, f">u{size}", offset=8)
        if numbers.max(initial=0) > largest:
            raise InputError(f"{path}: {numbers.max()} is not a {kind}")
        yield from (numbers[first : first + _AT_ONCE].tolist() for first in range(0, len(numbers), _AT_ONCE))
        return
    for lines, words in _words(path, _NUMBER_LABEL):
        digits = "".join(words)
        if digits.isascii() and digits.isdigit() and max(map(len, words)) < len(str(largest)):
            yield list(map(int, words))
        else:
            pairs = zip(lines, words, strict=True)
            yield [number for line, word in pairs for number in _in_word(word, kind, largest, f"{path}, line {line}")]


def _size_of_numbers(head: bytes) -> int:
    return 8 + _NUMBER_SIZES.get(head[3:4], 0) * int.from_bytes(head[4:8])


def _in_word(word: str, kind: str, largest: int, place: str) -> Iterator[int]:
    if "," in word and _THOUSANDS.fullmatch(word):
        raise InputError(f"{place}: {word} may be one {kind} or several; write it without commas")
    for item in filter(None, word.replace(";", ",").split(",")):
        number = whole_number(item.removeprefix("txid"))
        if number is None or number > largest:
            raise InputError(f"{place}: {item[:20]!r} is not a {kind}")
        yield number


ID_READERS: dict[str, Callable[[Path], Iterator[list[str]]]] = {"seqidlist": seqid_batches, "gilist": gi_batches}
