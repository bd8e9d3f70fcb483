"""Steps on the HSPs of one pair: a context and a subject. HSP arrays are sorted by pair, best HSP first."""

from typing import Any

from gpublast.kernels.jit import inline, kernel
from gpublast.kernels.layout import Array, Profile, Sequences

Hsp = Any  # one record of an HSP array


@inline
def pair_end(hsps: Array, start: int) -> int:
    end = start + 1
    while end < len(hsps) and hsps[end].context == hsps[start].context and hsps[end].subject == hsps[start].subject:
        end += 1
    return end


@inline
def frame_group_end(hsps: Array, start: int, frame_group: tuple[int, int]) -> int:
    """A frame group is so many neighbouring contexts with so many neighbouring subjects: the frames of a strand."""
    context = hsps[start].context // frame_group[0] * frame_group[0]
    subject = hsps[start].subject // frame_group[1] * frame_group[1]
    end = start + 1
    while (
        end < len(hsps)
        and hsps[end].context < context + frame_group[0]
        and subject <= hsps[end].subject < subject + frame_group[1]
    ):
        end += 1
    return end


@inline
def pair_of(hsp: Hsp, profile: Profile, subjects: Sequences) -> tuple[Array, Array]:
    """The rows of an HSP's context, and the letters of its subject."""
    rows = profile.rows[profile.starts[hsp.context] : profile.starts[hsp.context + 1] - 1]
    return rows, subjects.letters[subjects.starts[hsp.subject] : subjects.starts[hsp.subject + 1] - 1]


def longest_of_pairs(hsps: Array, profile: Profile, subjects: Sequences) -> tuple[int, int]:
    """The lengths of the longest context and the longest subject that have an HSP."""
    return _longest_of_pairs(hsps, profile.starts, subjects.starts)


@kernel
def _longest_of_pairs(hsps: Array, contexts: Array, subjects: Array) -> tuple[int, int]:
    query = subject = 0
    for number in range(len(hsps)):
        hsp = hsps[number]
        query = max(query, contexts[hsp.context + 1] - contexts[hsp.context])
        subject = max(subject, subjects[hsp.subject + 1] - subjects[hsp.subject])
    return query, subject


@inline
def holds(outer: Hsp, q: int, s: int) -> bool:
    return bool(outer.q_start <= q <= outer.q_end and outer.s_start <= s <= outer.s_end)


@inline
def lies_within(hsp: Hsp, outer: Hsp) -> bool:
    return holds(outer, hsp.q_start, hsp.s_start) and holds(outer, hsp.q_end, hsp.s_end)


@inline
def share_start(a: Hsp, b: Hsp) -> bool:
    return bool(a.q_start == b.q_start and a.s_start == b.s_start)


@inline
def share_end(a: Hsp, b: Hsp) -> bool:
    return bool(a.q_end == b.q_end and a.s_end == b.s_end)
