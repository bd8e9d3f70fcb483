"""The gapless scan on a CUDA device: which diagonals could hold an ungapped hit.

Recurrence  H = max(0, H + score) along one diagonal. A sentinel's score takes H to zero, and so does a report.
Layout      A thread takes one context against one offset of the slice, across the ends of subjects. Neighbouring
            threads take neighbouring offsets, so a warp reads 32 adjacent letters and one row of scores at each step.
Range       32 bits; H stays below the cutoff plus one score.
Result      A bound, and the same one as kernels/cpu/gapless.py: the diagonals whose best segment reaches the cutoff.
"""

from numpy import int32, uint32

from gpublast.kernels.common.append import claim
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import Array


@inline
def scan_diagonal(
    thread: int,
    rows: Array,
    starts: Array,
    scores: Array,
    cutoffs: Array,
    letters: Array,
    longest: int,
    cells: Array,
    count: Array,
) -> None:
    """Append (column, position) to `cells`. There are `len(letters) + longest` threads for each context."""
    context, offset = thread // (len(letters) + longest), thread % (len(letters) + longest) - longest
    column, position = starts[context] + max(0, -offset), max(0, offset)
    cutoff, h = cutoffs[context], int32(0)
    for step in range(min(starts[context + 1] - 1 - column, len(letters) - position)):
        h = max(int32(0), int32(h + scores[uint32(rows[uint32(column + step)]), letters[uint32(position + step)]]))
        if h >= cutoff:
            h, row = int32(0), claim(count)
            if row < len(cells):
                cells[row, 0], cells[row, 1] = column + step, position + step
