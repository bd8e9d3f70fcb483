"""Turn records of FASTQ, or of FASTA that holds nothing unusual, into `Reads`.

Layout      The text and its lines are those of a `ReadBlock`, so each line ends with a line break. FASTA's letters may
            take several lines. An id is a header up to its first space or control character.
Range       Nothing is checked as it is written: codes, qualities and names each need as much room as the text.
Result      Exact. The kernel stops at the first record that has a byte which is no DNA letter, or no quality.
"""

import numpy as np

from gpublast.kernels.cpu.map.map_layout import UNCALLED, Reads
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import DNA_LETTERS, Array

_BREAK = ord("\n")
_SPACE = ord(" ")
_CODES = np.zeros((2, 256), np.uint8)  # of each byte, in FASTA and in FASTQ; 0 if it is no DNA letter
for _code, _letter in (*enumerate(DNA_LETTERS), (DNA_LETTERS.index("T"), "U")):
    _CODES[:, [ord(_letter), ord(_letter.lower())]] = _code
_CODES[1, list(b"Nn.")] = UNCALLED


@inline
def _copy_id(text: Array, at: int, names: Array, named: int) -> int:
    """Copy the id of the header whose title starts here, and return where it ends in `names`."""
    while text[at] <= _SPACE and text[at] != _BREAK:
        at += 1
    while text[uint64(at)] > _SPACE:
        names[uint64(named)] = text[uint64(at)]
        named += 1
        at += 1
    return named


@kernel
def encode_reads(text: Array, lines: Array, is_fastq: bool, reads: Reads) -> tuple[int, int]:
    """Return how many records were taken, and if that is not all, the place of the byte that stopped the kernel."""
    codes, qualities, starts, names, name_starts = reads
    table = _CODES[1 if is_fastq else 0]
    end = named = starts[0] = name_starts[0] = any_int(0)
    for record in range(len(lines)):
        named = _copy_id(text, lines[record, 0] + 1, names, named)
        at = lines[record, 1]
        while at < lines[record, 2]:
            while table[text[uint64(at)]]:
                codes[uint64(end)] = table[text[uint64(at)]]
                end += 1
                at += 1
            if text[at] != _BREAK:
                return record, at
            at += 1
        if is_fastq:
            marks = text[lines[record, 3] : lines[record, 4] - 1]
            kept = qualities[starts[record] : end]
            is_bad = False
            for at in range(len(marks)):
                kept[at] = marks[at]
                is_bad |= (marks[at] <= _SPACE) | (marks[at] > ord("~"))
            if is_bad:
                at = lines[record, 3]
                while _SPACE < text[at] <= ord("~"):
                    at += 1
                return record, at
        starts[record + 1] = end
        name_starts[record + 1] = named
    return len(lines), 0
