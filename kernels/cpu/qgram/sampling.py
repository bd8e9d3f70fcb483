"""Choose one q-gram of 17 bases from each word of 28, by the word's letters alone, so that equal words choose alike.

Recurrence  The rule is the mod-minimizer of Groot Koerkamp and Pibiri. Of a word's 24 5-mers, the one of least rank
            is found, and the first of them on a tie. If it starts at offset x, the q-gram starts at x mod 12.
            Neighbouring words mostly choose the same q-gram, so there are about 3 samples for each 25 letters.
Layout      Words go through in tiles. The least of 24 neighbours comes from the least of 2, 4, 8 and 16, in loops
            that the compiler makes vectors of. An item there is a rank << 16 | its place in the tile.
Range       A sample's hash has 34 bits, and stands for its q-gram one to one.
Result      Exact. A word with an ambiguity code or a sentinel has no sample.
"""

import numpy as np
from numpy import uint32

from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import Array

WORD = 28
Q = 17
HASH_BITS = 2 * Q
_CHOICES = WORD - Q + 1
_SHORT = 5
_TILE = 2048
_RANK_FACTOR = 0x2C9277B5
_RANK_OFFSET = 0x6A09E667
_HASH_FACTOR = 0x278DDE6E5  # 2**34 over the golden ratio
_DEFINITE = 0b100010110  # a bit for each code that is one base


def sample_words(letters: Array) -> tuple[Array, Array]:
    """Return the hash and the place of each q-gram that a word of these letter codes chooses, from first to last."""
    hashes, places = np.empty((2, len(letters) + 1), np.int64)
    letters = np.ascontiguousarray(letters).view()
    letters.flags.writeable = False
    one, other = np.zeros((2, _TILE + 2 * WORD), np.uint32)
    count = _sample(letters, one, other, hashes, places)
    return hashes[:count], places[:count]


@inline
def _base(code: int) -> int:
    return (code >> 1) - (code >> 3) & 3


@inline
def _least(items: Array, distance: int, count: int, out: Array) -> None:
    later = items[distance:]
    for at in range(uint64(count)):
        out[at] = min(items[at], later[at])


@inline
def _choose(letters: Array, words: int, one: Array, other: Array) -> None:
    """Leave in `one` the least item of each word."""
    for at in range(uint64(words + WORD - 1)):
        one[at] = _base(letters[at])
    for at in range(uint64(words + WORD - _SHORT)):
        short = uint32(0)
        for letter in range(_SHORT):
            short = uint32(short << 2 | one[at + uint64(letter)])
        other[at] = uint32(short * _RANK_FACTOR + _RANK_OFFSET) & 0xFFFF0000 | uint32(at)
    _least(other, 1, words + 22, one)
    _least(one, 2, words + 20, other)
    _least(other, 4, words + 16, one)
    _least(one, 8, words + 8, other)
    _least(other, 8, words, one)


@kernel
def _sample(letters: Array, one: Array, other: Array, hashes: Array, places: Array) -> int:
    count = bases = run = 0
    previous = -1
    for at in range(min(WORD - 1, len(letters))):
        bases = bases << 2 | _base(any_int(letters[at]))
        run = (run + 1) * (_DEFINITE >> (letters[at] & 15) & 1)
    for first in range(0, len(letters) - WORD + 1, _TILE):
        words = min(_TILE, len(letters) - WORD + 1 - first)
        _choose(letters[first:], words, one, other)
        for word in range(words):
            code = any_int(letters[uint64(first + word + WORD - 1)])
            bases = bases << 2 | _base(code)
            run = run + 1 & -(_DEFINITE >> (code & 15) & 1)
            offset = any_int(one[uint64(word)] & 0xFFFF) - word
            offset -= _CHOICES * (offset >= _CHOICES)
            place = first + word + offset
            hashes[uint64(count)] = bases >> 2 * (_CHOICES - 1 - offset)
            places[uint64(count)] = place
            count += (place != previous) & (run >= WORD)
            previous = place if run >= WORD else -1
    for sample in range(uint64(count)):
        hashes[sample] = hashes[sample] * _HASH_FACTOR & (1 << HASH_BITS) - 1
    return count
