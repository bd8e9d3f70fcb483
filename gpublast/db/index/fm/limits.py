"""How large the FM-index's parts may be. This needs no numba.

A longer record is a part by itself. The readers' own limit on a record keeps its suffixes' numbers within 31 bits.
"""

from gpublast.seqio.alphabets import TEXT, Alphabet

PART_BYTES = 1_200_000_000  # sorted at once, in a little over 5 times as much memory


def part_positions(alphabet: Alphabet) -> int:
    """Text may need 257 symbols, which are sorted as two bytes each."""
    return PART_BYTES // 2 if alphabet is TEXT else PART_BYTES
