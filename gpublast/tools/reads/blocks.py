"""Read FASTQ or FASTA as blocks of whole records that stay text, with no object for each read.

`split` and `trim` use NumPy and no kernel: importing numba takes longer than trimming half a million reads.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpublast.arrays import line_starts
from gpublast.errors import InputError
from gpublast.kernels.layout import Array
from gpublast.seqio.streams import name_of, read_text_to_the_fault

LONGEST_RECORD = 1 << 26  # bytes
HEADER, LETTERS, PLUS, QUALITIES, END = range(5)
_BLOCK = 1 << 21  # bytes


class ReadBlock(NamedTuple):
    source: str  # the file's name, for messages
    numbers: range  # of the records in the file, from 1
    text: Array  # it may hold other records too
    lines: Array  # for each record, where its four lines start and where it ends; for FASTA, only its start and end

    @property
    def size(self) -> int:
        return len(self.numbers)

    @property
    def is_fastq(self) -> bool:
        return bool(self.lines.shape[1] > END)

    def part(self, which: slice) -> "ReadBlock":
        return self._replace(numbers=self.numbers[which], lines=self.lines[which])

    def place(self, row: int) -> str:
        """A record's file, number and id."""
        start, end = self.lines[row, [HEADER, -1]]
        return _place(self.source, self.numbers[row], self.text[start:end].tobytes())


class _Fault(NamedTuple):
    header: bytes
    cause: str


_Parsed = tuple[bytes, Array, bytes, _Fault | None]  # a text, the `lines` of its records, what is left, and why


def read_blocks(path: Path) -> Iterator[ReadBlock]:
    """The records before a fault are handed out before it is raised."""
    name, number, rest = name_of(path), 1, b""
    texts = read_text_to_the_fault(path, lambda: _place(name, number, rest))
    pieces = (memoryview(text)[at : at + _BLOCK] for text in texts for at in range(0, len(text), _BLOCK))
    for piece in itertools.chain(pieces, [None]):
        if not (text := b"".join([rest, piece or b"\n"]).lstrip()):
            continue
        if number == 1:
            parse = _fasta if text.startswith(b">") else _fastq
        text, lines, rest, fault = parse(text, not piece)
        if len(lines):
            yield ReadBlock(name, range(number, number + len(lines)), np.frombuffer(text, np.uint8), lines)
            number += len(lines)
        if not fault and len(rest) > LONGEST_RECORD:
            fault = _Fault(rest, f"it is past the limit of {LONGEST_RECORD >> 20} MB for a record")
        if fault:
            raise InputError(f"{_place(name, number, fault.header)}: {fault.cause}")


def _place(source: str, number: int, header: bytes) -> str:
    words = header[1:61].partition(b"\n")[0].decode(errors="replace").split() if header[:1] in b"@>" else []
    return f"{source}, record {number:,}" + (f" ({words[0]})" if words and words[0].isprintable() else "")


def _in_fours(starts: Array) -> Array:
    return np.column_stack([starts[: (len(starts) - 1) // 4 * 4].reshape(-1, 4), starts[4::4]])


def _fasta(text: bytes, is_last: bool) -> _Parsed:
    starts = line_starts(text)[:-1] if text.endswith(b"\n") else line_starts(text)
    starts = starts[np.frombuffer(text, np.uint8)[starts] == ord(">")]
    if is_last:
        text = text.rstrip(b"\n") + b"\n"
        starts = np.append(starts, len(text))
    return text, np.column_stack([starts[:-1], starts[1:]]), text[starts[-1] :], None


def _fastq(text: bytes, is_last: bool) -> _Parsed:
    lines, codes = _in_fours(line_starts(text)), np.frombuffer(text, np.uint8)
    is_plain = (codes[lines[:, HEADER]] == ord("@")) & (codes[lines[:, PLUS]] == ord("+"))
    is_plain &= lines[:, PLUS] - lines[:, LETTERS] == lines[:, END] - lines[:, QUALITIES]
    is_plain &= (codes[lines[:, END] - 2] > ord(" ")) | (lines[:, END] - lines[:, QUALITIES] == 1)
    if len(lines) and is_plain.all() and not is_last:
        return text, lines, text[lines[-1, END] :], None
    text, rest, fault = _tidied(text, is_last)
    return text, _in_fours(line_starts(text)), rest, fault


def _tidied(text: bytes, is_last: bool) -> tuple[bytes, bytes, _Fault | None]:
    """The slow way: drop blank lines and trailing spaces, join wrapped lines, and find the first fault.

    Qualities may take no more lines than their letters do, so that short ones do not swallow the next header.
    """
    *lines, unfinished = text.split(b"\n")
    records, taken, fault = list[bytes](), 0, None
    while taken < len(lines) and not fault:
        if not (header := lines[taken]).strip():
            taken += 1
            continue
        if not header.startswith(b"@"):
            fault = _Fault(b"", "a FASTQ record must start with '@'")
            break
        plus = next((at for at in range(taken + 1, len(lines)) if lines[at][:1] in (b"+", b"@")), len(lines))
        if plus < len(lines) and lines[plus].startswith(b"@"):
            fault = _Fault(header, "it has no '+' line")
            break
        letters = b"".join(map(bytes.strip, lines[taken + 1 : plus]))
        rows = [line.strip() for line in lines[plus + 1 : plus + max(plus - taken, 2)]]
        used = sum(size < len(letters) for size in itertools.accumulate(map(len, rows), initial=0)) or 1
        qualities = b"".join(rows[:used])
        if len(qualities) == len(letters) and rows:
            records.append(b"%b\n%b\n%b\n%b\n" % (header, letters, lines[plus], qualities))
            taken = plus + 1 + used
        elif len(qualities) <= len(letters) and plus + len(rows) + 1 >= len(lines) and not is_last:
            break
        else:
            cause = f"it has {len(letters):,} letters and {len(qualities):,} qualities"
            fault = _Fault(header, cause if qualities or plus + 2 < len(lines) else "the file ends inside it")
    return b"".join(records), b"\n".join([*lines[taken:], unfinished]), fault
