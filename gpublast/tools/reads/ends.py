"""How much to cut from an end of each read, for a whole block at once. Exact.

Walk in from the end, adding up the cutoff less each quality, and stop at the line break or when the sum falls below
zero. The cut is at the first place where the sum was highest: the running sum of BWA and cutadapt. The threshold is the
same walk with a gain of 1 for each base, which stops at the first quality above the cutoff.

The reads that are still walking take the next window of steps together, with a row for each step, so that every
operation runs along a row. Windows grow as the walks do, so the work follows the letters that are cut. A window's own
sums, with the step in their low bits, take under 29 bits. The sums between windows have 64.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpublast.kernels.layout import Array

METHODS = ("sum", "threshold")
_FIRST_WINDOW = 8
_WIDEST_WINDOW = 1024
_MOST_CELLS = 1 << 16  # of a window, over all the reads


def cut_sizes(text: Array, firsts: Array, direction: int, cutoff: int, method: str) -> Array:
    """A read's walk starts at `text[first]`, and goes in the `direction` 1 or -1. The `cutoff` is a byte."""
    cuts, best, sums = np.zeros((3, len(firsts)), np.int64)
    walking = np.flatnonzero(text.take(firsts) <= cutoff)
    done = 0
    if not len(walking):
        return cuts
    margin = np.zeros(_WIDEST_WINDOW, np.uint8)
    windows = sliding_window_view(np.concatenate([margin, text, margin]), _WIDEST_WINDOW)
    while len(walking):
        width = max(min(3 * done + _FIRST_WINDOW, _WIDEST_WINDOW, _MOST_CELLS // len(walking)), 1)
        starts = firsts[walking] + _WIDEST_WINDOW + (done if direction > 0 else 1 - done - width)
        marks = windows[starts, :width].T[::direction].copy()
        before = sums[walking]
        if method == "sum":
            gains = _running(np.add, np.subtract(cutoff, marks, dtype=np.int32))
            is_over = gains < np.maximum(-before, -(1 << 30)).astype(np.int32)
        else:
            gains = np.arange(1, width + 1, dtype=np.int32)[:, None]
            is_over = marks > cutoff
        has_stopped = _running(np.logical_or, is_over | (marks == ord("\n")))
        keys = gains * _WIDEST_WINDOW + np.arange(width - 1, -1, -1, dtype=np.int32)[:, None]
        peaks = (keys * ~has_stopped).max(axis=0)  # 0 is no higher than the sum before the window, so it is harmless
        heights = before + peaks // _WIDEST_WINDOW
        is_higher = heights > best[walking]
        higher = walking[is_higher]
        cuts[higher], best[higher] = done + width - peaks[is_higher] % _WIDEST_WINDOW, heights[is_higher]
        sums[walking] = before + gains[-1]
        walking = walking[~has_stopped[-1]]
        done = done + width
    return cuts


def _running(operation: np.ufunc, rows: Array) -> Array:
    """`operation.accumulate(rows)`, by doubling, which NumPy vectorises."""
    for power in range((len(rows) - 1).bit_length()):
        rows[1 << power :] = operation(rows[1 << power :], rows[: -(1 << power)])
    return rows
