"""Lay DNA queries out as contexts: each on its plus strand, its minus strand, or both. Exact."""

import numpy as np

from gpublast.kernels.jit import kernel, uint64
from gpublast.kernels.layout import COMPLEMENTS, Array, Sequences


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


@kernel
def _lay_out(queries: Sequences, masked: Array, strands: Array, letters: Array, flags: Array) -> None:
    to = 0
    for number in range(len(queries.starts) - 1):
        start = queries.starts[number]
        length = queries.starts[number + 1] - queries.starts[number] - 1
        for strand in strands:
            for at in range(length):
                source = uint64(start + (at if strand > 0 else length - 1 - at))
                letters[uint64(to + at)] = (
                    queries.letters[source] if strand > 0 else COMPLEMENTS[queries.letters[source]]
                )
                if len(flags):
                    flags[uint64(to + at)] = masked[source]
            to += length + 1
