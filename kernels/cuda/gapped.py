"""BLAST+'s rules for score-only gapped extension on a CUDA device. kernels/common/gapped.py has them.

Layout      The work goes in rounds. A thread takes a frame group as far as its extensions allow, and asks for more,
            which kernels/cuda/xdrop.py then makes. It asks for several times as many as it has used, so that a large
            frame group takes few rounds, and little is wasted on seeds that turn out to lie within an HSP.
Result      Exact. A frame group's HSPs are neighbours in the output, and in the order in which they were kept.
"""

from typing import NamedTuple

import numpy as np

from gpublast.kernels.common.append import claim
from gpublast.kernels.common.containment import Containment, is_contained
from gpublast.kernels.common.gapped import (
    SETTLED,
    STRONG,
    UNFINISHED,
    FrameGroupState,
    GappedRules,
    aim_halves,
    is_extended,
    judge_seeds,
    open_frame_group,
)
from gpublast.kernels.jit import inline
from gpublast.kernels.layout import HSP, Array, Profile, Sequences

GAPPED_COLUMNS = 9  # of a row of the output: the first fields of HSP
# numba would take a record with HSP's first fields for a kind of HSP, so these are in another order.
BOX = np.dtype(HSP.descr[:GAPPED_COLUMNS][::-1])
_WEAK_AHEAD = 16  # weak seeds seldom lie within each other's HSPs, and soon die
_MOST_AHEAD = 1 << 15


class GappedBuffers(NamedTuple):
    """Each array has rows for every seed. A frame group uses those of its own seeds."""

    seeds: Array  # BOX
    halves: Array  # EXTENSION [seed, 2]
    groups: Array  # FRAME_GROUP; one that has no seeds left to judge has `next` at its `end`
    kept: Array  # BOX
    containment: Array
    slots: Array  # two for each seed
    states: Array  # of the covers


def seed_order(frames: int) -> Array:
    """The keys that sort ungapped HSPs by frame group, best first, as kernels/cuda/sort.py takes them."""
    names = list(HSP.names or ())
    keys = {"subject": 1, "score": -1, "s_start": 1, "s_end": -1, "q_start": 1, "q_end": -1, "context": 1}
    return np.array([(names.index(name), way) for name, way in [("context", frames), *keys.items()]], np.int32)


@inline
def aim_seeds(number: int, rows: Array, profile: Profile, subjects: Sequences, room: GappedBuffers) -> None:
    """`rows` has the sorted ungapped HSPs."""
    row = rows[number]
    seed = room.seeds[number]
    seed.context = row[0]
    seed.subject = row[1]
    seed.score = row[2]
    seed.q_start = row[3]
    seed.q_end = row[4]
    seed.s_start = row[5]
    seed.s_end = row[6]
    aim_halves(seed, profile, subjects, False, room.halves[number])


@inline
def _starts_family(seeds: Array, number: int, frames: int) -> bool:
    if number == 0:
        return True
    seed = seeds[number]
    before = seeds[number - 1]
    return bool(seed.subject != before.subject or seed.context // frames != before.context // frames)


@inline
def _ask(
    group: FrameGroupState, room: GappedBuffers, containment: Containment, eagerness: int, wanted: Array, count: Array
) -> None:
    """Append the next seeds that lack an extension in the frame group's mode, and mark their halves as unfinished."""
    is_weak = room.seeds[group.next].score < STRONG
    used = max(group.extensions, group.next - group.start)
    ahead = min((used + 1) * eagerness * (_WEAK_AHEAD if is_weak else 1), _MOST_AHEAD)
    for number in range(group.next, min(group.next + ahead, group.end)):
        is_lacking = False
        if not is_contained(containment, room.seeds[number]):
            for side in range(2):
                half = room.halves[number, side]
                if not is_extended(half, group):
                    half.is_restricted = group.is_restricted
                    half.score = UNFINISHED
                    is_lacking = True
        if is_lacking:
            wanted[claim(count)] = number


@inline
def _hand_in(group: FrameGroupState, kept: Array, hsps: Array, totals: Array) -> None:
    claim(totals[1:], group.extensions)
    first = claim(totals, group.kept) if group.kept else 0
    for number in range(group.kept):
        hsp = kept[number]
        row = hsps[first + number]
        row[0], row[1], row[2] = hsp.context, hsp.subject, hsp.score
        row[3], row[4], row[5], row[6] = hsp.q_start, hsp.q_end, hsp.s_start, hsp.s_end
        row[7], row[8] = hsp.q_seed, hsp.s_seed


@inline
def judge_families(
    number: int,
    room: GappedBuffers,
    rules: GappedRules,
    is_first_round: bool,
    eagerness: int,
    wanted: Array,
    count: Array,
    hsps: Array,
    totals: Array,
) -> None:
    """One round, with a thread for each seed. `totals` counts the HSPs and the extensions of all rounds.

    A frame group asks for `eagerness` times as many strong seeds as it has used.
    """
    group = room.groups[number]
    if is_first_round:
        group.next = group.end = 0
        if _starts_family(room.seeds, number, rules.frames):
            open_frame_group(group, room.seeds, number, rules)
    if group.next == group.end:
        return
    containment = Containment(room.containment[number:], room.slots[2 * number :], room.states[number], 0)
    if judge_seeds(group, room.seeds, room.halves, rules, containment, room.kept[number:]) == SETTLED:
        _hand_in(group, room.kept[number:], hsps, totals)
    else:
        _ask(group, room, containment, eagerness, wanted, count)
