"""The hits of one pair that spare later ones their extension: those that lie within them and score no more.

Layout      A hash table by size and place. A cover goes in once, under the least power of 8 that its two lengths
            fit in, and the multiple of that power in which its start lies, counting query plus subject letters.
            So what covers a cell is in two slots for each power in use.
Result      Exact, in about constant time for a hit, which matters for genomes and repeats.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.hsp_lists import Hit, lies_within, pair_end, share_end, share_start
from gpublast.kernels.jit import any_int, inline, kernel, step
from gpublast.kernels.layout import Array

_COUNT, _MASK, _POWERS = range(3)
_COVERING, _SAME_START, _SAME_END = range(3)
STATE = 3
COVER = np.dtype([(name, "i4") for name in ("score", "q_start", "q_end", "s_start", "s_end", "next")])
_NONE = -1


class Covers(NamedTuple):
    covers: Array
    slots: Array
    state: Array
    separation: int  # unless it is 0, a hit is covered only if one of its ends is under so many diagonals away


def make_covers(most: int, separation: int = 0) -> Covers:
    return Covers(np.empty(most, COVER), np.empty(2 * most + 2, np.int32), np.empty(STATE, np.int64), separation)


@inline
def clear(covers: Covers, most: int) -> None:
    size = 1
    while size < most:
        size *= 2
    for slot in range(size):
        covers.slots[slot] = _NONE
    covers.state[_COUNT], covers.state[_MASK], covers.state[_POWERS] = 0, size - 1, 0


@inline
def _slot(covers: Covers, power: int, place: int) -> int:
    return int((place + 977 * power) & covers.state[_MASK])


@inline
def _is_near(cover: Hit, hit: Hit, separation: int) -> bool:
    at_start = abs(cover.q_start - cover.s_start - hit.q_start + hit.s_start)
    return bool(separation == 0 or min(at_start, abs(cover.q_end - cover.s_end - hit.q_end + hit.s_end)) < separation)


@step
def _find(covers: Covers, hit: Hit, relation: int) -> int:
    point = hit.q_end + hit.s_end if relation == _SAME_END else hit.q_start + hit.s_start
    power = 0
    while covers.state[_POWERS] >> power:
        for back in range(2 * (covers.state[_POWERS] >> power & 1)):
            number = covers.slots[_slot(covers, power, (point >> 3 * power) - back)]
            while number != _NONE:
                cover = covers.covers[number]
                if relation == _COVERING:
                    if cover.score >= hit.score and lies_within(hit, cover) and _is_near(cover, hit, covers.separation):
                        return int(number)
                elif share_start(hit, cover) if relation == _SAME_START else share_end(hit, cover):
                    return int(number)
                number = cover.next
        power += 1
    return _NONE


@inline
def is_covered(covers: Covers, hit: Hit) -> bool:
    return bool(covers.state[_COUNT] > 0 and _find(covers, hit, any_int(_COVERING)) != _NONE)


@inline
def _outranks(a: Hit, b: Hit) -> bool:
    """The higher score wins, then the shorter hit."""
    if a.score != b.score:
        return bool(a.score > b.score)
    longer = (a.q_end - a.q_start) - (b.q_end - b.q_start)
    return bool(longer < 0 or (longer == 0 and a.s_end - a.s_start < b.s_end - b.s_start))


@step
def add_cover(covers: Covers, hit: Hit) -> None:
    """Of hits that share an end, only the best is a cover."""
    for relation in range(_SAME_START, _SAME_END + 1):
        number = _find(covers, hit, relation)
        if number != _NONE:
            rival = covers.covers[number]
            if not _outranks(hit, rival):
                return
            rival.q_start = rival.q_end = _NONE
    power, number = 2, covers.state[_COUNT]
    while (hit.q_end - hit.q_start + hit.s_end - hit.s_start) >> 3 * power:
        power += 1
    cover, slot = covers.covers[number], _slot(covers, power, (hit.q_start + hit.s_start) >> 3 * power)
    cover.score, cover.q_start, cover.q_end = hit.score, hit.q_start, hit.q_end
    cover.s_start, cover.s_end, cover.next = hit.s_start, hit.s_end, covers.slots[slot]
    covers.slots[slot], covers.state[_COUNT] = number, number + 1
    covers.state[_POWERS] |= 1 << power


def drop_covered(hits: Array, separation: int = 0) -> Array:
    """Remove the hits that lie within a better hit of their pair."""
    kept = np.empty_like(hits)
    return kept[: _drop_covered(hits, make_covers(len(hits), separation), kept)]


@kernel
def _drop_covered(hits: Array, covers: Covers, kept: Array) -> int:
    count = start = 0
    while start < len(hits):
        end = pair_end(hits, start)
        clear(covers, end - start)
        for number in range(start, end):
            if not is_covered(covers, hits[number]):
                add_cover(covers, hits[number])
                kept[count] = hits[number]
                count += 1
        start = end
    return count
