"""Spaced seeds over a reduced alphabet, and a batch's table of them.

Method  A seed is the groups of the six to eight letters that a shape picks. The table leaves out seeds that say little:
        those of common groups, and those of fewer than three groups. That depends on the seed alone, never on a count.
        A seed has a slot of its own, but seeds of eight letters are folded into fewer slots, always in the same way.
Layout  Sequences are spread out, each from the start of a block and with a margin of sentinels, so that nothing that
        looks around a seed sees another sequence. A table has a bit for each slot, whose rank among the set bits is
        its bucket. An entry is a column, and a sketch of the 32 letters around it at four bits each.
Range   Fewer than 2^31 positions, margins included.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from gpublast.kernels.common.bits import count_ones
from gpublast.kernels.cpu.simd.prefetch import prefetch
from gpublast.kernels.cpu.simd.vectors import I8, REGISTER_BYTES, address, aligned, primitive
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import PROTEIN_LETTERS, Array, Sequences

# Each group of letters, and the tenths of a bit that it tells: -10 log2 of its share of all letters.
GROUPS = {"AS": 27, "KRQE": 22, "DN": 33, "C": 62, "G": 38, "H": 55, "ILVM": 20, "FYW": 36, "P": 44, "T": 42}
LEAST_GROUPS = 3
# A sketch has four bits for each letter: the number of its class here, or 1 if it has none. The distance of two letters
# is looked up by the exclusive or of their numbers. Both tables were fitted by annealing, so that distance is close to
# 4.5 less the score in BLOSUM62. That explains four fifths of the score's variance.
SKETCH_CLASSES = ("A", "", "QE", "W", "T", "C", "RK", "FY", "LM", "NH", "", "S", "IV", "D", "P", "G")
DISTANCES = (0, 7, 5, 7, 4, 7, 6, 7, 6, 6, 7, 5, 6, 6, 6, 4)
BLOCK = 16
MARGIN = 48
LEAD = 6  # a seed's place is so many letters after its first
SKETCHED = 32
SKETCH_BYTES = SKETCHED // 2
SKETCH = ir.VectorType(I8, SKETCH_BYTES)
ENTRIES_AT_ONCE = REGISTER_BYTES // 4

_RADIX = len(GROUPS) + 1  # the last is for letters of no group
_HALF = 4  # the most letters in half a seed
_FOLDED_SLOTS = 1 << 25
_FOLDING = 0x13C6EF3  # the golden ratio of that
_AHEAD = 16
_TOLD = np.array([*GROUPS.values(), -1000], np.int16)
_GROUP_OF = bytes(
    next((n for n, group in enumerate(GROUPS) if letter in group), len(GROUPS)) for letter in PROTEIN_LETTERS.ljust(256)
)
_SKETCH_OF = bytes(
    next((n for n, some in enumerate(SKETCH_CLASSES) if letter in some), 1) for letter in PROTEIN_LETTERS.ljust(256)
)


class Shape(NamedTuple):
    """A seed has two halves, each of which is a number whose digits are groups."""

    offsets: tuple[int, ...]  # of the letters of both halves; one that has fewer than _HALF repeats its first
    places: tuple[np.uint16, ...]  # what each letter's group is multiplied by, which is 0 for a repeat
    factor: np.uint32  # a seed's slot is its first half times this, plus its second, within `mask`
    mask: np.uint32
    first_tells: Array  # what each value of a half tells
    second_tells: Array


class Spread(NamedTuple):
    letters: Array
    starts: Array  # of each sequence, and then the size
    ends: Array
    groups: Array
    sketches: Array  # uint8: each position's class, and in the high half that of the one SKETCH_BYTES later


class SpacedTable(NamedTuple):
    shape: Shape
    present: Array  # int64
    ranks: Array  # uint32: the set bits before each word
    firsts: Array  # uint32: each bucket's first entry, and then the total
    columns: Array  # uint32
    sketches: Array  # uint8: SKETCH_BYTES for each entry, and for ENTRIES_AT_ONCE more


def spread(sequences: Sequences) -> Spread:
    lengths = np.diff(sequences.starts) - 1
    starts = np.append(0, ((lengths + MARGIN + BLOCK - 1) // BLOCK * BLOCK).cumsum()) + MARGIN
    letters = np.zeros(starts[-1], np.uint8)
    _spread(np.frombuffer(sequences.letters.data.toreadonly(), np.uint8), sequences.starts, starts, letters)
    text = letters.tobytes()
    groups = np.frombuffer(text.translate(_GROUP_OF), np.uint8)
    classes = np.frombuffer(text.translate(_SKETCH_OF), np.uint8)
    sketches = classes[:-SKETCH_BYTES] + classes[SKETCH_BYTES:] * 16
    return Spread(letters, starts, starts[:-1] + lengths, groups, sketches)


def shape_of(pattern: str) -> Shape:
    offsets = [at for at, mark in enumerate(pattern) if mark == "1"]
    halves = offsets[: len(offsets) // 2], offsets[len(offsets) // 2 :]
    padded = [half + half[:1] * (_HALF - len(half)) for half in halves]
    places = [np.uint16(_RADIX**digit * (digit < len(half))) for half in halves for digit in range(_HALF)]
    first, second = (functools.reduce(np.add.outer, [_TOLD] * len(half)).ravel() for half in halves)
    slots = len(first) * len(second)
    factor = len(second) if slots <= _FOLDED_SLOTS else _FOLDING
    mask = min(1 << slots.bit_length(), _FOLDED_SLOTS) - 1
    return Shape((*padded[0], *padded[1]), tuple(places), np.uint32(factor), np.uint32(mask), first, second)


def make_table(queries: Spread, least_told: int, pattern: str) -> SpacedTable:
    shape = shape_of(pattern)
    seeds, places = np.empty((2, len(queries.groups) - MARGIN), np.uint32)
    present = np.zeros(shape.mask // 64 + 1, np.int64)
    ranks = np.empty(len(present), np.uint32)
    count, buckets = _choose(queries.groups, shape, least_told, seeds, places, present, ranks)
    entries = np.empty(count, np.uint32), aligned((count + ENTRIES_AT_ONCE) * SKETCH_BYTES, np.uint8)
    table = SpacedTable(shape, present, ranks, np.zeros(buckets + 1, np.uint32), *entries)
    _fill(table, queries.sketches, seeds[:count], places[:count])
    return table


@inline
def _half(groups: Array, at: int, offsets: tuple[int, ...], places: tuple[np.uint16, ...]) -> np.uint32:
    a = np.uint16(groups[at + uint64(offsets[0])] * places[0])
    b = np.uint16(groups[at + uint64(offsets[1])] * places[1])
    c = np.uint16(groups[at + uint64(offsets[2])] * places[2])
    d = np.uint16(groups[at + uint64(offsets[3])] * places[3])
    return np.uint32(np.uint16(a + b + c + d))


@inline
def list_seeds(groups: Array, shape: Shape, slots: Array, halves: Array) -> None:
    """Fill in the slot, and the two halves at 16 bits each, of the seeds at the first so many positions."""
    for at in range(uint64(len(slots))):
        first = _half(groups, at, shape.offsets[:4], shape.places[:4])
        second = _half(groups, at, shape.offsets[4:], shape.places[4:])
        slots[at] = np.uint32(first * shape.factor + second) & shape.mask
        halves[at] = first << np.uint32(16) | second


@inline
def told_by(shape: Shape, halves: int) -> int:
    return int(max(shape.first_tells[uint64(halves >> 16)] + shape.second_tells[uint64(halves & 0xFFFF)], 0))


@inline
def bucket_of(table: SpacedTable, seed: int) -> int:
    word = uint64(seed >> 6)
    return int(table.ranks[word] + count_ones(table.present[word] & (1 << (seed & 63)) - 1))


@inline
def sketch_start(place: int) -> int:
    """Where the sketch around this place starts in a spread's sketches."""
    return place - SKETCHED // 2


