"""The q-grams of a database's blocks, and those that a batch of queries looks up.

Recurrence  The next q-gram is the last one shifted by a letter, less its first letter and plus the new one.
Layout      A q-gram has its letters at `bits` each, the first of them highest. A posting is q-gram << 32 | block.
Range       A q-gram has at most 30 bits. `count_grams` sizes the postings, and groups that do not fit are counted.
Result      Exact.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import Array

NO_DIGIT = 255
RECENT = 1 << 12


class Grams(NamedTuple):
    q: int
    bits: int
    digits: Array  # uint8 [256]: what each byte of the letters counts as, or NO_DIGIT if it is in no word


class Grouping(NamedTuple):
    """Each run of `stride` consecutive words is found by q-grams that all of them hold."""

    word_size: int
    span: int  # the q-grams that are used lie at the first `span` offsets of a word
    stride: int


@kernel
def count_grams(text: Array, covers: Array, grams: Grams, shift: int, counts: Array) -> None:
    """Count the q-grams of each (start, stop) of `covers` by their highest bits."""
    q, bits, digits = grams
    mask = (1 << q * bits) - 1
    for block in range(len(covers)):
        start = covers[block, 0]
        gram = 0
        for at in range(start, covers[block, 1]):
            gram = (gram << bits | digits[text[np.uint64(at)]]) & mask
            counts[np.uint64(gram >> shift)] += at - start >= q - 1


@kernel
def collect_grams(text: Array, covers: Array, grams: Grams, low: int, high: int, recent: Array, out: Array) -> int:
    """List q-gram << 32 | block for the q-grams from `low` to `high`, and return how many. `out` needs one to spare.

    `recent` (RECENT of -1) drops most repeats within a block, so a run of one letter takes no room.
    """
    q, bits, digits = grams
    mask = (1 << q * bits) - 1
    filled = 0
    for block in range(len(covers)):
        start = covers[block, 0]
        stop = covers[block, 1]
        gram = 0
        end = filled
        for at in range(start, min(start + q - 1, stop)):
            gram = gram << bits | digits[text[at]]
        for at in range(start + q - 1, stop):
            gram = gram << bits | digits[text[np.uint64(at)]]
            out[np.uint64(end)] = gram & mask
            end += int(np.uint64((gram & mask) - low) < np.uint64(high - low))
        for row in range(filled, end):
            gram = out[np.uint64(row)]
            posting = gram << 32 | block
            slot = np.uint64(gram & RECENT - 1)
            out[np.uint64(filled)] = posting
            filled += recent[slot] != posting
            recent[slot] = posting
    return filled


@kernel
def drop_repeats(ordered: Array) -> int:
    """Move the distinct values to the front, and return how many there are."""
    filled = 0
    previous = -1
    for row in range(len(ordered)):
        value = ordered[row]
        ordered[np.uint64(filled)] = value
        filled = filled + (value != previous)
        previous = value
    return filled


@kernel
def group_words(letters: Array, grams: Grams, grouping: Grouping, starting: Array, groups: Array) -> int:
    """Fill a row of `groups` with the q-grams of each group of words, and return the rows needed.

    Groups in a long run take every `stride`-th q-gram, so neighbours share all but one of theirs.
    Others spread theirs over all that their words share. `starting` is scratch, with a place for each letter.
    """
    q, bits, digits = grams
    word_size, span, stride = grouping
    mask = (1 << q * bits) - 1
    width = groups.shape[1]
    gram = 0
    run = 0
    rows = 0
    for at in range(len(letters) + 1):
        if at < len(letters) and digits[letters[at]] != NO_DIGIT:
            gram = (gram << bits | digits[letters[at]]) & mask
            run = run + 1
            if run >= q:
                starting[at - q + 1] = gram
            continue
        first = at - run
        end = at - word_size + 1
        while first < end:
            last = min(first + stride, end) - 1
            shares = stride > 1 and last - first + 1 == stride and run - word_size >= stride
            room = (width - 1) * stride if shares else first + span - 1 - last
            if rows < len(groups):
                for column in range(width):
                    groups[rows, column] = starting[last + column * room // max(width - 1, 1)]
            first = last + 1
            rows = rows + 1
        run = 0
    return rows
