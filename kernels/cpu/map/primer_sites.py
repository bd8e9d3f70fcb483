"""Spell out how primers match their sites.

Layout      Each site has two ranges of the text: its own letters, and its mismatches' distances from the 3' end.
Range       Nothing is checked as it is written: a site needs room for its letters and for _LIST bytes.
Result      Exact, by the rule of primer_scan.py.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.map.primer_scan import ANY_BASE, LONGEST_PRIMER, MOST_MISMATCHES
from gpublast.kernels.cpu.util.rows import write_number
from gpublast.kernels.jit import any_int, kernel, uint64
from gpublast.kernels.layout import COMPLEMENTS, DNA_LETTERS, Array, Sequences

_LIST = MOST_MISMATCHES * len(f"{LONGEST_PRIMER};")


def _spelled(code: int, facing: int) -> int:
    matches = code == ANY_BASE or (facing != ANY_BASE and code & facing)
    return ord(DNA_LETTERS[facing] if matches else DNA_LETTERS[facing].lower())


# By the strand, the primer's code and the subject's code on the plus strand.
_SPELLED = np.array(
    [[[_spelled(code, each) for each in strand] for code in range(16)] for strand in (range(16), COMPLEMENTS)], np.uint8
)


class SpelledSites(NamedTuple):
    text: bytes
    bounds: Array  # int64 [3, site]: where its letters and its distances start in the text, and where those end
    mismatches: Array  # int64


def spell_sites(letters: Array, primers: Sequences, numbers: Array, ends: Array, ways: Array) -> SpelledSites:
    """Each site is a primer's number, the position of its 5' end, and 1 or -1 for the way that it points."""
    text = np.empty(int(np.diff(primers.starts)[numbers].sum()) + _LIST * len(numbers), np.uint8)
    table = np.empty((4, len(numbers)), np.int64)
    size = _spell_sites(
        letters, primers, np.stack([numbers, ends, ways]), text, table, np.empty(LONGEST_PRIMER, np.int64)
    )
    return SpelledSites(text[:size].tobytes(), table[:3], table[3])


@kernel
def _spell_sites(letters: Array, primers: Sequences, sites: Array, text: Array, table: Array, distances: Array) -> int:
    at = any_int(0)
    for site in range(sites.shape[1]):
        number, end, way = sites[0, site], sites[1, site], sites[2, site]
        codes = primers.letters[primers.starts[number] : primers.starts[number + 1] - 1]
        table[0, site] = at
        count = 0
        for letter in range(len(codes)):
            spelled = _SPELLED[uint64(way < 0), codes[uint64(letter)], letters[uint64(end + way * letter)]]
            text[uint64(at)] = spelled
            at += 1
            distances[uint64(count)] = len(codes) - letter
            count += spelled >= ord("a")
        table[1, site] = at
        text[at] = ord(".")
        at += count == 0
        for mismatch in range(count):
            text[at] = ord(";")
            at = write_number(text, at + (mismatch > 0), distances[count - 1 - mismatch])
        table[2, site] = at
        table[3, site] = count
    return at
