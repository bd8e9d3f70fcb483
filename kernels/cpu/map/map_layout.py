"""The arrays that the kernels of `map` exchange.

A *candidate* is `(2 * read + strand) << POSITION_BITS | start + BIAS`: a place where a read may start.
A *placement* holds, from its highest bits down, the read, the errors (2 bits), the start (POSITION_BITS), the strand
(1 bit), and the letters that it covers less the read's length plus MOST_ERRORS (3 bits). Both are int64, and sorting
placements puts them in the order of the output.
"""

from typing import NamedTuple

from gpublast.kernels.jit import any_int, inline, uint64
from gpublast.kernels.layout import Array

MOST_ERRORS = 3
POSITION_BITS = 40
BIAS = 1 << 16  # more than any read's length, since a candidate may hang over the database's start
POSITION_MASK = (1 << POSITION_BITS) - 1
ERRORS_SHIFT = POSITION_BITS + 4
READ_SHIFT = POSITION_BITS + 6
UNPLACED = 7  # as a placement's lowest three bits: the read has none
UNCALLED = 16  # the code of an N in FASTQ. It has no base's bit, so it matches nothing


class Reads(NamedTuple):
    """Read i is `codes[starts[i] : starts[i + 1]]`. All the arrays are writable."""

    codes: Array  # uint8 DNA codes, and then the reverse complement of them all
    qualities: Array  # uint8, beside the forward codes; empty for FASTA
    starts: Array  # int64
    names: Array  # uint8: the ids, end to end
    name_starts: Array  # int64


class Reference(NamedTuple):
    """A DNA database. A *stretch* is a run of A, C, G and T in one record, and every placement lies within one."""

    words: Array  # as in `Packed`
    starts: Array  # int64: each record's first position, and then the total
    stretch_starts: Array  # int64, and then the total
    stretch_ends: Array  # int64


@inline
def strand_of(reads: Reads, read: int, strand: int) -> slice:
    """Where a read's codes are, or with `strand` 1 those of its reverse complement."""
    start = reads.starts[read]
    end = reads.starts[read + 1]
    first = len(reads.codes) - end if strand else start
    return slice(first, first + end - start)


@inline
def base_at(words: Array, position: int) -> int:
    base: int = any_int(words[uint64((position >> 5) + 1)] >> uint64(62 - 2 * (position & 31))) & 3
    return base


@inline
def differs(codes: Array, at: int, words: Array, position: int) -> int:
    """1 if a read's letter cannot be the base at this position, and otherwise 0."""
    is_absent: int = ~codes[uint64(at)] >> base_at(words, position) & 1
    return is_absent


@inline
def pack(read: int, errors: int, start: int, strand: int, excess: int) -> int:
    return read << READ_SHIFT | errors << ERRORS_SHIFT | start << 4 | strand << 3 | excess + MOST_ERRORS


@inline
def unpack(placement: int) -> tuple[int, int, int, int, int]:
    errors = placement >> ERRORS_SHIFT & 3
    start = placement >> 4 & POSITION_MASK
    return placement >> READ_SHIFT, errors, start, placement >> 3 & 1, (placement & 7) - MOST_ERRORS
