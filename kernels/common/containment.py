"""The HSPs of one pair that spare later ones their extension: those that lie within them and score no more.

Layout      A hash table by size and place. A cover goes in once, under the least power of 8 that its two lengths
            fit in, and the multiple of that power in which its start lies, counting query plus subject letters.
            So what covers a cell is in two slots for each power in use.
Result      Exact, in about constant time for an HSP, which matters for genomes and repeats.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.hsp_lists import Hsp, lies_within, pair_end, share_end, share_start
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import Array

_COUNT, _MASK, _POWERS = range(3)
_COVERING, _SAME_START, _SAME_END = range(3)
STATE = 3
COVER = np.dtype([(name, "i4") for name in ("score", "q_start", "q_end", "s_start", "s_end", "next")])
_NONE = -1


class Containment(NamedTuple):
    containment: Array
    slots: Array
    state: Array
    separation: int  # unless it is 0, an HSP is covered only if one of its ends is under so many diagonals away


def make_containment(most: int, separation: int = 0) -> Containment:
    return Containment(np.empty(most, COVER), np.empty(2 * most + 2, np.int32), np.empty(STATE, np.int64), separation)


@inline
def clear(containment: Containment, most: int) -> None:
    size = 1
    while size < most:
        size *= 2
    for slot in range(size):
        containment.slots[slot] = _NONE
    containment.state[_COUNT], containment.state[_MASK], containment.state[_POWERS] = 0, size - 1, 0


@inline
def _slot(containment: Containment, power: int, place: int) -> int:
    return int((place + 977 * power) & containment.state[_MASK])


@inline
def _is_near(cover: Hsp, hsp: Hsp, separation: int) -> bool:
    at_start = abs(cover.q_start - cover.s_start - hsp.q_start + hsp.s_start)
    return bool(separation == 0 or min(at_start, abs(cover.q_end - cover.s_end - hsp.q_end + hsp.s_end)) < separation)


@step
def _find(containment: Containment, hsp: Hsp, relation: int) -> int:
    point = hsp.q_end + hsp.s_end if relation == _SAME_END else hsp.q_start + hsp.s_start
    power = 0
    while containment.state[_POWERS] >> power:
        for back in range(2 * (containment.state[_POWERS] >> power & 1)):
            number = containment.slots[_slot(containment, power, (point >> 3 * power) - back)]
            while number != _NONE:
                cover = containment.containment[number]
                if relation == _COVERING:
                    if (
                        cover.score >= hsp.score
                        and lies_within(hsp, cover)
                        and _is_near(cover, hsp, containment.separation)
                    ):
                        return int(number)
                elif share_start(hsp, cover) if relation == _SAME_START else share_end(hsp, cover):
                    return int(number)
                number = cover.next
        power += 1
    return _NONE


@inline
def is_contained(containment: Containment, hsp: Hsp) -> bool:
    return bool(containment.state[_COUNT] > 0 and _find(containment, hsp, any_int(_COVERING)) != _NONE)


@inline
def _outranks(a: Hsp, b: Hsp) -> bool:
    """The higher score wins, then the shorter HSP."""
    if a.score != b.score:
        return bool(a.score > b.score)
    longer = (a.q_end - a.q_start) - (b.q_end - b.q_start)
    return bool(longer < 0 or (longer == 0 and a.s_end - a.s_start < b.s_end - b.s_start))


@step
def add_container(containment: Containment, hsp: Hsp) -> None:
    """Of HSPs that share an end, only the best is a cover."""
    for relation in range(_SAME_START, _SAME_END + 1):
        number = _find(containment, hsp, relation)
        if number != _NONE:
            rival = containment.containment[number]
            if not _outranks(hsp, rival):
                return
            rival.q_start = rival.q_end = _NONE
    power, number = 2, containment.state[_COUNT]
    while (hsp.q_end - hsp.q_start + hsp.s_end - hsp.s_start) >> 3 * power:
        power += 1
    cover, slot = containment.containment[number], _slot(containment, power, (hsp.q_start + hsp.s_start) >> 3 * power)
    cover.score, cover.q_start, cover.q_end = hsp.score, hsp.q_start, hsp.q_end
    cover.s_start, cover.s_end, cover.next = hsp.s_start, hsp.s_end, containment.slots[slot]
    containment.slots[slot], containment.state[_COUNT] = number, number + 1
    containment.state[_POWERS] |= 1 << power


def drop_contained(hsps: Array, separation: int = 0) -> Array:
    """Remove the HSPs that lie within a better HSP of their pair."""
    kept = np.empty_like(hsps)
    return kept[: _drop_covered(hsps, make_containment(len(hsps), separation), kept)]


@kernel
def _drop_covered(hsps: Array, containment: Containment, kept: Array) -> int:
    count = start = 0
    while start < len(hsps):
        end = pair_end(hsps, start)
        clear(containment, end - start)
        for number in range(start, end):
            if not is_contained(containment, hsps[number]):
                add_container(containment, hsps[number])
                kept[count] = hsps[number]
                count += 1
        start = end
    return count
