"""The arrays that kernels exchange, and the letter codes that they assume.

Coordinates count from 0 within their own sequence, and ends are exclusive. Importing this needs no numba.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A protein letter's code is its place here. This is NCBI's "stdaa" order, so NCBI's volumes need no recoding.
PROTEIN_LETTERS = "-ABCDEFGHIKLMNPQRSTVWXYZU*OJ"
SENTINEL = 0  # ends every sequence; in an aligned row it is the gap
A, B, C, D, E, F, G, H, I, K, L, M, N, P, Q, R, S, T, V, W, X, Y, Z, U, STOP, O, J = range(1, 28)  # noqa: E741
DNA_LETTERS = "-ACMGRSVTWYHKDBN"  # a DNA code's bits are the bases that it may be: A, C, G, T
COMPLEMENTS = np.array([int(f"{code:04b}"[::-1], 2) for code in range(16)], np.uint8)
CODON = 3
MASKED = 28  # a masked query letter: it scores as X and starts no word
CODES = 32  # the width of a score table's row
STANDARD = np.array([A, R, N, D, C, Q, E, G, H, I, L, K, M, F, P, S, T, W, Y, V], np.uint8)
NEVER = -32768  # the score of a sentinel, and of a cell that X-drop has given up
NO_HIT = 2**31 - 1  # the cutoff of a context that has no statistics
NO_ROOM = -1  # what a kernel returns for a score or a count if its memory ran out
# In a DNA subject of LONG_SUBJECT letters or more, BLAST+ traces at most MOST_GAPS diagonals off the seed's.
LONG_SUBJECT = 90_000
MOST_GAPS = 3000
MAX_XDROP = 30000  # live cells must stay above NEVER in 16 bits

# One column of an alignment.
MATCH, QUERY_GAP, SUBJECT_GAP = range(3)

# How composition changed the matrix that a hit was scored with.
UNADJUSTED, RESCALED, ADJUSTED = range(3)

HSP = np.dtype(
    [
        ("context", "i4"),
        ("subject", "i4"),
        ("score", "i4"),
        ("q_start", "i4"),
        ("q_end", "i4"),
        ("s_start", "i4"),
        ("s_end", "i4"),
        ("q_seed", "i4"),  # the cell that gapped extension starts from
        ("s_seed", "i4"),
        ("adjustment", "i4"),
        ("script_start", "i8"),  # the HSP's range of the script, or of the gap list, that travels with it
        ("script_end", "i8"),
        ("evalue", "f8"),
    ]
)


def as_hsps(rows: Array) -> Array:
    """HSP records whose first fields are the columns of these int32 rows. The other fields are zero."""
    hits = np.zeros(len(rows), HSP)
    as_rows(hits)[:, : rows.shape[1]] = rows
    return hits


def as_rows(hits: Array, kind: type[np.generic] = np.int32) -> Array:
    """Records as rows of numbers of this kind. That is a view if they are contiguous, and otherwise a copy."""
    return np.ascontiguousarray(hits).view(kind).reshape(-1, hits.itemsize // np.dtype(kind).itemsize)


class Sequences(NamedTuple):
    """Whole sequences side by side. Number i is `letters[starts[i] : starts[i + 1] - 1]`, then a sentinel."""

    letters: Array  # uint8, read-only
    starts: Array  # int64


class Packed(NamedTuple):
    """DNA sequences at the positions that they have in `Sequences`, at two bits each. A sentinel's bits mean nothing.

    A, C, G and T are 0 to 3. Position p is in word p // 32 + 1, and a word's first position in its highest bits.
    """

    words: Array  # uint64
    starts: Array  # int64


def packed_words(positions: int) -> Array:
    """Zeroed room for so many positions, and for kernels to look 32 before them and 64 past them."""
    return np.zeros(positions // 32 + 5, np.uint64)


class Samples(NamedTuple):
    """The positions that a word scan looks up: runs of them, a stride apart."""

    firsts: Array  # int64: each run's first position
    before: Array  # int64: the samples before each run, and then the total


class Profile(NamedTuple):
    """Contexts side by side, laid out as subjects are. Column c scores letter s as `scores[rows[c], s]`."""

    rows: Array  # for a plain query, its letters: int32 for protein, and read-only uint8 for DNA
    starts: Array  # int64
    scores: Array  # int16 [row, CODES]


class Seeding(NamedTuple):
    """What decides the ungapped hits of a profile."""

    words: Array  # int32 [row, CODES]: see kernels.common.twohit
    cutoffs: Array  # int32, for each context
    xdrops: Array  # int32, for each context
    word_size: int
    threshold: int
    window: int


class Gaps(NamedTuple):
    """A gap of n letters costs `open + n * extend`; an extension ends `xdrop` below its best score."""

    open: int
    extend: int
    xdrop: int  # from open + extend to MAX_XDROP


class DnaRules(NamedTuple):
    """How DNA seeds become alignments."""

    reward: int
    penalty: int  # below 0
    is_greedy: bool
    separation: int  # a hit within another is dropped only if it is under so many diagonals away
    identity: float  # the least percentage of an alignment's columns that must be identical
