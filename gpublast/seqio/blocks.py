"""Split FASTQ or FASTA into blocks of whole records that stay text, with no object for each read.

This is the one FASTQ reader. It uses NumPy and no kernel, because `reads trim` and `reads split` would take longer to
load one than to trim half a million reads.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpublast.arrays import line_starts
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.spans import joined
from gpublast.seqio.streams import placing_faults

LONGEST_RECORD = 1 << 26  # bytes
HEADER, LETTERS, PLUS, QUALITIES, END = range(5)
ASSEMBLY_GAP = re.compile(rb"\n>\? *(?:unk *)?([0-9]{1,9})\b.*")  # NCBI's line for a number of unknown letters
_BLOCK = 1 << 21  # bytes


class ReadBlock(NamedTuple):
    """Whole records. Those of FASTQ have four lines each, and those of FASTA have their lines as in the file."""

    source: str  # the file's name, for messages
    numbers: range  # of the records in the file, from 1
    text: Array  # it may hold other records too
    lines: Array  # for each record, where its four lines start, or FASTA's header and letters, and then where it ends
    lines_before: int = 0  # of a FASTA file, before the text

    @property
    def size(self) -> int:
        return len(self.numbers)

    @property
    def is_fastq(self) -> bool:
        return bool(self.lines.shape[1] > END)

    def part(self, which: slice) -> "ReadBlock":
        return self._replace(numbers=self.numbers[which], lines=self.lines[which])

    def place(self, row: int) -> str:
        """Return a record's file, number and id."""
        start, end = self.lines[row, [HEADER, LETTERS]]
        return _place(self.source, self.numbers[row], self.text[start:end].tobytes())

    def column(self, first: int, stop: int) -> tuple[Array, Array]:
        """Return these lines of every record, end to end, and where each record's start and the last one's end."""
        return joined(self.text, self.lines[:, first], self.lines[:, stop] - self.lines[:, first])


class _Split(NamedTuple):
    """What the start of a text holds."""

    text: bytes
    lines: Array  # as in `ReadBlock`
    rest: bytes  # what follows the last whole record
    fault: str = ""  # what is wrong with the record that `rest` starts with
    line_count: int = 0  # of FASTA's whole records


def is_fastq(head: bytes) -> bool:
    return head.lstrip().startswith(b"@")


def split_blocks(texts: Iterable[bytes], name: str, size: int = 0, longest: int = 0) -> Iterator[ReadBlock]:
    """Yield the records of a plain text, about `size` bytes at a time, and refuse one of over `longest` bytes.

    The records before a fault are yielded before it is raised.
    """
    longest = longest or LONGEST_RECORD
    number = 1
    lines_before = 0
    rest = b""
    waiting: list[memoryview] = []
    texts = placing_faults(texts, name, lambda: _place(name, number, rest))
    for piece in _pieces(texts, size or _BLOCK):
        waiting.append(piece or memoryview(b"\n"))
        waited = sum(map(len, waiting))
        if piece and not _has_line_break(piece):
            if len(rest) + waited > longest:
                raise _too_long(_place(name, number, (rest[:99] + waiting[0][:99]).lstrip()), longest)
            continue
        if piece and waited < len(rest) <= longest - waited:  # a long record is split again only when it has doubled
            continue
        whole = b"".join([rest, *waiting])
        waiting.clear()
        text = whole.lstrip()
        lines_before += whole.count(b"\n", 0, len(whole) - len(text))
        if not text:
            continue
        if number == 1:
            split_records = _split_fasta if text.startswith(b">") else _split_fastq
        split = split_records(text, not piece)
        rest = split.rest
        if count := len(split.lines):
            letters = np.frombuffer(split.text, np.uint8)
            yield ReadBlock(name, range(number, number + count), letters, split.lines, lines_before)
            number += count
            lines_before += split.line_count
        if split.fault:
            raise InputError(f"{_place(name, number, rest)}: {split.fault}")
        if len(rest) > longest:
            raise _too_long(_place(name, number, rest), longest)


def _pieces(texts: Iterable[bytes], size: int) -> Iterator[memoryview | None]:
    """Yield the texts in pieces of at most this size, and then None."""
    for text in texts:
        for start in range(0, len(text), size):
            yield memoryview(text)[start : start + size]
    yield None


def _has_line_break(piece: memoryview) -> bool:
    return b"\n" in piece[:1024].tobytes() or b"\n" in piece.tobytes()


