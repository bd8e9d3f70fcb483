"""Score-only gapped extension of ungapped HSPs, by the rules of kernels/common/gapped.py.

Exact. kernels/cpu/extend/xdrop.py has the recurrence. Weak seeds are first all extended by
kernels/cpu/extend/xdrop_band.py, which is faster, whether or not the rules will want them. So is each frame group's
first, which they always want. Any other is not even aimed until they do, since in a repeat nearly all lie within the
first HSP.
"""

import numpy as np

from gpublast.kernels.common.containment import Containment, make_containment
from gpublast.kernels.common.gapped import (
    EXTENSION,
    FRAME_GROUP,
    SETTLED,
    STRONG,
    FrameGroupState,
    GappedRules,
    aim_halves,
    is_extended,
    judge_seeds,
    open_frame_group,
)
from gpublast.kernels.common.hsp_lists import Hsp, longest_of_pairs, pair_of
from gpublast.kernels.cpu.extend.xdrop import FULL, RESTRICTED, Workspace, extend, make_workspace
from gpublast.kernels.cpu.extend.xdrop_band import extend_all
from gpublast.kernels.jit import any_int, inline, kernel
from gpublast.kernels.layout import HSP, Array, Gaps, Profile, Sequences


def score_gapped(seeds: Array, profile: Profile, subjects: Sequences, rules: GappedRules) -> tuple[Array, int]:
    """The gapped HSPs that reach their context's cutoff, and the number of extensions made.

    The seeds are sorted by frame group, best first.
    """
    halves = np.empty((len(seeds), 2), EXTENSION)
    group = np.empty(1, FRAME_GROUP)
    is_first = np.zeros(halves.shape, bool)
    _list_halves(seeds, profile, subjects, rules, group, halves, is_first)
    extend_all(halves.ravel(), is_first.ravel(), profile, subjects.letters, rules.gaps)
    work = make_workspace(*longest_of_pairs(seeds, profile, subjects), rules.gaps)
    hsps = np.zeros(len(seeds), HSP)
    count, extensions = _score_gapped(
        seeds, halves, profile, subjects, rules, group, work, make_containment(len(seeds)), hsps
    )
    return hsps[:count], extensions


@kernel
def _list_halves(
    seeds: Array, profile: Profile, subjects: Sequences, rules: GappedRules, room: Array, halves: Array, is_first: Array
) -> None:
    """Aim the halves of each weak or first seed as its frame group first tries them. The others get no room."""
    group = room[0]
    group.end = 0
    for number in range(len(seeds)):
        if number == group.end:
            open_frame_group(group, seeds, number, rules)
            is_first[number, 0] = is_first[number, 1] = True
        if number == group.start or seeds[number].score < STRONG:
            aim_halves(seeds[number], profile, subjects, group.is_restricted, halves[number])
        else:
            halves[number, 0].height = halves[number, 1].height = 0


@inline
def _extend_halves(
    seed: Hsp, halves: Array, group: FrameGroupState, profile: Profile, subjects: Sequences, gaps: Gaps, work: Workspace
) -> None:
    if halves[0].height == 0:
        aim_halves(seed, profile, subjects, group.is_restricted, halves)
    rows, subject = pair_of(seed, profile, subjects)
    q = halves[0].height - 1
    s = halves[0].width - 1
    mode = any_int(RESTRICTED if group.is_restricted else FULL)
    for side in range(2):
        half = halves[side]
        if not is_extended(half, group):
            way = any_int(half.way)
            score, height, width = extend(profile.scores, rows, q + side, subject, s + side, way, gaps, mode, work)
            half.is_restricted = group.is_restricted
            half.score = score
            half.q_taken = height
            half.s_taken = width


@kernel
def _score_gapped(
    seeds: Array,
    halves: Array,
    profile: Profile,
    subjects: Sequences,
    rules: GappedRules,
    room: Array,
    work: Workspace,
    containment: Containment,
    hsps: Array,
) -> tuple[int, int]:
    group = room[0]
    start = count = extensions = 0
    while start < len(seeds):
        open_frame_group(group, seeds, start, rules)
        while True:
            wanted = judge_seeds(group, seeds, halves, rules, containment, hsps[count:])
            if wanted == SETTLED:
                break
            _extend_halves(seeds[wanted], halves[wanted], group, profile, subjects, rules.gaps, work)
        start = group.end
        count += group.kept
        extensions += group.extensions
    return count, extensions
