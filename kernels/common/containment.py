"""Containment: an HSP that lies within a kept one of its pair, and scores no more, is not extended or reported.

Layout      A hash table by size and place. A container goes in once, under the least power of 8 that its lengths
            fit in, and the multiple of that power in which its start lies, counting query plus subject letters.
            So what contains a cell is in two slots for each power in use.
Result      Exact, in about constant time for an HSP, which matters for genomes and repeats.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.hsp_lists import Hsp, frame_group_end, lies_within, share_end, share_start
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import Array

_COUNT, _MASK, _POWERS = range(3)
_CONTAINING, _SAME_START, _SAME_END = range(3)
STATE = 3
COVER = np.dtype([(name, "i4") for name in ("score", "q_start", "q_end", "s_start", "s_end", "next")])
_NONE = -1


class Containment(NamedTuple):
    containers: Array
    slots: Array
    state: Array
    separation: int  # unless it is 0, an HSP is contained only if one of its ends is under so many diagonals away


def make_containment(most: int, separation: int = 0) -> Containment:
    return Containment(np.empty(most, COVER), np.empty(2 * most + 2, np.int32), np.empty(STATE, np.int64), separation)


@inline
def clear(containment: Containment, most: int) -> None:
    size = 1
    while size < most:
        size *= 2
    for slot in range(size):
        containment.slots[slot] = _NONE
    containment.state[_COUNT] = 0
    containment.state[_MASK] = size - 1
    containment.state[_POWERS] = 0


@inline
def _slot(containment: Containment, power: int, place: int) -> int:
    return int((place + 977 * power) & containment.state[_MASK])


@inline
def _is_near(container: Hsp, hsp: Hsp, separation: int) -> bool:
    at_start = abs(container.q_start - container.s_start - hsp.q_start + hsp.s_start)
    return bool(
        separation == 0 or min(at_start, abs(container.q_end - container.s_end - hsp.q_end + hsp.s_end)) < separation
    )


@step
def _find(containment: Containment, hsp: Hsp, relation: int) -> int:
    point = hsp.q_end + hsp.s_end if relation == _SAME_END else hsp.q_start + hsp.s_start
    power = 0
    while containment.state[_POWERS] >> power:
        for back in range(2 * (containment.state[_POWERS] >> power & 1)):
            number = containment.slots[_slot(containment, power, (point >> 3 * power) - back)]
            while number != _NONE:
                container = containment.containers[number]
                if relation == _CONTAINING:
                    if (
                        container.score >= hsp.score
                        and lies_within(hsp, container)
                        and _is_near(container, hsp, containment.separation)
                    ):
                        return int(number)
                elif share_start(hsp, container) if relation == _SAME_START else share_end(hsp, container):
                    return int(number)
                number = container.next
        power += 1
    return _NONE


@inline
def is_contained(containment: Containment, hsp: Hsp) -> bool:
    return bool(containment.state[_COUNT] > 0 and _find(containment, hsp, any_int(_CONTAINING)) != _NONE)


@inline
def _outranks(a: Hsp, b: Hsp) -> bool:
    """The higher score wins, then the shorter HSP."""
    if a.score != b.score:
        return bool(a.score > b.score)
    longer = (a.q_end - a.q_start) - (b.q_end - b.q_start)
    return bool(longer < 0 or (longer == 0 and a.s_end - a.s_start < b.s_end - b.s_start))


@step
def add_container(containment: Containment, hsp: Hsp) -> None:
    """Of HSPs that share an end, only the best is a container."""
    for relation in range(_SAME_START, _SAME_END + 1):
        number = _find(containment, hsp, relation)
        if number != _NONE:
            rival = containment.containers[number]
            if not _outranks(hsp, rival):
                return
            rival.q_start = rival.q_end = _NONE
    power = 2
    number = containment.state[_COUNT]
    while (hsp.q_end - hsp.q_start + hsp.s_end - hsp.s_start) >> 3 * power:
        power += 1
    container = containment.containers[number]
    slot = _slot(containment, power, (hsp.q_start + hsp.s_start) >> 3 * power)
    container.score = hsp.score
    container.q_start = hsp.q_start
    container.q_end = hsp.q_end
    container.s_start = hsp.s_start
    container.s_end = hsp.s_end
    container.next = containment.slots[slot]
    containment.slots[slot] = number
    containment.state[_COUNT] = number + 1
    containment.state[_POWERS] |= 1 << power


def drop_contained(hsps: Array, separation: int = 0, frame_group: tuple[int, int] = (1, 1)) -> Array:
    """Remove the HSPs that lie within a better HSP of their frame group. They are sorted by group, best first."""
    contexts, subjects = frame_group  # a plain tuple, so that the kernel is compiled once
    kept = np.empty_like(hsps)
    return kept[: _drop_contained(hsps, (contexts, subjects), make_containment(len(hsps), separation), kept)]


@kernel
def _drop_contained(hsps: Array, frame_group: tuple[int, int], containment: Containment, kept: Array) -> int:
    count = start = 0
    while start < len(hsps):
        end = frame_group_end(hsps, start, frame_group)
        clear(containment, end - start)
        for number in range(start, end):
            if not is_contained(containment, hsps[number]):
                add_container(containment, hsps[number])
                kept[count] = hsps[number]
                count += 1
        start = end
    return count
