"""Write a table as text, write the cells of its BTOP column, and find the first words of titles.

Layout      A cell is a range of one text, or a number.
Range       A number has at most 18 digits. `write_rows` sizes the output for that, so nothing is checked.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array

NUMBER = -1  # as a cell's end: its start is a whole number, to be written in decimal
_LONGEST_NUMBER = 19
_SPACE = 1
_ODD = 2
_CLOSING = 4
_JOINING = 8
_KINDS = np.zeros(256, np.uint8)
for _kind, _letters in ((_SPACE, b" \t\x01\n"), (_ODD, b"&,;("), (_CLOSING, b".~"), (_JOINING, b"),;&")):
    _KINDS[list(_letters)] |= _kind


def write_rows(cells: Array, texts: bytes, delimiter: bytes) -> bytes:
    """`cells` [column, start or end, row] are ranges of `texts`, or numbers."""
    columns, _, rows = cells.shape
    sizes = (rows * _LONGEST_NUMBER if ends[0] == NUMBER else int((ends - starts).sum()) for starts, ends in cells)
    output = np.empty(sum(sizes) + rows * (columns * len(delimiter) + 1), np.uint8)
    return output[
        : _write_rows(cells, np.frombuffer(texts, np.uint8), np.frombuffer(delimiter, np.uint8), output)
    ].tobytes()


@inline
def _write_number(output: Array, at: int, number: int) -> int:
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
def _copy(source: Array, start: int, end: int, output: Array, at: int) -> int:
    while start < end:
        output[uint64(at)] = source[uint64(start)]
        at += 1
        start += 1
    return at


@kernel
def _write_rows(cells: Array, texts: Array, delimiter: Array, output: Array) -> int:
    at = 0
    for row in range(cells.shape[2]):
        for column in range(len(cells)):
            at = _copy(delimiter, 0, len(delimiter) * (column > 0), output, at)
            start = cells[column, 0, row]
            end = cells[column, 1, row]
            at = _write_number(output, at, start) if end == NUMBER else _copy(texts, start, end, output, at)
        output[at] = ord("\n")
        at += 1
    return at


def write_btops(query: bytes, subject: bytes, starts: Array, lengths: Array) -> tuple[bytes, Array]:
    """Return the BTOP of each of these ranges of two aligned rows, end to end, and the offsets that bound them.

    A BTOP has each run of identities as its length, and each other column as its two letters.
    """
    output = np.empty(2 * int(lengths.sum()), np.uint8)
    offsets = np.zeros(len(starts) + 1, np.int64)
    rows = np.frombuffer(query, np.uint8), np.frombuffer(subject, np.uint8)
    _write_btops(*rows, np.column_stack([starts, starts + lengths]), output, offsets)
    return output[: offsets[-1]].tobytes(), offsets


@kernel
def _write_btops(query: Array, subject: Array, ranges: Array, output: Array, offsets: Array) -> None:
    at = 0
    for number in range(len(ranges)):
        column = ranges[number, 0]
        end = ranges[number, 1]
        while column < end:
            first = column
            while column < end and query[uint64(column)] == subject[uint64(column)]:
                column += 1
            if column > first:
                at = _write_number(output, at, column - first)
            else:
                output[uint64(at)] = query[uint64(column)]
                output[uint64(at + 1)] = subject[uint64(column)]
                at += 2
                column += 1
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
