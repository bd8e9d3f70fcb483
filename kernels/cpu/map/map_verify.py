"""Check sorted candidates against the text, and keep the placements within K errors.

Recurrence  With edits, each start within K of a candidate is tried. F[d][k] is the most letters of the read that d
            edits can align with k more letters of the text: the largest of F[d-1][k] + 1, F[d-1][k-1] and
            F[d-1][k+1] + 1, kept within the read and the stretch, and then moved on while letters match. A range of
            the text is d edits away if d is the first for which F[d][k] is the whole read.
Layout      Each row of F has a spare cell at both ends. map_layout.py packs candidates and placements.
Range       K is at most 3, and a call has under 2^17 reads. Placements that do not fit are counted, and it runs again.
Result      Exact.
"""

import numpy as np

from gpublast.kernels.common.bits import owner
from gpublast.kernels.cpu.map.map_layout import (
    BIAS,
    MOST_ERRORS,
    POSITION_BITS,
    POSITION_MASK,
    READ_SHIFT,
    Reads,
    Reference,
    differs,
    pack,
    strand_of,
    unpack,
)
from gpublast.kernels.jit import any_int, inline, kernel
from gpublast.kernels.layout import Array

_MIDDLE = MOST_ERRORS + 1
_UNREACHED = -9
_OPEN, _KEPT, _BEATEN = range(3)


def verify(reference: Reference, reads: Reads, candidates: Array, most: int, has_gaps: bool) -> Array:
    """The placements, in order of read, strand and start."""
    reach = np.empty((MOST_ERRORS + 1, 2 * _MIDDLE + 1), np.int64)
    capacity = len(candidates) * (1 + has_gaps)
    while True:
        placements = np.empty(capacity, np.int64)
        count = _verify(reference, reads, candidates, most, has_gaps, reach, placements)
        if count <= capacity:
            break
        capacity = count
    if has_gaps:
        count = _drop_overlaps(reads, placements[:count], most, np.zeros(count, np.uint8))
    return placements[:count]


@inline
def _mismatches(codes: Array, words: Array, start: int, most: int) -> int:
    errors = 0
    for at in range(len(codes)):
        errors += differs(codes, at, words, start + at)
        if errors > most:
            break
    return errors


@inline
def _fill(codes: Array, words: Array, start: int, room: int, most: int, reach: Array) -> None:
    for errors in range(most + 1):
        for cell in range(reach.shape[1]):
            reach[errors, cell] = _UNREACHED
        for excess in range(-errors, errors + 1):
            cell = _MIDDLE + excess
            at = 0
            end = min(len(codes), room - excess)
            if errors:
                at = max(reach[errors - 1, cell] + 1, reach[errors - 1, cell - 1], reach[errors - 1, cell + 1] + 1)
            at = min(at, end)
            if at >= max(0, -excess):
                while at < end and not differs(codes, at, words, start + at + excess):
                    at += 1
                reach[errors, cell] = at


@kernel
def _verify(
    reference: Reference, reads: Reads, candidates: Array, most: int, has_gaps: bool, reach: Array, placements: Array
) -> int:
    count = 0
    slack = most * has_gaps
    previous = -1
    untried = 0
    for candidate in candidates:
        read = candidate >> POSITION_BITS + 1
        strand = candidate >> POSITION_BITS & 1
        codes = reads.codes[strand_of(reads, read, strand)]
        near = (candidate & POSITION_MASK) - BIAS
        first = max(near - slack, untried if candidate >> POSITION_BITS == previous else 0)
        previous = candidate >> POSITION_BITS
        untried = max(near + slack + 1, 0)
        for start in range(first, untried):
            stretch = owner(reference.stretch_starts, start)
            room = reference.stretch_ends[stretch] - start
            if start < reference.stretch_starts[stretch] or room < len(codes) - slack:
                continue
            if not has_gaps:
                errors = _mismatches(codes, reference.words, start, most)
                if errors <= most:
                    placements[count] = pack(read, errors, start, strand, any_int(0))
                    count += 1
                continue
            _fill(codes, reference.words, start, room, most, reach)
            fewest = most  # a longer range with more errors than a shorter one could never be kept
            for excess in range(-most, most + 1):
                for errors in range(abs(excess), fewest + 1):
                    if reach[errors, _MIDDLE + excess] == len(codes):
                        if count < len(placements):
                            placements[count] = pack(read, errors, start, strand, excess)
                        count += 1
                        fewest = errors
                        break
    return count


@inline
def _strand_key(placement: int) -> int:
    return placement >> READ_SHIFT << 1 | placement >> 3 & 1


@kernel
def _drop_overlaps(reads: Reads, placements: Array, most: int, states: Array) -> int:
    """Take them by errors, then nearness to the read's length, start and end. Each beats those that it overlaps."""
    for rank in range((most + 1) * (most + 1)):
        for number in range(len(placements)):
            read, errors, start, _, excess = unpack(placements[number])
            if states[number] != _OPEN or errors * (most + 1) + abs(excess) != rank:
                continue
            length = reads.starts[read + 1] - reads.starts[read]
            key = _strand_key(placements[number])
            for direction in (-1, 1):
                other = number + direction
                while 0 <= other < len(placements) and _strand_key(placements[other]) == key:
                    _, _, its_start, _, its_excess = unpack(placements[other])
                    if not start - length - most < its_start < start + length + excess:
                        break
                    if its_start + length + its_excess > start:
                        states[other] = _BEATEN
                    other += direction
            states[number] = _KEPT
    count = 0
    for number in range(len(placements)):
        placements[count] = placements[number]
        count += states[number] == _KEPT
    return count
