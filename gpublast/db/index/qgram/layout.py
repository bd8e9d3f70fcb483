"""What the q-gram index's builder and reader agree on. docs/file-format.md gives the layout. This needs no numba."""

import numbers
from typing import NamedTuple

import numpy as np

from gpublast.errors import SettingError
from gpublast.kernels.layout import STANDARD, Array, O, U
from gpublast.seqio.alphabets import Alphabet

CODECS = ("raw", "gamma", "delta", "elias-fano")  # in the order of the kernels' numbers
DEFAULT_CODEC = "elias-fano"
OVERLAP = 32  # a block also lists the q-grams that start this far past its end
BLOCKS, TAILS, DIRECTORY, LISTS = ARRAYS = ("qgram_blocks", "qgram_tails", "qgram_directory", "qgram_lists")
SAMPLED_FACTS, SAMPLED_DIRECTORY, SAMPLED_LISTS = "facts", "directory", "lists"
LONGEST_WHOLE = 1 << 13  # a sequence up to this long is one block
_FEW_LETTERS = 1 << 22  # of which any index is small
_MANY_LETTERS = 1 << 30  # of which the lists of every q-gram take gigabytes


class Spelling(NamedTuple):
    """How an alphabet's letters become the digits of a q-gram."""

    bits: int
    default_q: int
    largest_q: int
    stored: Array  # for each byte of a chunk that is being built
    definite: Array  # for each letter code; 255 if it is ambiguous, or no letter


def _digits(codes: list[int], digits: list[int]) -> Array:
    table = np.full(256, 255, np.uint8)
    table[codes] = digits
    return table


_AMINO_ACIDS = [*STANDARD.tolist(), U, O]
_BYTES = np.arange(256, dtype=np.uint8)
SPELLINGS = {
    "dna": Spelling(2, 11, 15, _BYTES >> 4 & 3, _digits([1, 2, 4, 8], [0, 1, 2, 3])),
    "protein": Spelling(5, 4, 6, _BYTES & 31, _digits(_AMINO_ACIDS, _AMINO_ACIDS)),
}


def suits_every_qgram(alphabet: Alphabet, sequences: int, letters: int) -> bool:
    """Say whether to list every q-gram, at about 2 bytes a letter, when the user has not said.

    Those lists serve short words, which are mostly looked for among genes. Genomes get only the sampled ones.
    """
    return alphabet.name != "dna" or letters < _FEW_LETTERS or letters < min(LONGEST_WHOLE * sequences, _MANY_LETTERS)


def check_options(index: str | None, q: int | None, codec: str | None, alphabet: Alphabet | None) -> None:
    """Refuse what cannot work. Until the alphabet is known, q need only suit one of them."""
    if index is None and (q is not None or codec is not None):
        raise SettingError(f"`{'codec' if q is None else 'q'}` is a setting of the index: add `index` qgram")
    if codec is not None and codec not in CODECS:
        raise SettingError(f"`codec` must be one of {', '.join(CODECS)}, not {codec!r}")
    dna = SPELLINGS["dna"].largest_q
    protein = SPELLINGS["protein"].largest_q
    if index and alphabet and alphabet.name not in SPELLINGS:
        raise SettingError("`index` qgram is for DNA and protein; a text database takes `index` fm")
    largest = SPELLINGS[alphabet.name].largest_q if index and alphabet else dna
    if q is not None and not (isinstance(q, numbers.Integral) and 1 <= q <= largest):
        raise SettingError(f"`q` must be from 1 to {dna} for DNA, and to {protein} for protein, not {q!r}")
