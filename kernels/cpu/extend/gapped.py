"""Score-only gapped extension of ungapped hits, by the rules of kernels/common/gapped.py.

Exact. kernels/cpu/extend/xdrop.py has the recurrence. Weak seeds are first all extended by
kernels/cpu/extend/xdrop_band.py, which is faster, whether or not the rules will want them.
"""

import numpy as np

from gpublast.kernels.common.containment import Covers, make_covers
from gpublast.kernels.common.gapped import (
    EXTENSION,
    FAMILY,
    SETTLED,
    STRONG,
    Family,
    GappedRules,
    aim_halves,
    is_extended,
    judge_seeds,
    open_family,
)
from gpublast.kernels.common.hsp_lists import Hit, longest_of_pairs, pair_of
from gpublast.kernels.cpu.extend.xdrop import FULL, RESTRICTED, Workspace, extend, make_workspace
from gpublast.kernels.cpu.extend.xdrop_band import extend_all
from gpublast.kernels.jit import any_int, inline, kernel
from gpublast.kernels.layout import HIT, Array, Gaps, Profile, Sequences


def score_gapped(seeds: Array, profile: Profile, subjects: Sequences, rules: GappedRules) -> tuple[Array, int]:
    """The gapped hits that reach their context's cutoff, and the number of extensions made.

    The seeds are sorted by family, best first.
    """
    halves, family = np.empty((len(seeds), 2), EXTENSION), np.empty(1, FAMILY)
    _list_halves(seeds, profile, subjects, rules, family, halves)
    is_weak = seeds["score"] < STRONG
    weak = halves.compress(is_weak, axis=0)
    extend_all(weak.ravel(), profile, subjects.letters, rules.gaps)
    halves[is_weak] = weak
    work = make_workspace(*longest_of_pairs(seeds, profile, subjects), rules.gaps)
    hits = np.zeros(len(seeds), HIT)
    count, extensions = _score_gapped(
        seeds, halves, profile, subjects, rules, family, work, make_covers(len(seeds)), hits
    )
    return hits[:count], extensions


@kernel
def _list_halves(
    seeds: Array, profile: Profile, subjects: Sequences, rules: GappedRules, room: Array, halves: Array
) -> None:
    """Aim each seed's halves as its family first tries them."""
    family = room[0]
    family.end = 0
    for number in range(len(seeds)):
        if number == family.end:
            open_family(family, seeds, number, rules)
        aim_halves(seeds[number], profile, subjects, family.is_restricted, halves[number])


@inline
def _extend_halves(
    seed: Hit, halves: Array, family: Family, profile: Profile, subjects: Sequences, gaps: Gaps, work: Workspace
) -> None:
    rows, subject = pair_of(seed, profile, subjects)
    q, s = halves[0].height - 1, halves[0].width - 1
    mode = any_int(RESTRICTED if family.is_restricted else FULL)
    for side in range(2):
        half = halves[side]
        if not is_extended(half, family):
            way = any_int(half.way)
            score, height, width = extend(profile.scores, rows, q + side, subject, s + side, way, gaps, mode, work)
            half.is_restricted = family.is_restricted
            half.score, half.q_taken, half.s_taken = score, height, width


@kernel
def _score_gapped(
    seeds: Array,
    halves: Array,
    profile: Profile,
    subjects: Sequences,
    rules: GappedRules,
    room: Array,
    work: Workspace,
    covers: Covers,
    hits: Array,
) -> tuple[int, int]:
    family = room[0]
    start = count = extensions = 0
    while start < len(seeds):
        open_family(family, seeds, start, rules)
        while True:
            wanted = judge_seeds(family, seeds, halves, rules, covers, hits[count:])
            if wanted == SETTLED:
                break
            _extend_halves(seeds[wanted], halves[wanted], family, profile, subjects, rules.gaps, work)
        start = family.end
        count += family.kept
        extensions += family.extensions
    return count, extensions
