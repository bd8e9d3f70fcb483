"""Build the table of a batch's DNA words. kernels/common/words.py gives its layout. Exact."""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import Bits, window
from gpublast.kernels.common.words import LOW_BITS, WordRule, WordTable, key_of, slot_of
from gpublast.kernels.cpu.seed_dna.word_lanes import KEYS, store_samples
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import NO_HIT, Array, packed_words

_GOLDEN = 0x9E3779B97F4A7C15
_MOST_KEY_BITS = 26
_EIGHT = (np.arange(256)[:, None] >> np.array([7, 5, 3, 1, 6, 4, 2, 0]) & 1).astype(bool)  # in the letters' order
_EMPTY = _LOWER = uint64(2**32 - 1)
_GROUP = 1024  # columns
_AHEAD = 32
_ONES = uint64(0x0101010101010101)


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
    size_bits = columns.bit_length()
    key_span = word.span if word.templates else min(word.size, max(size_bits // 2 + 3, 9), 16)
    key_bits = min(2 * key_span, max(size_bits + 6, 18), _MOST_KEY_BITS)
    multiplier = 1 << 64 - key_bits if key_bits == 2 * key_span else _GOLDEN
    stride = min(word.span - key_span + 1, 32)
    keys = stride, key_span, key_bits, uint64(multiplier), max(key_bits - size_bits - 1, 0)
    limits = int(cutoffs.min()), int(xdrops[cutoffs < NO_HIT].max(initial=0))
    return WordRule(word.span, not word.templates, word.window, word.reward, word.penalty, *keys, *limits, strands)


def make_table(word: Word, rule: WordRule, letters: Array) -> WordTable:
    """`letters` are codes, with 16 added to those that are masked. The chains are left for `with_chains` to make."""
    templates = word.templates or ("1" * rule.key_span,)
    masks = np.array([int(template.replace("1", "3"), 4) for template in templates], np.uint64)
    bases = packed_words(len(letters))
    flags = packed_words(len(letters)) | LOW_BITS
    whole = len(letters) & -32
    last = np.zeros(32, np.uint8)
    last[: len(letters) - whole] = letters[whole:]
    _pack(letters[:whole], bases[1:], flags[1:])
    _pack(last, bases[1 + whole // 32 :], flags[1 + whole // 32 :])
    sums = np.where(np.stack([_EIGHT[:, ::-1], _EIGHT]), word.penalty, word.reward).cumsum(axis=2)
    eights = np.stack([sums.max(axis=2), sums.argmax(axis=2) + 1, sums.min(axis=2), sums[:, :, -1]], axis=2)
    no_chains = np.empty(0, np.uint64), np.empty(0, np.uint32), np.empty((len(masks), 0), np.uint32)
    return WordTable(bases, flags, masks, *no_chains, eights.astype(np.int32))


def with_chains(table: WordTable, rule: WordRule, columns: int) -> WordTable:
    """Return the table with the chains that a scan follows. A replay needs none."""
    keys = len(table.masks) << rule.key_bits
    table = table._replace(
        present=np.zeros(-(-keys // 64), np.uint64),
        heads=np.full(keys >> rule.slot_shift, _EMPTY, np.uint32),
        links=np.empty((len(table.masks), columns), np.uint32),
    )
    _link(table, rule, np.zeros(_GROUP + _AHEAD, np.uint64))
    return table


@inline
def _is_set(nibbles: Bits) -> Bits:
    """1 in each byte that is from 1 to 15."""
    return (nibbles + _ONES * uint64(15)) >> uint64(4) & _ONES


@inline
def _squeezed(low: Bits, high: Bits) -> Bits:
    """Two bits from each byte, the first highest."""
    fours = ((low & _ONES) | (high & _ONES) << uint64(1)) * uint64(0x40100401)
    return (fours >> uint64(16) & uint64(0xFF00)) | fours >> uint64(56)


@kernel
def _pack(letters: Array, bases: Array, flags: Array) -> None:
    for word in range(len(letters) // 32):
        packed = marks = uint64(0)
        for part in range(4):
            eight = load_eight(letters, 32 * word + 8 * part)
            codes = eight & _ONES * uint64(15)
            is_t = eight >> uint64(3)
            is_ambiguous = _is_set(codes & (codes + _ONES * uint64(15)))
            packed = packed << uint64(16) | _squeezed(eight >> uint64(1) | is_t, eight >> uint64(2) | is_t)
            marks = marks << uint64(16) | _squeezed(is_ambiguous | ~_is_set(codes) | eight >> uint64(4), is_ambiguous)
        bases[word] = packed
        flags[word] = marks


@kernel
def _link(table: WordTable, rule: WordRule, words: Array) -> None:
    """`words` is room for a group of them, as column << 32 | key."""
    templates, columns = table.links.shape
    for template in range(templates):
        mask = table.masks[template]
        links = table.links[template]
        for first in range(0, columns, _GROUP):
            count = 0
            for column in range(first, min(first + _GROUP, columns), KEYS):
                bits = window(table.bases, column)
                flags = window(table.flags, column)
                if flags == 0:
                    hashing = rule.key_span, mask, rule.multiplier, rule.key_bits
                    store_samples(words, count, bits, column << 32 | template << rule.key_bits, 1, hashing)
                    count += KEYS
                    continue
                for at in range(column, column + KEYS):
                    words[uint64(count)] = uint64(at << 32) | key_of(bits, template, mask, rule)
                    count += flags >> uint64(64 - 2 * rule.key_span) == 0
                    bits = bits << uint64(2)
                    flags = flags << uint64(2)
            for at in range(count):
                key = words[at] & _LOWER
                later = words[at + _AHEAD] & _LOWER
                prefetch(table.heads, slot_of(any_int(later), rule))
                prefetch(table.present, later >> uint64(6))
                table.present[key >> uint64(6)] |= uint64(1) << (key & uint64(63))
                column = words[at] >> uint64(32)
                slot = uint64(slot_of(any_int(key), rule))
                links[column] = head = table.heads[slot]
                table.heads[slot] = column << uint64(1) | uint64(head != _EMPTY)
