"""BLAST+'s rules for score-only gapped extension on a CUDA device. kernels/common/gapped.py has them.

Layout      The work goes in rounds. A thread takes a family as far as its extensions allow, and asks for more, which
            kernels/cuda/xdrop.py then makes. It asks for several times as many as it has used, so that a large family
            takes few rounds, and little is wasted on seeds that turn out to lie within a hit.
Result      Exact. A family's hits are neighbours in the output, and in the order in which they were kept.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.containment import Covers, is_covered
from gpublast.kernels.common.gapped import (
    SETTLED,
    STRONG,
    UNFINISHED,
    Family,
    GappedRules,
    aim_halves,
    is_extended,
    judge_seeds,
    open_family,
)
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import HIT, Array, Profile, Sequences

GAPPED_COLUMNS = 9  # of a row of the output: the first fields of HIT
# numba would take a record with HIT's first fields for a kind of HIT, so these are in another order.
BOX = np.dtype(HIT.descr[:GAPPED_COLUMNS][::-1])
_WEAK_AHEAD = 16  # weak seeds seldom lie within each other's hits, and soon die
_MOST_AHEAD = 1 << 13


class Room(NamedTuple):
    """Each array has rows for every seed. A family uses those of its own seeds."""

    seeds: Array  # BOX
    halves: Array  # EXTENSION [seed, 2]
    families: Array  # FAMILY; one that has no seeds left to judge has `next` at its `end`
    kept: Array  # BOX
    covers: Array
    slots: Array  # two for each seed
    states: Array  # of the covers


def seed_order(frames: int) -> Array:
    """The keys that sort ungapped hits by family, best first, as kernels/cuda/sort.py takes them."""
    names = list(HIT.names or ())
    keys = {"subject": 1, "score": -1, "s_start": 1, "s_end": -1, "q_start": 1, "q_end": -1, "context": 1}
    return np.array([(names.index(name), way) for name, way in [("context", frames), *keys.items()]], np.int32)


@inline
def aim_seeds(number: int, rows: Array, profile: Profile, subjects: Sequences, room: Room) -> None:
    """`rows` has the sorted ungapped hits."""
    row, seed = rows[number], room.seeds[number]
    seed.context, seed.subject, seed.score = row[0], row[1], row[2]
    seed.q_start, seed.q_end, seed.s_start, seed.s_end = row[3], row[4], row[5], row[6]
    aim_halves(seed, profile, subjects, False, room.halves[number])


@inline
def _starts_family(seeds: Array, number: int, frames: int) -> bool:
    if number == 0:
        return True
    seed, before = seeds[number], seeds[number - 1]
    return bool(seed.subject != before.subject or seed.context // frames != before.context // frames)


@inline
def _ask(family: Family, room: Room, covers: Covers, wanted: Array, count: Array) -> None:
    """Append the next seeds that lack an extension in the family's mode, and mark their halves as unfinished."""
    is_weak = room.seeds[family.next].score < STRONG
    ahead = min((family.extensions + 1) * (_WEAK_AHEAD if is_weak else 1), _MOST_AHEAD)
    for number in range(family.next, min(family.next + ahead, family.end)):
        is_lacking = False
        if not is_covered(covers, room.seeds[number]):
            for side in range(2):
                half = room.halves[number, side]
                if not is_extended(half, family):
                    half.is_restricted, half.score, is_lacking = family.is_restricted, UNFINISHED, True
        if is_lacking:
            wanted[claim(count)] = number


@inline
def _hand_in(family: Family, kept: Array, hits: Array, totals: Array) -> None:
    claim(totals[1:], family.extensions)
    first = claim(totals, family.kept) if family.kept else 0
    for number in range(family.kept):
        hit, row = kept[number], hits[first + number]
        row[0], row[1], row[2] = hit.context, hit.subject, hit.score
        row[3], row[4], row[5], row[6] = hit.q_start, hit.q_end, hit.s_start, hit.s_end
        row[7], row[8] = hit.q_seed, hit.s_seed


@inline
def judge_families(
    number: int,
    room: Room,
    rules: GappedRules,
    is_first_round: bool,
    wanted: Array,
    count: Array,
    hits: Array,
    totals: Array,
) -> None:
    """One round, with a thread for each seed. `totals` counts the hits and the extensions of all rounds."""
    family = room.families[number]
    if is_first_round:
        family.next = family.end = 0
        if _starts_family(room.seeds, number, rules.frames):
            open_family(family, room.seeds, number, rules)
    if family.next == family.end:
        return
    covers = Covers(room.covers[number:], room.slots[2 * number :], room.states[number], 0)
    if judge_seeds(family, room.seeds, room.halves, rules, covers, room.kept[number:]) == SETTLED:
        _hand_in(family, room.kept[number:], hits, totals)
    else:
        _ask(family, room, covers, wanted, count)
