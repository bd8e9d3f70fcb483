"""Translate runs of codons, on either strand. Exact."""

import numpy as np

from gpublast.kernels.jit import kernel, uint64
from gpublast.kernels.layout import SENTINEL, Array, Sequences


def translate(bases: Array, code: Array, firsts: Array, counts: Array, are_minus: Array) -> Sequences:
    """A protein for each run of so many codons. A run on the minus strand goes down from its first base.

    `code[strand, a, b, c]` is the amino acid of three DNA codes in the order in which they are met.
    """
    starts = np.append(0, np.cumsum(counts + 1))
    letters = np.empty(starts[-1], np.uint8)
    source = bases.view()
    source.flags.writeable = False
    _translate(source, code.reshape(2, -1), firsts.astype(np.int64), are_minus.astype(np.int64), starts, letters)
    letters.flags.writeable = False
    return Sequences(letters, starts)


@kernel
def _translate(bases: Array, code: Array, firsts: Array, strands: Array, starts: Array, letters: Array) -> None:
    for run in range(len(firsts)):
        at = firsts[run]
        way = 1 - 2 * strands[run]
        acids = code[strands[run]]
        for to in range(uint64(starts[run]), uint64(starts[run + 1] - 1)):
            letters[to] = acids[
                uint64(bases[uint64(at)] << 8 | bases[uint64(at + way)] << 4 | bases[uint64(at + 2 * way)])
            ]
            at += 3 * way
        letters[starts[run + 1] - 1] = SENTINEL