def _place(source: str, number: int, header: bytes) -> str:
    words = header[1:61].partition(b"\n")[0].decode(errors="replace").split() if header[:1] in b"@>" else []
    return f"{source}, record {number:,}" + (f" ({words[0]})" if words and words[0].isprintable() else "")


def _too_long(place: str, longest: int) -> InputError:
    return InputError(f"{place}: it is past the limit of {longest >> 20} MB for a record")


def _split_fasta(text: bytes, is_last: bool) -> _Split:
    if is_last:
        text = text.rstrip(b"\n") + b"\n"
    starts = line_starts(text)
    is_header = np.frombuffer(text, np.uint8)[starts[: max(len(starts) - 1, 1)]] == ord(">")  # of the finished lines
    if b"?" in text:
        is_header &= ~np.isin(starts[: len(is_header)], [gap.start() + 1 for gap in ASSEMBLY_GAP.finditer(text)])
    headers = np.flatnonzero(is_header)
    if is_last:
        headers = np.append(headers, len(starts) - 1)
    lines = np.column_stack([starts[headers[:-1]], starts[headers[:-1] + 1], starts[headers[1:]]])
    return _Split(text, lines, text[starts[headers[-1]] :], line_count=int(headers[-1]))


def _split_fastq(text: bytes, is_last: bool) -> _Split:
    plain = None if is_last else _split_plain_fastq(text) or _split_plain_fastq(text.replace(b"\n\n", b"\n"))
    return plain or _split_untidy_fastq(text, is_last)


def _split_plain_fastq(text: bytes) -> _Split | None:
    """Split the text at once, if it has whole records and each is four lines that are in order."""
    lines = _in_fours(line_starts(text))
    codes = np.frombuffer(text, np.uint8)
    is_plain = (codes[lines[:, HEADER]] == ord("@")) & (codes[lines[:, PLUS]] == ord("+"))
    is_plain &= lines[:, PLUS] - lines[:, LETTERS] == lines[:, END] - lines[:, QUALITIES]
    is_plain &= (codes[lines[:, END] - 2] > ord(" ")) | (lines[:, END] - lines[:, QUALITIES] == 1)
    return _Split(text, lines, text[lines[-1, END] :]) if len(lines) and is_plain.all() else None


def _in_fours(starts: Array) -> Array:
    return np.column_stack([starts[: (len(starts) - 1) // 4 * 4].reshape(-1, 4), starts[4::4]])


def _split_untidy_fastq(text: bytes, is_last: bool) -> _Split:
    """Go line by line: drop blank lines and the spaces round letters, join wrapped lines, and stop at a fault."""
    *lines, unfinished = text.split(b"\n")
    tidy: list[bytes] = []
    letters: list[bytes] = []
    qualities: list[bytes] = []
    header = plus = b""
    taken = missing = 0  # the lines before the current record, and the qualities that it still lacks
    fault = ""
    for number, line in enumerate(lines):
        if not (stripped := line.strip()):
            continue
        if not header:
            header = line.lstrip()
            taken = number
            if not header.startswith(b"@"):
                fault = "a FASTQ record must start with '@'"
                break
        elif plus:
            if len(qualities) >= len(letters) and len(stripped) != missing and stripped.startswith(b"@"):
                fault = _uneven(letters, qualities)  # this is the next header, which short qualities must not swallow
                break
            qualities.append(stripped)
            if (missing := missing - len(stripped)) < 0:
                fault = _uneven(letters, qualities)
                break
        elif stripped.startswith(b"+"):
            plus = line.lstrip()
        elif stripped.startswith(b"@"):
            fault = "it has no '+' line"
            break
        else:
            letters.append(stripped)
            missing += len(stripped)
        if plus and not missing:
            tidy += (header, b"".join(letters), plus, b"".join(qualities))
            header = plus = b""
            letters = []
            qualities = []
    if header and is_last and not fault:
        fault = f"{_uneven(letters, qualities)} when the file ends" if qualities else "the file ends inside it"
    rest = b"\n".join([*lines[taken:], unfinished]).lstrip() if header else unfinished
    text = b"\n".join([*tidy, b""])
    return _Split(text, _in_fours(line_starts(text)), rest, fault)


def _uneven(letters: list[bytes], qualities: list[bytes]) -> str:
    return f"it has {sum(map(len, letters)):,} letters and {sum(map(len, qualities)):,} qualities"
