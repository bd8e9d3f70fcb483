"""How large the FM-index's parts and records may be. This needs no numba."""

import numpy as np

from gpublast.errors import InputError
from gpublast.sequences.alphabets import Alphabet
from gpublast.sequences.records import Records, decode_title, id_of

PART_BYTES = 1_200_000_000  # sorted at once, in about 5.5 times as much memory; a longer record is a part by itself
MOST_BYTES = 2_000_000_000  # suffixes are numbered in 31 bits


def _width(alphabet: Alphabet) -> int:
    """Text may need 257 symbols, which are sorted as two bytes each."""
    return 2 if alphabet.name == "text" else 1


def part_positions(alphabet: Alphabet) -> int:
    return PART_BYTES // _width(alphabet)


def check_lengths(block: Records, alphabet: Alphabet) -> Records:
    lengths, most = np.diff(block.starts) - 1, MOST_BYTES // _width(alphabet)
    if lengths.max() > most:
        name = id_of(decode_title(block.titles[int(lengths.argmax())]))
        raise InputError(f"{block.source}: {name} is past the FM-index's limit of {most:,} letters in a record")
    return block
