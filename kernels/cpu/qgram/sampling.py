"""Choose one q-gram of 17 bases from each word of 28, by the word's letters alone, so that equal words choose alike.

Recurrence  The rule is the mod-minimizer of Groot Koerkamp and Pibiri. Of a word's 24 5-mers, the one of least rank
            is found, and the first of them on a tie. If it starts at offset x, the q-gram starts at x mod 12.
            Neighbouring words mostly choose the same q-gram, so there are about 3 samples for each 25 letters.
            Ranks and hashes go by the lesser of the two strands. So but for ties a word's reverse complement has
            the same sample, and a query's two strands share their look-ups.
Layout      Words go through in tiles. The least of 24 neighbours comes from the least of 2, 4, 8 and 16, in loops
            that the compiler makes vectors of. An item there is 1 << 31 | a rank << 15 | its place in the tile,
            or 0 for a 5-mer that is not all bases, which thus becomes the least of any word that holds it.
Range       A sample's hash has 34 bits, and stands for its q-gram and the reverse complement.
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
_SHORT_MASK = 4**_SHORT - 1
_PLACE_BITS = 15
_NO_SAMPLE = 2**_PLACE_BITS - 1


def sample_words(letters: Array) -> tuple[Array, Array]:
    """Return the hash and the place of each q-gram that a word of these letter codes chooses, from first to last."""
    hashes, places = np.empty((2, len(letters) + 1), np.int64)
    letters = np.ascontiguousarray(letters).view()
    letters.flags.writeable = False
    shorts, one, other = np.zeros((3, _TILE + 2 * WORD), np.uint32)
    count = _sample(letters, shorts, one, other, hashes, places)
    return hashes[:count], places[:count]


@inline
def _least(items: Array, distance: int, count: int, out: Array) -> None:
    later = items[distance:]
    for at in range(uint64(count)):
        out[at] = min(items[at], later[at])


@inline
def _choose(letters: Array, words: int, shorts: Array, one: Array, other: Array) -> None:
    """Leave in `shorts` each 5-mer's reverse complement << 16 | itself, and in `other` each word's sample's place."""
    for at in range(uint64(words + WORD - 1)):
        code = uint32(letters[at])
        is_base = (code == 1) | (code == 2) | (code == 4) | (code == 8)
        one[at] = (code >> 1) - (code >> 3) if is_base else 4**_SHORT
    for at in range(uint64(words + WORD - _SHORT)):
        short = reverse = uint32(0)
        for letter in range(_SHORT):
            short = uint32(short << 2 | one[at + uint64(letter)])
            reverse = uint32(reverse << 2 | one[at + uint64(_SHORT - 1 - letter)])
        reverse = uint32(~reverse & _SHORT_MASK)
        shorts[at] = reverse << 16 | short
        rank = uint32(min(short, reverse) * _RANK_FACTOR + _RANK_OFFSET) >> 16
        other[at] = uint32(1 << 31 | rank << _PLACE_BITS | uint32(at)) if short < 4**_SHORT else uint32(0)
    _least(other, 1, words + 22, one)
    _least(one, 2, words + 20, other)
    _least(other, 4, words + 16, one)
    _least(one, 8, words + 8, other)
    _least(other, 8, words, one)
    for at in range(uint64(words)):
        least = uint32(one[at] & _NO_SAMPLE)
        place = uint32(least - _CHOICES) if least >= uint32(at + uint64(_CHOICES)) else least
        other[at] = place if one[at] else uint32(_NO_SAMPLE)


@inline
def _hash(shorts: Array, at: int) -> int:
    """Put the q-gram together, on each strand, from four 5-mers of which the last two overlap."""
    gram = reverse = 0
    for number in range(4):
        offset = min(number * _SHORT, Q - _SHORT)
        both = any_int(shorts[at + uint64(offset)])
        gram |= (both & _SHORT_MASK) << 2 * (Q - _SHORT - offset)
        reverse |= both >> 16 << 2 * offset
    return min(gram, reverse) * _HASH_FACTOR & (1 << HASH_BITS) - 1


@kernel
def _sample(letters: Array, shorts: Array, one: Array, other: Array, hashes: Array, places: Array) -> int:
    count = 0
    for first in range(0, len(letters) - WORD + 1, _TILE):
        words = min(_TILE, len(letters) - WORD + 1 - first)
        _choose(letters[first:], words, shorts, one, other)
        changes = 0
        previous = places[count - 1] - first if count else -1
        for word in range(uint64(words)):
            place = any_int(other[word])
            one[uint64(changes)] = place
            changes += place != previous
            previous = place
        for change in range(uint64(changes)):
            if one[change] != _NO_SAMPLE:
                hashes[uint64(count)] = _hash(shorts, uint64(one[change]))
                places[uint64(count)] = first + any_int(one[change])
                count += 1
    return count