@primitive(None)
def _copy_sketch(builder: Any, source: Any, first: Any, target: Any, to: Any) -> None:
    sketch = builder.load(address(builder, source, first, SKETCH), align=1)
    builder.store(sketch, address(builder, target, to, SKETCH), align=1)


@kernel
def _spread(source: Array, sources: Array, starts: Array, letters: Array) -> None:
    for number in range(len(starts) - 1):
        sequence = source[sources[number] : sources[number + 1] - 1]
        to = letters[starts[number] :]
        for at in range(len(sequence)):
            to[at] = sequence[at]


@kernel
def _choose(
    groups: Array, shape: Shape, least_told: int, seeds: Array, places: Array, present: Array, ranks: Array
) -> tuple[int, int]:
    """List the slots of the seeds that say enough, and mark them. Returns how many there are, and how many differ."""
    list_seeds(groups, shape, seeds, places)
    count = buckets = 0
    for at in range(len(seeds)):
        told = told_by(shape, places[at])
        kinds = 0
        for offset in shape.offsets:
            kinds |= 1 << groups[uint64(at + offset)]
        seeds[uint64(count)] = seeds[at]
        places[uint64(count)] = at + LEAD
        count += (told >= least_told) & (count_ones(kinds) >= LEAST_GROUPS)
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
        prefetch(table.sketches, ahead * SKETCH_BYTES)
        table.columns[seeds[at]] = places[at]
        _copy_sketch(sketches, sketch_start(places[at]), table.sketches, seeds[at] * SKETCH_BYTES)
