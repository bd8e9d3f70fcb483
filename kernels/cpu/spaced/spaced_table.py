"""Spaced seeds over a reduced alphabet, and a batch's table of them.

Method  A seed is the groups of the six letters that a shape picks. The table leaves out seeds that say little: those of
        common groups, and those of fewer than three groups. That depends on the seed alone, and never on a count.
Layout  Sequences are spread out, each from the start of a block and with a margin of sentinels, so that nothing that
        looks around a seed sees another sequence. A table has a bit for each seed, whose rank among the set bits is
        its bucket. An entry is a column, and a sketch of the 32 letters around it at two bits each.
Range   Fewer than 2^31 positions, margins included.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.bits import Bits, count_ones
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import CODES, PROTEIN_LETTERS, Array, Sequences

# Each group of letters, and the tenths of a bit that it tells: -10 log2 of its share of all letters.
GROUPS = {"AS": 27, "KRQE": 22, "DN": 33, "C": 62, "G": 38, "H": 55, "ILVM": 20, "FYW": 36, "P": 44, "T": 42}
LEAST_TOLD = 140
LEAST_GROUPS = 3
SHAPES = (
    "1110111",
    "110101011",
    "1101000111",
    "11001100101",
    "101100010011",
    "1100100101001",
    "10101000100011",
    "110001001000101",
)
# These letters set the low bit and the high bit in a sketch. Similar letters mostly agree in both.
LOW_BIT = "AGSTPDNKREQH"
HIGH_BIT = "ACGSTPFYW"
BLOCK = 16
MARGIN = 48
LEAD = 6  # a seed's place is so many letters after its first
SKETCHED = 32
ENTRIES_AT_ONCE = 8

_RADIX = len(GROUPS) + 1  # the last is for letters of no group
_WORDS = _RADIX**6 // 64 + 1
_AHEAD = 16
_TOLD = np.array([*GROUPS.values(), -1000])
_TOLD_BY_THREE = (_TOLD[:, None, None] + _TOLD[:, None] + _TOLD).ravel().astype(np.int16)
_GROUP_OF = bytes(
    next((n for n, group in enumerate(GROUPS) if letter in group), len(GROUPS)) for letter in PROTEIN_LETTERS.ljust(256)
)
_SKETCH_OF = np.array([(letter in LOW_BIT) + 2 * (letter in HIGH_BIT) for letter in PROTEIN_LETTERS.ljust(CODES)])

Shape = tuple[int, ...]  # where its letters are


class Spread(NamedTuple):
    letters: Array
    starts: Array  # of each sequence, and then the size
    ends: Array
    groups: Array
    sketches: Array  # uint64: position p is in word p // 32, and a word's first position in its lowest bits


class SpacedTable(NamedTuple):
    shape: Shape
    present: Array  # int64
    ranks: Array  # uint32: the set bits before each word
    firsts: Array  # uint32: each bucket's first entry, and then the total
    columns: Array  # uint32
    sketches: Array  # uint64, with ENTRIES_AT_ONCE to spare


def spread(sequences: Sequences) -> Spread:
    lengths = np.diff(sequences.starts) - 1
    starts = np.append(0, ((lengths + MARGIN + BLOCK - 1) // BLOCK * BLOCK).cumsum()) + MARGIN
    letters = np.zeros(starts[-1], np.uint8)
    sketches = np.zeros(starts[-1] // SKETCHED + 2, np.uint64)
    _spread(np.frombuffer(sequences.letters.data.toreadonly(), np.uint8), sequences.starts, starts, letters, sketches)
    groups = np.frombuffer(letters.tobytes().translate(_GROUP_OF), np.uint8)
    return Spread(letters, starts, starts[:-1] + lengths, groups, sketches)


def make_table(queries: Spread, pattern: str) -> SpacedTable:
    shape = tuple(at for at, mark in enumerate(pattern) if mark == "1")
    seeds = np.empty(len(queries.groups) - MARGIN, np.uint32)
    present = np.zeros(_WORDS, np.int64)
    places = np.empty_like(seeds)
    ranks = np.empty(_WORDS, np.uint32)
    count, buckets = _choose(queries.groups, shape, seeds, places, present, ranks)
    entries = np.empty(count, np.uint32), np.zeros(count + ENTRIES_AT_ONCE, np.uint64)
    table = SpacedTable(shape, present, ranks, np.zeros(buckets + 1, np.uint32), *entries)
    _fill(table, queries.sketches, seeds[:count], places[:count])
    return table


@inline
def list_seeds(groups: Array, shape: Shape, seeds: Array) -> None:
    """Of the first so many positions."""
    a, b, c, d, e, f = shape
    for at in range(uint64(len(seeds))):
        high = (groups[at + uint64(a)] * _RADIX + groups[at + uint64(b)]) * _RADIX + groups[at + uint64(c)]
        low = (groups[at + uint64(d)] * _RADIX + groups[at + uint64(e)]) * _RADIX + groups[at + uint64(f)]
        seeds[at] = np.uint32(np.uint16(high)) * np.uint32(_RADIX**3) + np.uint16(low)


@inline
def told_by(seed: int) -> int:
    high = uint64(seed) // uint64(_RADIX**3)
    return int(_TOLD_BY_THREE[high] + _TOLD_BY_THREE[uint64(seed) - high * uint64(_RADIX**3)])


@inline
def bucket_of(table: SpacedTable, seed: int) -> int:
    word = uint64(seed >> 6)
    return int(table.ranks[word] + count_ones(table.present[word] & (1 << (seed & 63)) - 1))


@inline
def sketch_at(sketches: Array, place: int) -> Bits:
    first = uint64(place - SKETCHED // 2)
    word = first >> uint64(5)
    shift = (first & uint64(31)) << uint64(1)
    return sketches[word] >> shift | sketches[word + uint64(1)] << uint64(1) << uint64(63) - shift


@kernel
def _spread(source: Array, sources: Array, starts: Array, letters: Array, sketches: Array) -> None:
    for number in range(len(starts) - 1):
        sequence = source[sources[number] : sources[number + 1] - 1]
        to = letters[starts[number] :]
        for at in range(len(sequence)):
            to[at] = sequence[at]
    halves = sketches.view(np.uint32)
    for block in range(len(letters) // BLOCK):
        bits = 0
        for at in range(BLOCK):
            bits |= _SKETCH_OF[letters[uint64(block * BLOCK + at)]] << 2 * at
        halves[block] = bits


@kernel
def _choose(groups: Array, shape: Shape, seeds: Array, places: Array, present: Array, ranks: Array) -> tuple[int, int]:
    """List the seeds that say enough, and mark them. Returns how many there are, and how many differ."""
    list_seeds(groups, shape, seeds)
    count = buckets = 0
    for at in range(len(seeds)):
        seed = seeds[at]
        kinds = 0
        for offset in shape:
            kinds |= 1 << groups[uint64(at + offset)]
        seeds[uint64(count)] = seed
        places[uint64(count)] = at + LEAD
        count += (told_by(seed) >= LEAST_TOLD) & (count_ones(kinds) >= LEAST_GROUPS)
    for seed in seeds[:count]:
        present[uint64(seed >> 6)] |= 1 << (seed & 63)
    for word in range(len(present)):
        ranks[word], buckets = buckets, buckets + count_ones(present[word])
    return count, buckets


@kernel
def _fill(table: SpacedTable, sketches: Array, seeds: Array, places: Array) -> None:
    """A counting sort, in passes whose addresses are known ahead. A seed becomes its bucket, and then its entry."""
    firsts = table.firsts
    total = 0
    for at in range(len(seeds)):
        seeds[at] = bucket_of(table, seeds[at])
    for bucket in seeds:
        firsts[bucket] += 1
    for bucket in range(len(firsts)):
        total += firsts[bucket]
        firsts[bucket] = total
    for at in range(len(seeds)):
        firsts[seeds[at]] -= 1
        seeds[at] = firsts[seeds[at]]
    for at in range(len(seeds)):
        ahead = seeds[min(at + _AHEAD, len(seeds) - 1)]
        prefetch(table.columns, ahead)
        prefetch(table.sketches, ahead)
        table.columns[seeds[at]], table.sketches[seeds[at]] = places[at], sketch_at(sketches, places[at])
