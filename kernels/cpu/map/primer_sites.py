"""Spell out how primers match their sites.

Layout      Each site has two ranges of the text: its mismatches' distances from the 3' end, and its own letters.
Range       Nothing is checked as it is written: a site needs room for its letters and for _LIST bytes.
Result      Exact, by the rule of primer_scan.py.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.map.primer_scan import ANY_BASE, LONGEST_PRIMER, MOST_MISMATCHES
from gpublast.kernels.cpu.util.rows import write_number
from gpublast.kernels.jit import any_int, inline, kernel, uint64
from gpublast.kernels.layout import COMPLEMENTS, DNA_LETTERS, Array, Sequences

_LETTERS = np.array(list(DNA_LETTERS.encode()), np.uint8)
_LOWER_CASE = 32
_LIST = MOST_MISMATCHES * len(f"{LONGEST_PRIMER};")


class SpelledSites(NamedTuple):
    text: bytes
    bounds: Array  # int64 [3, site]: where its distances and its letters start in the text, and where those end
    mismatches: Array  # int64


def spell_sites(letters: Array, primers: Sequences, numbers: Array, ends: Array, ways: Array) -> SpelledSites:
    """Each site is a primer's number, the position of its 5' end, and 1 or -1 for the way that it points."""
    text = np.empty(int(np.diff(primers.starts)[numbers].sum()) + _LIST * len(numbers), np.uint8)
    table = np.empty((4, len(numbers)), np.int64)
    size = _spell_sites(letters, primers, np.stack([numbers, ends, ways]), text, table)
    return SpelledSites(text[:size].tobytes(), table[:3], table[3])


@inline
def _facing(letters: Array, position: int, way: int) -> int:
    code = letters[uint64(position)]
    return any_int(code if way > 0 else COMPLEMENTS[code])


@inline
def _differs(code: int, facing: int) -> bool:
    return code != ANY_BASE and (facing == ANY_BASE or not code & facing)


@kernel
def _spell_sites(letters: Array, primers: Sequences, sites: Array, text: Array, table: Array) -> int:
    at = any_int(0)
    for site in range(sites.shape[1]):
        number, end, way = sites[0, site], sites[1, site], sites[2, site]
        codes = primers.letters[primers.starts[number] : primers.starts[number + 1] - 1]
        table[0, site] = at
        count = 0
        for letter in range(len(codes) - 1, -1, -1):
            if _differs(codes[letter], _facing(letters, end + way * letter, way)):
                text[at] = ord(";")
                at = write_number(text, at + (count > 0), len(codes) - letter)
                count += 1
        text[at] = ord(".")
        at += count == 0
        table[1, site] = at
        for letter in range(len(codes)):
            facing = _facing(letters, end + way * letter, way)
            text[uint64(at)] = _LETTERS[facing] | _LOWER_CASE * _differs(codes[letter], facing)
            at += 1
        table[2, site] = at
        table[3, site] = count
    return at
