"""Build the table of a batch's DNA words. kernels/common/words.py gives its layout. Exact."""

from typing import NamedTuple

import numpy as np
from numpy import int64

from gpublast.kernels.common.bits import window
from gpublast.kernels.common.words import AMBIGUOUS, LOW_BITS, UNSEEDED, WordRule, WordTable, key_of
from gpublast.kernels.cpu.radix import sort_by_upper
from gpublast.kernels.jit import kernel, uint64
from gpublast.kernels.layout import NO_HIT, SENTINEL, Array, packed_words

_GOLDEN = 0x9E3779B97F4A7C15
_MOST_KEY_BITS = 26
_EIGHT = (np.arange(256)[:, None] >> np.array([7, 5, 3, 1, 6, 4, 2, 0]) & 1).astype(bool)  # in the letters' order


class Word(NamedTuple):
    """What seeds a DNA search."""

    size: int  # the letters that must match
    templates: tuple[str, ...]  # of "1" where letters must match and "0" where they need not; none if contiguous
    window: int
    reward: int
    penalty: int

    @property
    def span(self) -> int:
        return len(self.templates[0]) if self.templates else self.size


def make_rule(word: Word, strands: int, columns: int, cutoffs: Array, xdrops: Array) -> WordRule:
    """A longer key gives fewer false hits, and a shorter one a longer stride. About 1 sample in 64 should hit."""
    size_bits = (columns * max(len(word.templates), 1)).bit_length()
    key_span = word.span if word.templates else min(word.size, max(size_bits // 2 + 3, 9), 16)
    key_bits = min(2 * key_span, max(size_bits + 6, 18), _MOST_KEY_BITS)
    multiplier = 1 << 64 - key_bits if key_bits == 2 * key_span else _GOLDEN
    stride = min(word.span - key_span + 1, 32)
    keys = stride, key_span, key_bits, uint64(multiplier), max(key_bits - size_bits, 0)
    limits = int(cutoffs.min()), int(xdrops[cutoffs < NO_HIT].max(initial=0))
    return WordRule(word.span, not word.templates, word.window, word.reward, word.penalty, *keys, *limits, strands)


def make_table(word: Word, rule: WordRule, letters: Array) -> WordTable:
    """`letters` are codes, with 16 added to those that are masked."""
    templates = word.templates or ("1" * rule.key_span,)
    masks = np.array([int(template.replace("1", "3"), 4) for template in templates], np.uint64)
    bases, flags = packed_words(len(letters)), packed_words(len(letters)) | LOW_BITS
    entries = np.empty(len(letters) * len(masks) + 1, np.int64)
    entries = entries[: _list_words(letters, rule, masks, bases, flags, entries) + 1]
    entries[-1] = (1 << rule.key_bits) - 1 << 32
    entries = sort_by_upper(entries, np.empty_like(entries), 0, 1 << rule.key_bits)
    entries[-1] = 2**63 - 1
    present = np.zeros(-(-(1 << rule.key_bits) // 64), np.uint64)
    buckets = np.empty((1 << rule.key_bits - rule.bucket_shift) + 1, np.int32)
    _index_entries(entries, rule.bucket_shift, present, buckets)
    sums = np.where(np.stack([_EIGHT[:, ::-1], _EIGHT]), word.penalty, word.reward).cumsum(axis=2)
    gains = np.stack([sums.max(axis=2), sums[:, :, -1]], axis=2).astype(np.int32)
    return WordTable(bases, flags, masks, present, buckets, entries, gains)


@kernel
def _list_words(letters: Array, rule: WordRule, masks: Array, bases: Array, flags: Array, entries: Array) -> int:
    for first in range(0, len(letters), 32):
        packed = marks = 0
        for at in range(first, first + 32):
            letter = letters[uint64(at)] if at < len(letters) else SENTINEL
            code = letter & 15
            is_ambiguous = code & (code - 1) != 0
            packed = packed << 2 | ((code >> 1) - (code >> 3)) & 3
            marks = marks << 2 | AMBIGUOUS * is_ambiguous | UNSEEDED * (is_ambiguous | (code == 0) | (letter > 15))
        bases[first // 32 + 1], flags[first // 32 + 1] = packed, marks
    count = 0
    for mask in masks:
        for column in range(len(letters)):
            entries[uint64(count)] = int64(key_of(window(bases, column), mask, rule)) << 32 | column
            count += window(flags, column) >> uint64(64 - 2 * rule.key_span) == 0
    return count


@kernel
def _index_entries(entries: Array, bucket_shift: int, present: Array, buckets: Array) -> None:
    for bucket in range(len(buckets)):
        buckets[bucket] = 0
    for at in range(len(entries) - 1):
        key = entries[at] >> 32
        present[uint64(key >> 6)] |= uint64(1) << uint64(key & 63)
        buckets[uint64((key >> bucket_shift) + 1)] += 1
    for bucket in range(1, len(buckets)):
        buckets[bucket] += buckets[bucket - 1]
