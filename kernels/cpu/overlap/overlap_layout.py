"""The arrays that the kernels of `reads overlap` exchange.

A read is a *record* of uint64 words, so that one or two cache lines hold all that a row of PAF needs:

    header    its length (LENGTH_BITS), whether it has unknown letters (1 bit), and from bit 32 its name's bytes
    letters   32 to a word, as in `Packed`; an unknown letter is an A
    name      8 bytes to a word
    marks     a bit for each letter, the first in the lowest: a seed starts here
    unknowns  likewise, if it has any: this letter is not A, C, G or T

Kernels know a read by its header's place. A *seed* is an int64 that holds, from its highest bits down, that place
(RECORD_BITS), its start in the read (LENGTH_BITS), 8 bits of its hash, and the flags LAST, FIRST and REVERSED.
"""

from typing import NamedTuple

from gpublast.kernels.common.bits import Bits
from gpublast.kernels.cpu.simd.bytes import swap_bytes
from gpublast.kernels.jit import any_int, inline, uint64
from gpublast.kernels.layout import Array

LENGTH_BITS = 24
RECORD_BITS = 28
LONGEST = (1 << LENGTH_BITS) - 1
HAS_UNKNOWNS = 1 << LENGTH_BITS
REVERSED = 1  # the seed's word is the greater of its two strands
FIRST = 2  # the seed is its read's first
LAST = 4  # the seed is its read's last
CHECK = 255 << 3
START_SHIFT = 11
RECORD_SHIFT = START_SHIFT + LENGTH_BITS

# The columns of an int32 table of overlaps. Ranges are on forward strands, and STRAND is 1 if the two differ.
QUERY, QUERY_START, QUERY_END, STRAND, TARGET, TARGET_START, TARGET_END, MATCHES, COLUMNS = range(9)
ROW = COLUMNS + 1


class PackedReads(NamedTuple):
    records: Array  # uint64
    starts: Array  # int64: each read's place, and then where the last one ends
    seeds_before: Array  # int64: a running count, likewise


class SeedIndex(NamedTuple):
    """The seeds with key k are `seeds[firsts[k] : firsts[k + 1]]`.

    A key is some bits of the seed's hash, and then a bit for whether it is FIRST or LAST.
    """

    firsts: Array  # uint32
    seeds: Array  # int64


@inline
def length_of(records: Array, read: int) -> int:
    return any_int(records[uint64(read)]) & LONGEST


@inline
def name_of(records: Array, read: int) -> tuple[int, int]:
    """Its first word, and its bytes."""
    return read + 1 + (length_of(records, read) + 31 >> 5), any_int(records[uint64(read)]) >> 32


@inline
def marks_of(records: Array, read: int) -> tuple[int, int]:
    """Where the marks start and end. Any unknowns start there."""
    name, size = name_of(records, read)
    first = name + (size + 7 >> 3)
    return first, first + (length_of(records, read) + 63 >> 6)


@inline
def other_strand(letters: Bits) -> Bits:
    """The reverse complement of 32 letters."""
    fours = uint64(0x0F0F0F0F0F0F0F0F)
    twos = uint64(0x3333333333333333)
    letters = swap_bytes(~letters)
    letters = (letters & fours) << uint64(4) | letters >> uint64(4) & fours
    return (letters & twos) << uint64(2) | letters >> uint64(2) & twos
