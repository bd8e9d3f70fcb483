"""Which cells of a coarse grid hold a word that two sequences share.

No match is ever listed, so repeats cost no more than other sequence. For 64 columns at a time, each word of A gets a
bit for every column in which B has it, and a row of cells is the union of its words' bits.
"""

import math
from typing import NamedTuple

import numpy as np

from gpublast.kernels.layout import CODES, COMPLEMENTS, STANDARD, Array
from gpublast.seqio.alphabets import DNA, PROTEIN, Alphabet

LONGEST_WORD = {DNA: 32, PROTEIN: 14}  # in 64 bits
_USUAL = {DNA: np.array([1, 2, 4, 8]), PROTEIN: STANDARD}
_CHOICES = {DNA: 4, PROTEIN: 16}  # two letters are the same once in so many
_CHANCE_MATCHES = 200
_BAND = 64


class _Words(NamedTuple):
    keys: Array
    starts: Array


def usual_word_size(a_letters: int, b_letters: int, alphabet: Alphabet) -> int:
    """The shortest word that leaves few matches to chance."""
    size = math.ceil(math.log(a_letters * b_letters / _CHANCE_MATCHES, _CHOICES[alphabet]))
    return max(size, 4 if alphabet is DNA else 2)


def shared_cells(a: Array, b: Array, alphabet: Alphabet, size: int, shape: tuple[int, int]) -> list[Array]:
    """For each strand of B, a flag for each of so many cells along A and B. Words hold only unambiguous letters."""
    words = _words(a, alphabet, size)
    known, numbers = np.unique(words.keys, return_inverse=True)
    grids = [_cells(_Words(numbers, words.starts), known, len(a), b, alphabet, size, shape)]
    if alphabet is DNA:
        other = COMPLEMENTS[b[::-1]]
        grids.append(_cells(_Words(numbers, words.starts), known, len(a), other, alphabet, size, shape)[:, ::-1])
    return grids


def _words(codes: Array, alphabet: Alphabet, size: int) -> _Words:
    usual = _USUAL[alphabet]
    count = max(len(codes) - size + 1, 0)
    digit_of = np.full(CODES, len(usual), np.uint8)
    digit_of[usual] = np.arange(len(usual))
    digits = digit_of[codes]
    keys = np.zeros(count, np.uint64)
    is_whole = np.ones(count, bool)
    for at in range(size):
        keys *= np.uint64(len(usual))
        keys += digits[at : at + count]
        is_whole &= digits[at : at + count] < len(usual)
    return _Words(keys[is_whole], np.flatnonzero(is_whole))


def _cells(
    a: _Words, known: Array, a_letters: int, b: Array, alphabet: Alphabet, size: int, shape: tuple[int, int]
) -> Array:
    """A's words are places in `known`. A word that spans several cells marks each."""
    grid = np.zeros((shape[0], -(-shape[1] // _BAND) * _BAND), bool)
    step = max(a_letters // shape[0], len(b) // shape[1])
    if not len(known):
        return grid[:, : shape[1]]
    keys, starts = _words(b, alphabet, size)
    for offset in range(0, size, step) if step < size else [size // 2]:
        firsts = a.starts.searchsorted(_edges(a_letters, shape[0]) - offset)
        rows = np.flatnonzero(np.diff(firsts))
        edges = _edges(len(b), shape[1]) - offset
        for first in range(0, shape[1], _BAND):
            low, high = starts.searchsorted(edges[[first, min(first + _BAND, shape[1])]])
            order = low + keys[low:high].argsort()  # sorted keys are found much faster
            places = known.searchsorted(keys[order]).clip(max=len(known) - 1)
            is_shared = known[places] == keys[order]
            columns = (starts[order[is_shared]] + offset) * shape[1] // len(b) - first
            bits = np.zeros(len(known), "<u8")
            np.bitwise_or.at(bits, places[is_shared], np.uint64(1) << columns.astype(np.uint64))
            unions = np.bitwise_or.reduceat(bits[a.keys], firsts[rows]).view(np.uint8).reshape(len(rows), -1)
            grid[rows, first : first + _BAND] |= np.unpackbits(unions, axis=1, bitorder="little").view(bool)
    return grid[:, : shape[1]]


def _edges(letters: int, cells: int) -> Array:
    """Each cell's first letter, and then the end."""
    edges: Array = -(-np.arange(cells + 1) * letters // cells)
    return edges
