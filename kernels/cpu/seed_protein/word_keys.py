"""How a subject's words become the keys of a table of neighbours."""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.layout import CODES, MASKED, Array, Seeding

LONGEST_SHORT_WORD = 3
MOST_DIGITS = 6
_MOST_KEYS = 1 << 21
_PLACES = 16


class Keys(NamedTuple):
    digits: Array  # uint8: each letter's
    examples: Array  # a letter for each digit
    places: Array  # uint32: what a digit is worth at each letter of a word, and 0 past the key's end
    length: int  # a key stands for so many of a word's first letters
    total: int  # of all possible keys


def keys_of(seeding: Seeding) -> Keys:
    """A short word's digits are its letters' codes. In a long word, letters that score alike share a digit."""
    if seeding.word_size <= LONGEST_SHORT_WORD:
        digits = np.arange(CODES)
        examples = np.arange(MASKED)
    else:
        kinds: dict[bytes, int] = {}
        digits = np.array([kinds.setdefault(scores.tobytes(), len(kinds)) for scores in seeding.words.T])
        examples = np.array([digits.tolist().index(digit) for digit in kinds.values()])
    base = int(digits.max()) + 1
    length = max(n for n in range(min(seeding.word_size, MOST_DIGITS) + 1) if base**n <= _MOST_KEYS)
    places = np.zeros(_PLACES, np.uint32)
    places[:length] = base ** np.arange(length)[::-1]
    return Keys(digits.astype(np.uint8), examples, places, length, base**length)
