"""Greedy extensions that need not be made again, since another subject had the same letters from the seed on.

Layout      A hash table by context, query letter, way and the subject's first letters. Each slot starts a chain of
            sides, the latest first. They are kept in a ring, so a chain may lead to one that has been replaced.
Result      Exact: a side is taken only after every letter that it depended on has been compared.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.cpu.extend.greedy_rows import Reach, matching_run
from gpublast.kernels.cpu.simd.bytes import load_eight
from gpublast.kernels.jit import inline, uint64
from gpublast.kernels.layout import Array

_MOST_SIDES = 1 << 12
_LEAST_SUBJECTS = 64
_HASHED = 64  # letters
_TRIED = 4  # sides of a chain
_MIXER = 0x9E3779B97F4A7C15
_SIDE = np.dtype(
    [
        *((name, "i4") for name in ("tag", "earlier")),
        *((name, "i8") for name in ("origin", "s", "room")),
        *((name, "i8") for name in ("score", "height", "width", "run_row", "run_column", "run", "seen")),
    ]
)


class KnownSides(NamedTuple):
    slots: Array
    sides: Array
    added: Array  # how many ever were


class Start(NamedTuple):
    """Where a side starts."""

    origin: int  # the query letter among all the contexts', counted from 1, times the way
    s: int  # the letter among all the subjects'
    room: int  # the letters that its subject has from there on


def make_known_sides(seeds: int, subjects: int) -> KnownSides:
    """With few subjects it has no room, since looking would cost more than it saves."""
    size = min(1 << seeds.bit_length(), _MOST_SIDES) if subjects >= _LEAST_SUBJECTS else 0
    return KnownSides(np.zeros(2 * size, np.int32), np.zeros(size, _SIDE), np.zeros(1, np.int64))


@inline
def tag_of(start: Start, letters: Array) -> int:
    """A hash of 31 bits."""
    mixed = uint64(start.origin) * uint64(_MIXER)
    for at in range(0, min(start.room, _HASHED) - 7, 8):
        eight = load_eight(letters, start.s + at if start.origin > 0 else start.s - at - 7)
        mixed = (mixed ^ mixed >> uint64(32) ^ eight) * uint64(_MIXER)
    return int(np.int64(mixed >> uint64(33)))


@inline
def recall(known: KnownSides, tag: int, start: Start, letters: Array) -> Reach:
    """The side from this start. If it is not known, the result has seen no letter."""
    number = known.slots[uint64(tag & len(known.slots) - 1)]
    for _ in range(_TRIED):
        side = known.sides[uint64(number)]
        if side.tag != tag or side.origin != start.origin:
            break
        size = min(side.seen, side.room)
        way = 1 if start.origin > 0 else -1
        if size == min(side.seen, start.room) and matching_run(letters, side.s, letters, start.s, way, size) == size:
            return Reach(side.score, side.height, side.width, side.run_row, side.run_column, side.run, 0, side.seen)
        number = side.earlier
    return Reach(0, 0, 0, 0, 0, 0, 0, 0)


@inline
def remember(known: KnownSides, tag: int, start: Start, reach: Reach) -> None:
    slot = uint64(tag & len(known.slots) - 1)
    number = known.added[0] & len(known.sides) - 1
    known.added[0] += 1
    side = known.sides[uint64(number)]
    side.tag = tag
    side.earlier = known.slots[slot]
    known.slots[slot] = number
    side.origin, side.s, side.room = start
    side.score, side.height, side.width, side.run_row, side.run_column, side.run, _, side.seen = reach
