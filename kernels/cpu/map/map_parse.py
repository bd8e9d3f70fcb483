"""Split FASTQ, and FASTA that holds nothing unusual, into `Reads`.

Layout      The text starts between records and ends with a line break. Letters and qualities may take several lines.
            An id is a header up to its first space or control character.
Range       Nothing is checked as it is written: codes, qualities and names each need as much room as the text.
Result      Exact. The kernel stops before the first record that it cannot take.
"""

import numpy as np

from gpublast.kernels.cpu.map.map_layout import UNCALLED, Reads
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import DNA_LETTERS, Array

WHOLE, CUT_SHORT, BAD_START, BAD_LETTER, BAD_QUALITY, UNEVEN = range(6)
_BREAK, _SPACE = ord("\n"), ord(" ")
CODES = np.zeros((2, 256), np.uint8)  # of each byte, in FASTA and in FASTQ; 0 if it is no DNA letter
for _code, _letter in (*enumerate(DNA_LETTERS), (DNA_LETTERS.index("T"), "U")):
    CODES[:, [ord(_letter), ord(_letter.lower())]] = _code
CODES[1, list(b"Nn.")] = UNCALLED


@inline
def _take_id(text: Array, at: int, names: Array, named: int) -> tuple[int, int]:
    """Copy a header's id, and return where the next line starts and where the id ends."""
    while text[at] <= _SPACE and text[at] != _BREAK:
        at += 1
    while text[uint64(at)] > _SPACE:
        names[uint64(named)], named, at = text[uint64(at)], named + 1, at + 1
    while text[uint64(at)] != _BREAK:
        at += 1
    return at + 1, named


@inline
def _past_spaces(text: Array, at: int) -> int:
    while text[at] == _SPACE or text[at] == ord("\t"):
        at += 1
    return at


@kernel
def split_reads(text: Array, is_fastq: bool, reads: Reads) -> tuple[int, int, int, int]:
    """The records taken, the bytes that they fill, why it stopped, and at which byte."""
    codes, qualities, starts, names, name_starts = reads
    table = CODES[1 if is_fastq else 0]
    opening, closing = (ord("@"), ord("+")) if is_fastq else (ord(">"), ord(">"))
    count = at = end = named = starts[0] = name_starts[0] = any_int(0)
    while True:
        while at < len(text) and text[at] <= _SPACE:
            at += 1
        taken = at
        if at == len(text) or text[at] != opening:
            return count, taken, WHOLE if at == len(text) else BAD_START, at
        at, named = _take_id(text, at + 1, names, named)
        while at < len(text) and text[at] != closing:
            while table[text[uint64(at)]]:
                codes[uint64(end)], end, at = table[text[uint64(at)]], end + 1, at + 1
            if text[_past_spaces(text, at)] != _BREAK:
                return count, taken, BAD_LETTER, at
            at = _past_spaces(text, at) + 1
        if is_fastq:
            if at == len(text):
                return count, taken, CUT_SHORT, at - 1
            at, filled = _take_id(text, at, names, named)[0], starts[count]
            while filled < end:
                if at == len(text):
                    return count, taken, CUT_SHORT, at - 1
                while filled < end and _SPACE < text[uint64(at)] <= ord("~"):
                    qualities[uint64(filled)], filled, at = text[uint64(at)], filled + 1, at + 1
                if text[_past_spaces(text, at)] != _BREAK:
                    return count, taken, UNEVEN if filled == end else BAD_QUALITY, at
                at = _past_spaces(text, at) + 1
        count += 1
        starts[count], name_starts[count] = end, named
