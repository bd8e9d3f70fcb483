"""Cut ungapped HSPs down to their best part, as BLAST+ does once it sees a translated subject's true letters. Exact."""

from gpublast.kernels.common.hsp_lists import pair_of
from gpublast.kernels.jit import kernel
from gpublast.kernels.layout import Array, Profile, Sequences


@kernel
def keep_best_parts(hsps: Array, profile: Profile, subjects: Sequences, cutoffs: Array) -> None:
    """A part below its context's cutoff is forgotten once the score has fallen below zero after it."""
    for hsp in hsps:
        rows, subject = pair_of(hsp, profile, subjects)
        score = best = restart = start = end = 0
        for at in range(hsp.q_end - hsp.q_start):
            score += profile.scores[rows[hsp.q_start + at], subject[hsp.s_start + at]]
            if score < 0:
                score = 0
                restart = at + 1
                best = best * (best >= cutoffs[hsp.context])
            elif score > best:
                best = score
                start = restart
                end = at + 1
        hsp.score = best
        hsp.q_end = hsp.q_start + end
        hsp.s_end = hsp.s_start + end
        hsp.q_start = hsp.q_start + start
        hsp.s_start = hsp.s_start + start
