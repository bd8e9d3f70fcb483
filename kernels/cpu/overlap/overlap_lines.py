"""Write overlaps as lines of PAF, eight bytes at a time, and interleave the lines of several texts. Exact."""

import numpy as np

from gpublast.kernels.cpu.overlap.overlap_layout import (
    COLUMNS,
    MATCHES,
    QUERY,
    QUERY_END,
    QUERY_START,
    STRAND,
    TARGET,
    TARGET_END,
    TARGET_START,
    length_of,
    name_of,
)
from gpublast.kernels.cpu.simd.bytes import load_eight, store_eight
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.jit import any_int, inline, kernel, step, uint64
from gpublast.kernels.layout import Array


def _word(text: str) -> int:
    """Up to 7 bytes, with their number in the highest one."""
    return int.from_bytes(text.encode(), "little") | len(text) << 56


_SMALL = np.array([_word(f"\t{number}") for number in range(1000)])
_PLUS = _word("\t+\t")
_MINUS = _word("\t-\t")
_ENDING = _word("\t255\n")
_BESIDE_NAMES = 96  # the most bytes of a line, with the 7 that may be written past it
_AHEAD = 16


def write_lines(queries: Array, reads: Array, targets: Array, rows: Array) -> tuple[Array, Array]:
    """The text of rows that are sorted by query, and where that of each of these reads starts, and the last ends."""
    text = np.empty(_most_bytes(queries, targets, rows), np.uint8)
    bounds = np.zeros(len(reads) + 1, np.int64)
    _write(queries, reads, targets, rows, text, bounds)
    return text[: bounds[-1]], bounds


@kernel
def _most_bytes(queries: Array, targets: Array, rows: Array) -> int:
    size = 0
    for row in range(len(rows)):
        size += name_of(queries, rows[row, QUERY])[1] + name_of(targets, rows[row, TARGET])[1] + _BESIDE_NAMES
    return size


@inline
def _put(text: Array, at: int, word: int) -> int:
    store_eight(text, at, word)
    return at + (word >> 56)


@step
def _large(text: Array, at: int, number: int) -> int:
    end = at + 1
    rest = number
    while rest:
        end = end + 1
        rest = rest // 10
    text[at] = ord("\t")
    for place in range(end - 1, at, -1):
        text[place] = ord("0") + number % 10
        number = number // 10
    return end


@inline
def _field(text: Array, at: int, number: int) -> int:
    return _put(text, at, _SMALL[uint64(number)]) if number < len(_SMALL) else _large(text, at, any_int(number))


@inline
def _read(text: Array, at: int, records: Array, read: int, start: int, end: int) -> int:
    name, size = name_of(records, read)
    for done in range(0, size, 8):
        store_eight(text, at + done, load_eight(records, name + (done >> 3)))
    return _field(text, _field(text, _field(text, at + size, length_of(records, read)), start), end)


@kernel
def _write(queries: Array, reads: Array, targets: Array, rows: Array, text: Array, bounds: Array) -> None:
    at = number = any_int(0)
    for read in range(len(reads)):
        while number < len(rows) and rows[uint64(number), QUERY] == reads[read]:
            soon = rows[uint64(min(number + _AHEAD, len(rows) - 1)), TARGET]
            prefetch(targets, soon)
            prefetch(targets, soon + 6)
            row = rows[uint64(number)]
            number = number + 1
            at = _read(text, at, queries, row[QUERY], row[QUERY_START], row[QUERY_END])
            at = _put(text, at, _MINUS if row[STRAND] else _PLUS)
            at = _read(text, at, targets, row[TARGET], row[TARGET_START], row[TARGET_END])
            at = _put(text, _field(text, _field(text, at, row[MATCHES]), row[COLUMNS]), any_int(_ENDING))
        bounds[read + 1] = at


@kernel
def deal(text: Array, bounds: Array, places: Array, output: Array) -> None:
    """Copy each read's text to its place in the output, and move that place on."""
    for read in range(len(places)):
        lines = text[bounds[read] : bounds[read + 1]]
        to = output[places[read] :]
        for at in range(len(lines)):
            to[at] = lines[at]
        places[read] += len(lines)
