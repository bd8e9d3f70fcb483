"""Write a table as text, write the cells of its BTOP column, and find the first words of titles.

Layout      A cell is a range of one text, or a number.
Range       A number has at most 18 digits. A row is written only if there is room for that.
Result      Exact.
"""

from collections.abc import Iterator

import numpy as np

from gpublast.kernels.cpu.simd.bytes import load_eight, store_eight
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import Array

NUMBER = -1  # as a cell's end: its start is a whole number, to be written in decimal
LONGEST_NUMBER = 19
_PIECE = 1 << 20
_SPACE = 1
_ODD = 2
_CLOSING = 4
_JOINING = 8
_KINDS = np.zeros(256, np.uint8)
for _kind, _letters in ((_SPACE, b" \t\x01\n"), (_ODD, b"&,;("), (_CLOSING, b".~"), (_JOINING, b"),;&")):
    _KINDS[list(_letters)] |= _kind


def write_rows(cells: Array, texts: bytes, delimiter: bytes) -> bytes:
    """`cells` [column, start or end, row] are ranges of `texts`, or numbers."""
    return b"".join(rows_in_pieces(cells, texts, delimiter, _PIECE))


def rows_in_pieces(cells: Array, texts: bytes, delimiter: bytes, size: int) -> Iterator[memoryview]:
    """Yield the same text in pieces of whole rows. Each has at most `size` bytes, or else one longer row."""
    sources = np.frombuffer(texts, np.uint8), np.frombuffer(delimiter, np.uint8)
    row = needed = 0
    while row < cells.shape[2]:
        output = np.empty(max(size, needed), np.uint8)
        row, end, needed = _write_rows(cells, row, *sources, output)
        if end:
            yield output[:end].data


@inline
def write_number(output: Array, at: int, number: int) -> int:
    output[at] = ord("-")
    at = at + (number < 0) + 1
    rest = uint64(abs(number))
    limit = uint64(10)
    while rest >= limit:
        at += 1
        limit = limit * uint64(10)
    place = at
    while limit > 1:
        place = place - 1
        limit = limit // uint64(10)
        output[uint64(place)] = uint64(ord("0")) + rest % uint64(10)
        rest = rest // uint64(10)
    return at


@inline
def copy_bytes(source: Array, start: int, end: int, output: Array, at: int) -> int:
    while start + 8 <= end:
        store_eight(output, at, load_eight(source, start))
        at += 8
        start += 8
    while start < end:
        output[uint64(at)] = source[uint64(start)]
        at += 1
        start += 1
    return at


@kernel
def _write_rows(cells: Array, first: int, texts: Array, delimiter: Array, output: Array) -> tuple[int, int, int]:
    """Return the first row that had no room, the bytes written, and the room that that row needs."""
    at = 0
    for row in range(first, cells.shape[2]):
        needed = len(cells) * len(delimiter) + 1
        for column in range(len(cells)):
            end = cells[column, 1, uint64(row)]
            needed += LONGEST_NUMBER if end == NUMBER else max(end - cells[column, 0, uint64(row)], 0)
        if at + needed > len(output):
            return row, at, needed
        for column in range(len(cells)):
            at = copy_bytes(delimiter, 0, len(delimiter) * (column > 0), output, at)
            start = cells[column, 0, uint64(row)]
            end = cells[column, 1, uint64(row)]
            at = write_number(output, at, start) if end == NUMBER else copy_bytes(texts, start, end, output, at)
        output[at] = ord("\n")
        at += 1
    return cells.shape[2], at, 0


def write_btops(rows: Array, letters: bytes, starts: Array, lengths: Array) -> tuple[bytes, Array]:
    """Return the BTOP of each of these ranges of two aligned rows, end to end, and the offsets that bound them.

    A BTOP has each run of identities as its length, and each other column as its two letters. The rows have codes,
    and `letters` has the letter of each.
    """
    ranges = np.array([starts, lengths], np.int64)
    output = np.empty(2 * int(ranges[1].sum()) + 1, np.uint8)
    offsets = np.zeros(len(starts) + 1, np.int64)
    query, subject = (np.frombuffer(np.ascontiguousarray(row).data.toreadonly(), np.uint8) for row in rows)
    _write_btops(query, subject, np.frombuffer(letters.ljust(256, b"?"), np.uint8), ranges, output, offsets)
    return output[: offsets[-1]].tobytes(), offsets


@kernel
def _write_btops(query: Array, subject: Array, letters: Array, ranges: Array, output: Array, offsets: Array) -> None:
    """Identities come at random. So each column is written as if it ended a run, and only then counted or not."""
    at = any_int(0)
    for number in range(ranges.shape[1]):
        end = ranges[0, number] + ranges[1, number]
        run = any_int(0)
        for first in range(ranges[0, number], end, 8):
            if first + 8 <= end and load_eight(query, first) == load_eight(subject, first):
                run += 8
                continue
            for column in range(first, min(first + 8, end)):
                a = query[uint64(column)]
                b = subject[uint64(column)]
                differs = any_int(a != b)
                if run * differs > 9:
                    at = write_number(output, at, run)
                    run = any_int(0)
                output[uint64(at)] = ord("0") + run
                at += differs & any_int(run > 0)
                output[uint64(at)] = letters[a]
                output[uint64(at + 1)] = letters[b]
                at += 2 * differs
                run = (run + 1) & (differs - 1)
        if run:
            at = write_number(output, at, run)
        offsets[number + 1] = at


def first_words(lines: bytes, count: int) -> Array:
    """Rows of each line's start, its first word's end, its own end, and whether tidying surely leaves that word."""
    words = np.empty((count, 4), np.int64)
    _first_words(np.frombuffer(lines, np.uint8), words)
    return words


@kernel
def _first_words(lines: Array, words: Array) -> None:
    at = 0
    for line in range(len(words)):
        start = at
        kinds = 0
        has_colon = False
        while not _KINDS[lines[uint64(at)]] & _SPACE:
            kinds = kinds | _KINDS[lines[uint64(at)]]
            has_colon = has_colon | (lines[uint64(at)] == ord(":"))
            at += 1
        end = at
        initial = lines[start] | 32
        while lines[at] != ord("\n") and _KINDS[lines[at]] & _SPACE:
            at += 1
        may_be_status = (initial == ord("m") or initial == ord("t") or initial == ord("u")) and (
            has_colon or end - start == 3
        )
        is_odd = end == start or kinds & _ODD or _KINDS[lines[end - 1]] & _CLOSING or _KINDS[lines[at]] & _JOINING
        while lines[uint64(at)] != ord("\n"):
            at += 1
        words[line, 0] = start
        words[line, 1] = end
        words[line, 2] = at
        words[line, 3] = not (is_odd or may_be_status)
        at += 1
