"""Each pair's best alignment under composition-based statistics.

The subject is masked and the matrix fitted as in kernels/cpu/composition/rescore.py, and the whole pair is then aligned
by kernels/cpu/smith_waterman/local_rows.py. Scores come out in 1/SCALE of the matrix's units. Exact.
The test of near identity costs a second alignment, so a pair is spared it if only a short, gapped HSP could pass.
"""

import numpy as np

from gpublast.kernels.common.hsp_lists import pair_of
from gpublast.kernels.cpu.composition.adjust_matrix import SCALE, Adjuster, count_composition, fit_matrix
from gpublast.kernels.cpu.composition.near_identical import is_near_identical
from gpublast.kernels.cpu.composition.rescore import (
    is_too_weak_to_be_identical,
    may_be_identical,
    room_to_mask,
    scaled_bit,
)
from gpublast.kernels.cpu.masking.seg import Seg, mask_sequence
from gpublast.kernels.cpu.smith_waterman.local_rows import Rows, align_pair, room_to_align
from gpublast.kernels.jit import any_int, kernel
from gpublast.kernels.layout import NO_HIT, UNADJUSTED, Array, Gaps, Profile, Sequences, X


def rescore_pairs(
    hsps: Array, profile: Profile, subjects: Sequences, gaps: Gaps, adjuster: Adjuster, gapped_lambda: float
) -> tuple[Array, Array]:
    """The alignments and their script. Each HSP has its pair's score, and that and `gaps` are in the matrix's units."""
    work, script = room_to_align(hsps, profile, subjects)
    traced = np.empty_like(hsps)
    bit = scaled_bit(gapped_lambda)
    seg, masked = room_to_mask(hsps, profile, subjects)
    count = _rescore_pairs(hsps, profile, subjects, gaps, adjuster, bit, seg, masked, work, traced, script)
    return traced[:count], script


@kernel
def _rescore_pairs(
    hsps: Array,
    profile: Profile,
    subjects: Sequences,
    gaps: Gaps,
    adjuster: Adjuster,
    bit: float,
    seg: Seg,
    masked: Array,
    work: Rows,
    traced: Array,
    script: Array,
) -> int:
    count = written = query_letters = any_int(0)
    scaled = Gaps(gaps.open * SCALE, gaps.extend * SCALE, gaps.xdrop)
    for number in range(len(hsps)):
        traced[count] = hsps[number]
        hsp = traced[count]
        rows, subject = pair_of(hsp, profile, subjects)
        if number == 0 or hsp.context != hsps[number - 1].context:
            query_letters = count_composition(adjuster, any_int(0), rows)
        letters = masked[: len(subject)]
        for at in range(len(subject)):
            letters[at] = subject[at]
        is_masked = mask_sequence(seg, subject, letters, any_int(X))  # which is undone if the two are almost the same
        if is_masked and not is_too_weak_to_be_identical(hsp.score, len(rows), bit):
            align_pair(hsp, any_int(hsp.score), profile.scores, rows, subject, gaps, work, script, written)
            ours = rows[hsp.q_start : hsp.q_end]
            theirs = subject[hsp.s_start : hsp.s_end]
            if may_be_identical(hsp, len(rows), bit) and is_near_identical(ours, theirs, ours):
                for at in range(len(subject)):
                    letters[at] = subject[at]
        hsp.adjustment = fit_matrix(adjuster, len(rows), query_letters, len(letters), letters)
        if hsp.adjustment != UNADJUSTED:
            align_pair(hsp, any_int(NO_HIT), adjuster.scores, rows, letters, scaled, work, script, written)
            count = count + (hsp.score > 0)
            written = hsp.script_end
    return count
