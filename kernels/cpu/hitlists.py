"""Steps on the hits of one pair: a context and a subject. Hit arrays are sorted by pair, best hit first."""

from typing import Any

import numpy as np

from gpublast.kernels.jit import inline, kernel, step
from gpublast.kernels.layout import Array, Profile, Sequences

Hit = Any  # one record of a HIT array


@inline
def pair_end(hits: Array, start: int) -> int:
    end = start + 1
    while end < len(hits) and hits[end].context == hits[start].context and hits[end].subject == hits[start].subject:
        end += 1
    return end


def longest_of_pairs(hits: Array, profile: Profile, subjects: Sequences) -> tuple[int, int]:
    """The lengths of the longest context and the longest subject that have a hit."""
    query, subject = (
        int((starts[numbers + 1] - starts[numbers]).max(initial=0))
        for starts, numbers in ((profile.starts, hits["context"]), (subjects.starts, hits["subject"]))
    )
    return query, subject


@inline
def holds(outer: Hit, q: int, s: int) -> bool:
    return bool(outer.q_start <= q <= outer.q_end and outer.s_start <= s <= outer.s_end)


@step
def is_covered(hit: Hit, least_score: float, others: Array) -> bool:
    """Whether the hit lies within the rectangle of another that has at least this score."""
    for number in range(len(others)):
        other = others[number]
        if other.score >= least_score and holds(other, hit.q_start, hit.s_start) and holds(other, hit.q_end, hit.s_end):
            return True
    return False


@inline
def share_start(a: Hit, b: Hit) -> bool:
    return bool(a.q_start == b.q_start and a.s_start == b.s_start)


@inline
def share_end(a: Hit, b: Hit) -> bool:
    return bool(a.q_end == b.q_end and a.s_end == b.s_end)


@inline
def _outranks(a: Hit, b: Hit) -> bool:
    """The higher score wins, then the shorter hit."""
    if a.score != b.score:
        return bool(a.score > b.score)
    longer = (a.q_end - a.q_start) - (b.q_end - b.q_start)
    return bool(longer < 0 or (longer == 0 and a.s_end - a.s_start < b.s_end - b.s_start))


@step
def add_cover(hit: Hit, covers: Array, count: int) -> int:
    """Add a hit to those that spare later seeds their extension. Of hits that share an end, only the best does."""
    for at_start in (True, False):
        for number in range(count):
            if share_start(hit, covers[number]) if at_start else share_end(hit, covers[number]):
                if not _outranks(hit, covers[number]):
                    return count
                count -= 1
                covers[number] = covers[count]
                break
    covers[count] = hit
    return count + 1


def drop_covered(hits: Array) -> Array:
    """Remove the hits that lie within a better hit of their pair."""
    kept = np.empty_like(hits)
    return kept[: _drop_covered(hits, kept)]


@kernel
def _drop_covered(hits: Array, kept: Array) -> int:
    count = start = 0
    while start < len(hits):
        end, first = pair_end(hits, start), count
        for number in range(start, end):
            if not is_covered(hits[number], float(hits[number].score), kept[first:count]):
                kept[count] = hits[number]
                count += 1
        start = end
    return count
