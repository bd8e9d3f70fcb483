"""Lay DNA queries out as contexts: each on its plus strand, its minus strand, or both. Exact."""

import numpy as np

from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array, Sequences


def lay_out_strands(queries: Sequences, masked: Array, strands: tuple[int, ...]) -> tuple[Sequences, Array]:
    """The contexts and their masks. A strand is 1 for the query as it is, and -1 for its reverse complement.

    The masks may be empty.
    """
    starts = np.append(0, np.diff(queries.starts).repeat(len(strands)).cumsum())
    letters = np.zeros(starts[-1], np.uint8)
    flags = np.zeros(len(masked) * len(strands), bool)
    _lay_out(queries, masked, np.array(strands), letters, flags)
    letters.flags.writeable = False
    return Sequences(letters, starts), flags


@inline
def _copy(source: Array, target: Array, strand: int) -> None:
    """Each way has a loop of its own, which the compiler can give to vectors."""
    count = uint64(len(source))
    if strand > 0:
        for at in range(count):
            target[at] = source[at]
    else:
        for at in range(count):
            target[at] = source[count - uint64(1) - at]


@inline
def _complement(codes: Array) -> None:
    """A code's complement has its four bits in reverse."""
    for at in range(uint64(len(codes))):
        code = codes[at]
        codes[at] = code << 3 & 8 | code << 1 & 4 | code >> 1 & 2 | code >> 3 & 1


@kernel
def _lay_out(queries: Sequences, masked: Array, strands: Array, letters: Array, flags: Array) -> None:
    to = 0
    for number in range(len(queries.starts) - 1):
        start = queries.starts[number]
        length = queries.starts[number + 1] - queries.starts[number] - 1
        for strand in strands:
            _copy(queries.letters[start : start + length], letters[to:], strand)
            if strand < 0:
                _complement(letters[to : to + length])
            if len(flags):
                _copy(masked[start : start + length].view(np.uint8), flags[to:].view(np.uint8), strand)
            to += length + 1
