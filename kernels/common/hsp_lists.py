"""Steps on the hits of one pair: a context and a subject. Hit arrays are sorted by pair, best hit first."""

from typing import Any

from gpublast.kernels.jit import inline
from gpublast.kernels.layout import Array, Profile, Sequences

Hit = Any  # one record of a HIT array


@inline
def pair_end(hits: Array, start: int) -> int:
    end = start + 1
    while end < len(hits) and hits[end].context == hits[start].context and hits[end].subject == hits[start].subject:
        end += 1
    return end


@inline
def family_end(hits: Array, start: int, kin: tuple[int, int]) -> int:
    """A family is so many neighbouring contexts with so many neighbouring subjects: the frames of a strand."""
    context, subject, end = hits[start].context // kin[0] * kin[0], hits[start].subject // kin[1] * kin[1], start + 1
    while end < len(hits) and hits[end].context < context + kin[0] and subject <= hits[end].subject < subject + kin[1]:
        end += 1
    return end


@inline
def pair_of(hit: Hit, profile: Profile, subjects: Sequences) -> tuple[Array, Array]:
    """The rows of a hit's context, and the letters of its subject."""
    rows = profile.rows[profile.starts[hit.context] : profile.starts[hit.context + 1] - 1]
    return rows, subjects.letters[subjects.starts[hit.subject] : subjects.starts[hit.subject + 1] - 1]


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


@inline
def lies_within(hit: Hit, outer: Hit) -> bool:
    return holds(outer, hit.q_start, hit.s_start) and holds(outer, hit.q_end, hit.s_end)


@inline
def share_start(a: Hit, b: Hit) -> bool:
    return bool(a.q_start == b.q_start and a.s_start == b.s_start)


@inline
def share_end(a: Hit, b: Hit) -> bool:
    return bool(a.q_end == b.q_end and a.s_end == b.s_end)
