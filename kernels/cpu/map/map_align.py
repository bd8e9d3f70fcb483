"""The columns of a placement whose range and errors are known.

Recurrence  D[i][j], the edits between i letters of the read and j of the range, is the least of D[i-1][j-1] plus a
            mismatch, D[i-1][j] + 1 and D[i][j-1] + 1.
Layout      Only the band |j - i| <= errors is filled: row i holds it around its middle cell.
Range       int32. A cell outside the band is 2^20, and a read has at most 10,000 letters, so nothing overflows.
Result      Exact. The path is traced from the end, and prefers a pair of letters, then an insertion, so gaps lie to
            the left.
"""

import numpy as np

from gpublast.kernels.cpu.map.map_layout import MOST_ERRORS, differs
from gpublast.kernels.jit import step, uint64
from gpublast.kernels.layout import MATCH, QUERY_GAP, SUBJECT_GAP, Array

_MIDDLE = MOST_ERRORS + 1
_FAR = 1 << 20


def make_scratch(longest: int) -> tuple[Array, Array]:
    return np.empty((longest + 1, 2 * _MIDDLE + 1), np.int32), np.empty(longest + MOST_ERRORS, np.uint8)


@step
def align(codes: Array, words: Array, start: int, excess: int, errors: int, scratch: tuple[Array, Array]) -> slice:
    """Where the columns are in `scratch[1]`. If the errors can all be mismatches, they are."""
    band, script = scratch
    length = len(codes)
    mismatches = 0
    if excess == 0:
        for at in range(length):
            mismatches = mismatches + differs(codes, at, words, start + at)
            script[uint64(at)] = MATCH
        if mismatches == errors:
            return slice(0, length)
    for i in range(length + 1):
        band[i, _MIDDLE - errors - 1] = band[i, _MIDDLE + errors + 1] = _FAR
        for cell in range(_MIDDLE - errors, _MIDDLE + errors + 1):
            j = i + cell - _MIDDLE
            if not 0 <= j <= length + excess:
                band[i, cell] = _FAR
            elif i == 0 or j == 0:
                band[i, cell] = i + j
            else:
                paired = band[i - 1, cell] + differs(codes, i - 1, words, start + j - 1)
                band[i, cell] = min(paired, band[i - 1, cell + 1] + 1, band[i, cell - 1] + 1)
    i = length
    j = length + excess
    at = len(script)
    while i or j:
        cell = _MIDDLE + j - i
        at -= 1
        if i and j and band[i, cell] == band[i - 1, cell] + differs(codes, i - 1, words, start + j - 1):
            script[at] = MATCH
            i -= 1
            j -= 1
        elif i and band[i, cell] == band[i - 1, cell + 1] + 1:
            script[at] = SUBJECT_GAP
            i -= 1
        else:
            script[at] = QUERY_GAP
            j -= 1
    return slice(at, len(script))
