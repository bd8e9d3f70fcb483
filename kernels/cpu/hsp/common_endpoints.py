"""Among the hits of a pair that start, or end, in one cell, find the best.

Recurrence  The higher score wins, then the later other end in the query, then in the subject, then the earlier hit.
Layout      An open hash table of the best hit so far for each pair and cell. The hits may be in any order.
Range       Under 2^31 hits.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.common.hsp_lists import Hit, share_end, share_start
from gpublast.kernels.jit import inline, kernel, uint64
from gpublast.kernels.layout import Array

_GOLDEN = uint64(0x9E3779B97F4A7C15)


def best_sharing(hits: Array, end: str) -> Array:
    """For each hit, the place of the best with the same "start" or "end", which may be its own."""
    bits, places = (3 * len(hits) + 1).bit_length(), np.empty(len(hits), np.int64)
    _best_sharing(hits, end == "start", np.full(1 << bits, -1, np.int32), 64 - bits, places)
    return places


@inline
def _rank(hit: Hit, is_start: bool) -> tuple[int, int, int]:
    return (hit.score, hit.q_end, hit.s_end) if is_start else (hit.score, hit.q_start, hit.s_start)


@inline
def _share(a: Hit, b: Hit, is_start: bool) -> bool:
    return bool(
        a.context == b.context and a.subject == b.subject and (share_start(a, b) if is_start else share_end(a, b))
    )


@kernel
def _best_sharing(hits: Array, is_start: bool, table: Array, shift: int, places: Array) -> None:
    for number in range(len(hits)):
        hit = hits[number]
        q, s = (hit.q_start, hit.s_start) if is_start else (hit.q_end, hit.s_end)
        mixed = uint64(hit.context << 32 | hit.subject) * _GOLDEN
        slot = (mixed ^ mixed >> uint64(32) ^ uint64(q << 32 | s)) * _GOLDEN >> uint64(shift)
        while table[slot] >= 0 and not _share(hit, hits[uint64(table[slot])], is_start):
            slot = (slot + uint64(1)) & uint64(len(table) - 1)
        if table[slot] < 0 or _rank(hit, is_start) > _rank(hits[uint64(table[slot])], is_start):
            table[slot] = number
        places[number] = slot
    for number in range(len(hits)):
        places[number] = table[uint64(places[number])]
