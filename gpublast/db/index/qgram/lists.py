"""What both halves of the q-gram index need in a join."""

from collections.abc import Iterable

import numpy as np

from gpublast.db.hdf5.volume import CheckedArray
from gpublast.kernels.cpu.util.bitstream import SLACK
from gpublast.kernels.layout import Array


def at_most(most: float, parts: Iterable[Array]) -> Array | None:
    """Join the rows of each part, or give up and return None as soon as there are more than so many."""
    kept = []
    count = 0
    for rows in parts:
        if (count := count + len(rows)) > most:
            return None
        kept.append(rows)
    return np.concatenate(kept)


def fetch_lists(
    lists: CheckedArray, starts: Array, stops: Array, buffer: Array, used: int
) -> tuple[Array, Array, Array, int]:
    """Return a stream that holds these ranges of bits, their bounds in it, and the buffer's bytes that are then used.

    A few buckets are copied into the buffer. If they do not fit, the stream is the mapped array, and no byte is used.
    """
    firsts = starts >> 3
    ends = stops + 7 >> 3
    if (copied := lists.copy_ranges(firsts, ends, buffer[used:-SLACK])) is None:
        return lists.ranges(firsts, ends), starts, stops, 0
    moves = 8 * (used + copied[0] - firsts)
    stream = buffer.view()
    stream.flags.writeable = False
    return stream, starts + moves, stops + moves, used + copied[1]
