"""Among the HSPs of a pair that start, or end, in one cell, find the best.

Recurrence  The higher score wins, then the later other end in the query, then in the subject, then the earlier HSP.
Layout      An open hash table of the best HSP so far for each pair and cell. The HSPs may be in any order.
Range       Under 2^31 HSPs.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.common.hsp_lists import Hsp, share_end, share_start
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array

_GOLDEN = uint64(0x9E3779B97F4A7C15)


def best_sharing(hsps: Array, end: str) -> Array:
    """For each HSP, the place of the best with the same "start" or "end", which may be its own."""
    bits = (3 * len(hsps) + 1).bit_length()
    places = np.empty(len(hsps), np.int64)
    _best_sharing(hsps, end == "start", np.full(1 << bits, -1, np.int32), 64 - bits, places)
    return places


@inline
def _rank(hsp: Hsp, is_start: bool) -> tuple[int, int, int]:
    return (hsp.score, hsp.q_end, hsp.s_end) if is_start else (hsp.score, hsp.q_start, hsp.s_start)


@inline
def _share(a: Hsp, b: Hsp, is_start: bool) -> bool:
    return bool(
        a.context == b.context and a.subject == b.subject and (share_start(a, b) if is_start else share_end(a, b))
    )


@kernel
def _best_sharing(hsps: Array, is_start: bool, table: Array, shift: int, places: Array) -> None:
    for number in range(len(hsps)):
        hsp = hsps[number]
        q, s = (hsp.q_start, hsp.s_start) if is_start else (hsp.q_end, hsp.s_end)
        mixed = uint64(hsp.context << 32 | hsp.subject) * _GOLDEN
        slot = (mixed ^ mixed >> uint64(32) ^ uint64(q << 32 | s)) * _GOLDEN >> uint64(shift)
        while table[slot] >= 0 and not _share(hsp, hsps[uint64(table[slot])], is_start):
            slot = (slot + uint64(1)) & uint64(len(table) - 1)
        if table[slot] < 0 or _rank(hsp, is_start) > _rank(hsps[uint64(table[slot])], is_start):
            table[slot] = number
        places[number] = slot
    for number in range(len(hsps)):
        places[number] = table[uint64(places[number])]
