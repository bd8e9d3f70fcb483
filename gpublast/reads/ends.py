"""How much to cut from an end of each read, for a whole block at once. Exact.

Walk in from the end, adding up a gain for each quality, and stop when the sum falls below zero. The cut is at the
first place where the sum was highest. With the cutoff less the quality as the gain, this is the running sum of BWA
and cutadapt. With 1 for a quality up to the cutoff and a loss that ends the walk for any other, it is the threshold.

The reads that are still walking take the next window of steps together. Windows grow as the walks do, so the work
follows the letters that are cut, and not the longest read. Sums have 64 bits, and cannot overflow.
"""

import numpy as np

from gpublast.kernels.layout import Array

METHODS = ("sum", "threshold")
_FIRST_WINDOW = 8
_MOST_CELLS = 1 << 17  # of a window, over all the reads
_STOP = -(1 << 32)


def gains_for(method: str, cutoff: int, base: int) -> Array:
    """Of each byte."""
    shortfalls = cutoff - (np.arange(256) - base)
    return shortfalls if method == "sum" else np.where(shortfalls >= 0, 1, _STOP)


def cut_sizes(text: Array, firsts: Array, lengths: Array, direction: int, gains: Array) -> Array:
    """A read's walk starts at `text[first]`, and goes in the `direction` 1 or -1."""
    cuts, best, sums = np.zeros((3, len(firsts)), np.int64)
    walking, done = np.flatnonzero((gains[text[firsts]] >= 0) & (lengths > 0)), 0
    while len(walking):
        steps = np.arange(done, done + max(min(done + _FIRST_WINDOW, _MOST_CELLS // len(walking)), 1))
        window = gains.take(text.take(firsts[walking, None] + direction * steps, mode="clip"))
        window[:, 0] += sums[walking]
        window = window.cumsum(axis=1)
        has_stopped = np.logical_or.accumulate((window < 0) | (steps >= lengths[walking, None]), axis=1)
        window[has_stopped] = -1
        peaks = window.argmax(axis=1)
        heights = window[np.arange(len(walking)), peaks]
        is_higher = heights > best[walking]
        higher = walking[is_higher]
        cuts[higher], best[higher] = done + peaks[is_higher] + 1, heights[is_higher]
        sums[walking] = window[:, -1]
        walking, done = walking[~has_stopped[:, -1]], done + len(steps)
    return cuts
