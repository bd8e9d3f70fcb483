"""Genetic codes, and the six frames of DNA.

Frames 1, 2 and 3 start at those bases of a sequence, and -1, -2 and -3 at those of its reverse complement.
"""

import functools

import numpy as np

from gpublast import conf
from gpublast.errors import SettingError
from gpublast.kernels.layout import CODON, COMPLEMENTS, DNA_LETTERS, PROTEIN_LETTERS, Array, Sequences, X

FRAMES = (1, 2, 3, -1, -2, -3)
_EITHER = {"B": "DN", "J": "IL", "Z": "EQ"}
_SCORED = np.array([X if letter in _EITHER else code for code, letter in enumerate(PROTEIN_LETTERS)], np.uint8)


@functools.cache
def _rows() -> list[list[str]]:
    lines = conf.FOLDER.joinpath("genetic_codes.txt").read_text().splitlines()[1:]
    return [line.split(maxsplit=2) for line in lines]


def _published() -> dict[int, str]:
    return {int(number): acids for number, acids, _ in _rows()}


def code_names() -> dict[int, str]:
    return {int(number): name for number, _, name in _rows()}


def genetic_code(number: int, setting: str) -> Array:
    """As translate.py takes it. A codon with ambiguity codes is X, unless it is one letter, or B, J or Z."""
    if number not in _published():
        known = ", ".join(map(str, _published()))
        raise SettingError(f"`{setting}` must be one of NCBI's genetic codes ({known}), not {number}")
    acids = np.array([_as_bits(acid) for acid in _published()[number]]).reshape(4, 4, 4)
    may_be = np.arange(len(DNA_LETTERS))[:, None] & [DNA_LETTERS.index(base) for base in "TCAG"] != 0
    for _ in range(CODON):  # each turn takes the last axis from bases to codes, and makes it the first
        acids = np.bitwise_or.reduce(acids * may_be[:, None, None], axis=-1)
    plus = np.full(acids.shape, X, np.uint8)
    for code, letter in enumerate(PROTEIN_LETTERS):
        plus[acids == _as_bits(_EITHER.get(letter, letter))] = code
    return np.stack([plus, plus[np.ix_(COMPLEMENTS, COMPLEMENTS, COMPLEMENTS)]])


def _as_bits(letters: str) -> int:
    return sum(1 << PROTEIN_LETTERS.index(letter) for letter in letters)


def as_scored(translated: Array) -> Array:
    """BLAST+ shows a translated B, J or Z, but scores it as X."""
    letters = _SCORED[translated]
    letters.flags.writeable = False
    return letters


def frame_lengths(lengths: Array, frames: Array) -> Array:
    codons: Array = (lengths - abs(frames) + 1).clip(0) // CODON
    return codons


def first_bases(lengths: Array, frames: Array, codons: Array | int) -> Array:
    """Where these codons of these frames start in their sequences. On the minus strand that is their highest base."""
    along = abs(frames) - 1 + CODON * codons
    return np.where(frames > 0, along, lengths - 1 - along)


def translate_queries(
    queries: Sequences, masked: Array, code: Array, frames: tuple[int, ...]
) -> tuple[Sequences, Array]:
    """These frames of each query, and which of their codons have a masked base."""
    from gpublast.kernels.cpu.util.translate import translate

    firsts = queries.starts[:-1].repeat(len(frames))
    lengths = (np.diff(queries.starts) - 1).repeat(len(frames))
    each = np.tile(frames, len(queries.starts) - 1)
    runs = firsts + first_bases(lengths, each, 0), frame_lengths(lengths, each), each < 0
    any_base = np.ones_like(code)
    any_base[:, 0, 0, 0] = 0
    return translate(queries.letters, code, *runs), translate(masked.view(np.uint8), any_base, *runs).letters != 0
