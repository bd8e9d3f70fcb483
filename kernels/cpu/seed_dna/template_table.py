"""A table of a large batch's discontiguous words, in which the columns that have one key lie side by side.

Method      A counting sort in two rounds, each of which stays in the cache and can be shared among threads. The first
            sorts a piece of the columns by the upper bits of their keys, which are its bins. The second gathers some
            bins from all the pieces, and sorts each by the lower bits.
Layout      A key is its template's number, and then the two bits of each letter that must match. Between the rounds,
            an item is the lower bits of a key, and then its column within the piece.
Range       Fewer than 2^31 columns; templates of up to 32 letters, of which 7 to 15 must match.
Result      Exact.
"""

import re
from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import window
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import Array

GROUP = 512  # positions whose keys are made together
_LOWER_BITS = 14
_PIECE_BITS = 32 - _LOWER_BITS
_PIECE = 1 << _PIECE_BITS
_NO_KEY = 2**32 - 1


class Templates(NamedTuple):
    runs: Array  # uint64 [template, run, 2]: a mask of some letters in a window, and the shift to their place in a key
    key_bits: int  # without the template's number
    span: int


class TemplateTable(NamedTuple):
    templates: Templates
    firsts: Array  # uint32: each key's first entry in `columns`, and then the total
    columns: Array  # uint32


class Pieces(NamedTuple):
    """What the first round leaves for the second. Each template has pieces of its own."""

    items: Array  # uint32 [template, column]
    ends: Array  # int64 [template, piece, bin + 1]: a 0, and then where each bin ends in its piece


def make_templates(masks: Array, span: int) -> Templates:
    """The masks are those of a `WordTable`."""
    patterns = [f"{mask:0{2 * span}b}"[::2] for mask in masks.tolist()]
    runs = np.zeros((len(patterns), max(len(re.findall("1+", pattern)) for pattern in patterns), 2), np.uint64)
    for its, pattern in zip(runs, patterns, strict=True):
        for number, run in enumerate(re.finditer("1+", pattern)):
            after = 64 - 2 * run.end()
            its[number] = 4 ** len(run[0]) - 1 << after, after - 2 * pattern[run.end() :].count("1")
    return Templates(runs, 2 * patterns[0].count("1"), span)


def make_room(templates: Templates, columns: int) -> tuple[Pieces, TemplateTable]:
    count = len(templates.runs)
    ends = np.zeros((count, -(-columns // _PIECE), (1 << templates.key_bits - _LOWER_BITS) + 1), np.int64)
    entries = np.empty((count << templates.key_bits) + 1, np.uint32), np.empty(count * columns, np.uint32)
    return Pieces(np.empty((count, columns), np.uint32), ends), TemplateTable(templates, *entries)


def sort_piece(templates: Templates, bases: Array, flags: Array, pieces: Pieces, piece: int) -> None:
    """The first round. `bases` and `flags` are those of a `WordTable`."""
    _sort_piece(templates, bases, flags, pieces, piece, np.empty(GROUP, np.uint64), np.empty(_PIECE, np.uint32))


def sort_bins(pieces: Pieces, table: TemplateTable, template: int, bins: range) -> None:
    """The second round."""
    first = int(pieces.ends[:template, :, -1].sum() + pieces.ends[template, :, bins.start].sum())
    _sort_bins(pieces, table, template, bins.start, bins.stop, first, np.empty(1 << _LOWER_BITS, np.uint32))


@inline
def list_keys(templates: Templates, template: int, words: Array, first: int, windows: Array, keys: Array) -> None:
    """Fill in the keys of at most GROUP positions, from the first on. `windows` is room for as many."""
    count = uint64(len(keys))
    for at in range(count):
        windows[at] = window(words, first + any_int(at))
        keys[at] = template << templates.key_bits
    for run in range(templates.runs.shape[1]):
        mask = templates.runs[template, run, 0]
        shift = templates.runs[template, run, 1]
        for at in range(count):
            keys[at] |= np.uint32((windows[at] & mask) >> shift)


@kernel
def _sort_piece(
    templates: Templates, bases: Array, flags: Array, pieces: Pieces, piece: int, windows: Array, room: Array
) -> None:
    start = piece * _PIECE
    keys = room[: min(_PIECE, pieces.items.shape[1] - start)]
    last_bin = pieces.ends.shape[2] - 2
    for template in range(len(templates.runs)):
        for done in range(0, len(keys), GROUP):
            group = keys[done : done + GROUP]
            list_keys(templates, template, bases, start + done, windows, group)
            for first in range(0, len(group), 32):
                if window(flags, start + done + first) | window(flags, start + done + first + 32):
                    for at in range(first, min(first + 32, len(group))):
                        if window(flags, start + done + at) >> uint64(64 - 2 * templates.span):
                            group[at] = _NO_KEY
        places = pieces.ends[template, piece, 1:]
        items = pieces.items[template, start:]
        for key in keys:
            places[uint64(key >> _LOWER_BITS & last_bin)] += key != _NO_KEY
        total = 0
        for number in range(len(places)):
            places[number], total = total, total + places[number]
        for at in range(uint64(len(keys))):
            key = keys[at]
            if key != _NO_KEY:
                number = uint64(key >> _LOWER_BITS & last_bin)
                items[uint64(places[number])] = key << _PIECE_BITS | any_int(at)
                places[number] += 1


@kernel
def _sort_bins(
    pieces: Pieces, table: TemplateTable, template: int, first_bin: int, stop_bin: int, total: int, places: Array
) -> None:
    ends = pieces.ends[template]
    for number in range(first_bin, stop_bin):
        firsts = table.firsts[(template << table.templates.key_bits) + (number << _LOWER_BITS) :]
        for key in range(len(places)):
            places[key] = 0
        for piece in range(len(ends)):
            for item in pieces.items[template, piece * _PIECE :][ends[piece, number] : ends[piece, number + 1]]:
                places[uint64(item >> _PIECE_BITS)] += 1
        for key in range(len(places)):
            firsts[key] = total
            total += places[key]
            places[key] = firsts[key]
        if len(firsts) == len(places) + 1:
            firsts[len(places)] = total
        for piece in range(len(ends)):
            for item in pieces.items[template, piece * _PIECE :][ends[piece, number] : ends[piece, number + 1]]:
                lower = uint64(item >> _PIECE_BITS)
                table.columns[uint64(places[lower])] = piece * _PIECE + (item & _PIECE - 1)
                places[lower] += 1
